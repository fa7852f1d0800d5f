"""What the subject sees."""

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore

from bci_stream import load_config
from bci_stream.dashboard.tasks.cue_window import CueWindow
from bci_stream.dashboard.tasks.cued import BarTask, CursorTask
from bci_stream.dashboard.tasks.game import StarGame
from bci_stream.dashboard.tasks.stage import bright
from bci_stream.live.protocol import Phase, graz_phases
from bci_stream.live.scoreboard import TrialResult

DIRECTIONS = {"left": [-1, 0], "right": [1, 0], "feet": [0, 1], "tongue": [0, -1]}
Key = QtCore.Qt.Key


@pytest.fixture
def window(qtbot):
    qtbot.addWidget(made := CueWindow())
    made.resize(480, 480)
    return made


def side_of(widget, colour):
    """The signs of the mean (x, y) of the pixels of this colour, from the centre; None if there are none."""
    image, steps = widget.grab().toImage(), range(0, 480, 4)
    found = [(x, y) for x in steps for y in steps if image.pixel(x, y) == colour.rgb()]
    return np.sign(np.round((np.mean(found, axis=0) - 240) / 40)).tolist() if found else None


def play(task, seconds):
    for _ in range(round(50 * seconds)):
        task.advance(0.02)


@pytest.mark.parametrize("classes", [("left", "right"), tuple(DIRECTIONS)])
def test_the_protocol_is_balanced_and_timed_by_the_config(classes):
    phases = graz_phases(load_config(protocol={"classes": classes}).protocol, np.random.default_rng(0))
    order = [phase.label for phase in phases if phase.kind == "arrow"]
    assert [order.count(label) for label in classes] == [20] * len(classes)
    assert order[: len(order) // 2] != order[len(order) // 2 :]
    timing = {"baseline": 20, "cross": 2, "beep": 1, "arrow": 1.25, "imagery": 3.75}
    assert [(phase.kind, phase.seconds) for phase in phases[:5]] == list(timing.items())
    assert all(1.5 <= phase.seconds <= 3.5 for phase in phases if phase.kind == "rest")


@pytest.mark.parametrize("label", DIRECTIONS)
def test_the_arrow_and_the_bar_point_to_their_class(window, label):
    window.present(task := BarTask(DIRECTIONS, 4))
    task.present(Phase("arrow", 1, 0, label))
    assert side_of(window, bright(label)) == DIRECTIONS[label]
    task.present(Phase("imagery", 1, 0, "other"))
    assert side_of(window, bright(label)) is None
    task.feedback = {label: 0.9, "other": 0.1}
    play(task, 1)
    assert side_of(window, bright(label)) == DIRECTIONS[label]


def test_the_cursor_moves_smoothly_and_lands_on_the_decision_whatever_was_cued():
    task = CursorTask(["left", "right"], 4)
    task.present(Phase("imagery", 4, 0, "right"))
    task.feedback, path = {"left": 0.9, "right": 0.1}, [0.0]
    for _ in range(200):
        task.advance(0.02)
        path.append(task.position[0])
    assert np.all((np.diff(path) <= 0) & (np.diff(path) > -0.05))
    task.result = TrialResult(0, "right", "left", 0.9)
    play(task, 2)
    assert task.position == pytest.approx([-0.8, 0], abs=0.01)


@pytest.mark.parametrize("commands", [["feet"], ["left", "right"], list(DIRECTIONS)])
def test_stars_are_won_by_commands_alone(commands):
    game = StarGame(commands, np.random.default_rng(0))
    play(game, 20)
    assert game.n_stars == 0 and not game.position.any()
    for _ in range(1500):
        game.command = max(commands, key=lambda label: np.dot(DIRECTIONS[label], game.star - game.position))
        game.advance(0.02)
    assert game.n_stars >= 10


def test_the_latest_arrow_key_that_is_held_steers(qtbot, window):
    seen = []
    window.steered.connect(seen.append)
    qtbot.keyPress(window, Key.Key_Left)
    qtbot.keyPress(window, Key.Key_Down)
    qtbot.keyRelease(window, Key.Key_Down)
    qtbot.keyRelease(window, Key.Key_Left)
    assert seen == ["left", "feet", "left", None]
