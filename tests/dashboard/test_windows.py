"""Real Qt windows on real LSL streams."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from pylsl import local_clock
from pyqtgraph.Qt import QtCore, QtGui

from bci_stream import BciStreamError, Decoder, load_config, read_recording, simulate, train
from bci_stream.dashboard.calibration import Calibration, Plan
from bci_stream.dashboard.tasks.cue_window import CueWindow
from bci_stream.dashboard.window import Dashboard
from bci_stream.live.protocol import Phase, graz_phases
from bci_stream.live.session import Session
from bci_stream.live.simulated_amplifier import SimulatedAmplifier
from bci_stream.live.threads import running
from bci_stream.palette import ORANGE, SKY
from tests.live.senders import PATIENCE, RUN, amplifier, connect, drain, listen, marker_outlet

Qt = QtCore.Qt
QUICK = {"trials_per_class": 8, "baseline": 2, "beep_at": 0.5, "cue_at": 1, "arrow": 1, "imagery": 4, "rest": [1, 1.5]}


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=2000 * PATIENCE)


@pytest.fixture
def click(qtbot, until):
    def press(button):
        until(button.isEnabled)
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    return press


@pytest.fixture
def show(until):
    windows = []

    def make(session, reconnect=None):
        windows.append(Dashboard(session, load_config(), reconnect))
        windows[-1].show()
        assert session.call_soon(list).wait(PATIENCE)  # By then its streams are open.
        return windows[-1]

    yield make
    for window in windows:
        window.close()


def send(outlet, samples, start):
    outlet.push_chunk(samples, list(start + np.arange(len(samples)) / 256))


def where(widget, colour):
    """The mean (x, y) of the pixels of this colour, from the widget's centre; None if there are none."""
    image = widget.grab().toImage()
    wanted = QtGui.QColor(colour).rgb()
    found = [
        (x, y) for x in range(0, image.width(), 4) for y in range(0, image.height(), 4) if image.pixel(x, y) == wanted
    ]
    return np.mean(found, axis=0) - [image.width() / 2, image.height() / 2] if found else None


def test_calibration_training_and_feedback_end_above_chance(qtbot, until, click, name, tmp_path):
    cues, speed, reports = f"{name}-cues", 4, []
    subject = SimulatedAmplifier(name, cues, speed=speed)
    with running(subject):
        plan = Plan(load_config(protocol=QUICK), tmp_path / "me.bci", cue_stream=cues, speed=speed)
        calibration = Calibration(plan, lambda: connect(name, [cues]), reports.append)
        until(lambda: "Signal check: all channels are good" in calibration.guide.text() and subject.cues.attached)
        assert not calibration.feedback.isEnabled()
        click(calibration.start)
        qtbot.keyClick(calibration.cue_window, Qt.Key.Key_Space)
        until(lambda: calibration.cue_window.message == "Paused")
        assert not calibration.dashboard.session.scoreboard.cues
        click(calibration.pause)
        click(calibration.feedback)
        assert reports[0].startswith("Above chance")
        until(lambda: max(calibration.cue_window.feedback.values(), default=0) > 0.9)
        until(lambda: len(reports) == 2)
        results = calibration.dashboard.session.scoreboard.scored
        calibration.finish()
    assert len(results) == 16
    assert sum(result.label == result.cue for result in results) >= 13  # By guessing, one time in a hundred.
    recordings = [read_recording(path) for path in sorted(tmp_path.glob("me-*.xdf"))]
    assert [[cue.duration for cue in recording.cues] for recording in recordings] == [[4.0] * 16] * 2
    assert Decoder.load(tmp_path / "me.bci").classes == ["left", "right"]


def test_an_aborted_calibration_keeps_its_recording(qtbot, until, click, name, tmp_path):
    with running(SimulatedAmplifier(name, f"{name}-cues")):
        plan = Plan(load_config(protocol=QUICK), tmp_path / "me.bci", tmp_path / "kept.xdf", f"{name}-cues", screen=1)
        calibration = Calibration(plan, lambda: connect(name, [plan.cue_stream]), print)
        assert calibration.cue_window.isFullScreen()
        click(calibration.start)
        until(lambda: calibration.dashboard.session.scoreboard.cues)
        qtbot.keyClick(calibration.cue_window, Qt.Key.Key_Escape)
        assert calibration.verdict.startswith("Aborted")
        calibration.finish()
    assert len(read_recording(tmp_path / "kept.xdf").cues) == 1
    assert not (tmp_path / "me.bci").exists()
    with pytest.raises(BciStreamError, match="no monitor 9"):
        Calibration(replace(plan, screen=9), None, print)


def test_another_program_can_show_the_cues(until, click, name, tmp_path):
    outlet, markers, run = amplifier(name), marker_outlet(f"{name}-markers", "int32"), simulate(16)
    calibration = Calibration(Plan(load_config(trial_length=4), tmp_path / "me.bci"), lambda: connect(name), print)
    until(outlet.have_consumers)
    start = local_clock()
    send(outlet, run.data[:256], start)
    click(calibration.start)
    until(lambda: calibration.dashboard.session.source.recorder)
    for cue in run.cues:
        markers.push_sample([769 if cue.label == "left" else 770], start + cue.sample / 256)
    send(outlet, run.data[256:], start + 1)
    until(lambda: calibration.dashboard.feed.n_viewed > run.n_samples - 32 and "16 cues" in calibration.guide.text())
    click(calibration.stop)
    until(lambda: calibration.verdict)
    calibration.finish()
    assert calibration.verdict.startswith("Above chance")
    assert not calibration.cue_window.isVisible()


@pytest.mark.parametrize("classes", [("left", "right"), ("left", "right", "feet", "tongue")])
def test_the_protocol_is_balanced_and_timed_by_the_config(classes):
    phases = graz_phases(load_config(protocol={"classes": classes}).protocol, np.random.default_rng(0))
    order = [phase.label for phase in phases if phase.kind == "arrow"]
    assert [order.count(label) for label in classes] == [20] * len(classes)
    assert order[: len(order) // 2] != order[len(order) // 2 :]
    assert [(phase.kind, phase.seconds) for phase in phases[:5]] == [
        ("baseline", 20),
        ("cross", 2),
        ("beep", 1),
        ("arrow", 1.25),
        ("imagery", 3.75),
    ]
    assert all(1.5 <= phase.seconds <= 3.5 for phase in phases if phase.kind == "rest")


@pytest.mark.parametrize(
    ("label", "direction"), [("left", [-1, 0]), ("right", [1, 0]), ("feet", [0, 1]), ("tongue", [0, -1])]
)
def test_the_arrow_and_the_bar_point_the_right_way(qtbot, label, direction):
    window = CueWindow()
    qtbot.addWidget(window)
    window.present(Phase("arrow", 1, 0, label))
    assert np.sign(np.round(where(window, ORANGE) / 40)).tolist() == direction
    window.present(Phase("imagery", 1, 0, "other"))
    assert where(window, SKY) is None
    window.feedback = {label: 0.9, "other": 0.1}
    assert np.sign(np.round(where(window, SKY) / 40)).tolist() == direction


def test_the_operator_steers_the_run_and_closing_loses_nothing(
    show, until, click, name, decoder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    window, start = show(Session(connect(name), decoder)), local_clock()
    panel = window.panels.probabilities
    click(window.record)
    panel.rule.setCurrentText("Fused: product")
    for switch in panel.switches[:2]:
        switch.setChecked(False)
    assert not panel.switches[2].isEnabled()
    window.channels.activated.emit(5)
    until(lambda: window.session.call_soon(list).wait(1))
    for cue in RUN.cues:
        markers.push_sample([cue.label], start + cue.sample / 256)
    time.sleep(0.3)
    send(outlet, RUN.data, start)
    until(lambda: "of 6 trials" in window.panels.accuracy.summary and window.feed.n_viewed > RUN.n_samples - 32)
    decisions = window.feed.decisions
    np.testing.assert_allclose(decisions.probabilities, decisions.member_probabilities[:, 2])
    assert window.feed.ch_names[window.feed.channel] == "C4"
    until(lambda: window.health.fields["state"].text() == "Lost" and panel.headline.text() == "No decision")
    assert "lost" in window.notice.text()
    window.close()
    window.finish()
    np.testing.assert_array_equal(read_recording(next(tmp_path.glob("*.xdf"))).data, RUN.data)


def test_the_viewer_needs_no_model_switches_streams_and_shows_markup_as_text(show, until, click, name):
    labels = ["<b>C3</b>", "a&b", *RUN.ch_names[2:]]
    outlets = amplifier(name), amplifier(f"<i>{name}", labels)
    window = show(Session(connect(name)), lambda selector: Session(connect(selector)))
    assert window.panels.probabilities is None
    click(window.search)
    until(lambda: window.streams.findText(f"<i>{name}") > 0)
    window.streams.activated.emit(window.streams.findText(f"<i>{name}"))
    until(lambda: window.feed.ch_names == labels and outlets[1].have_consumers())
    samples = RUN.data[:1000].copy()
    samples[:, 0] = 0
    send(outlets[1], samples, local_clock())
    until(lambda: window.panels.quality.faults() == {"<b>C3</b>": "flat"} and window.feed.frame is not None)
    until(lambda: "<i>" in window.notice.text())
    assert window.notice.textFormat() == Qt.TextFormat.PlainText
    window.finish()


def test_the_bank_shows_as_a_grid_of_features_by_classifiers(show, until, name):
    outlet = amplifier(name)
    window = show(Session(connect(name), train(simulate(12), "bank")))
    window.resize(1366, 768)
    panel = window.panels.probabilities
    until(lambda: window.n_ticks > 3)
    cells = np.array([[switch.x(), switch.y()] for switch in panel.switches]).reshape(3, 5, 2)
    assert np.all(np.diff(cells[:, :, 0], axis=1) > 0) and not np.diff(cells[:, :, 0], axis=0).any()
    assert np.all(np.diff(cells[:, :, 1], axis=0) > 0) and not np.diff(cells[:, :, 1], axis=1).any()
    for switch in panel.switches:
        switch.setChecked(switch.accessibleName() == "LM/gmm")
    until(lambda: window.session.call_soon(list).wait(1))
    send(outlet, RUN.data[:1000], local_clock())
    until(lambda: window.feed.decisions)
    np.testing.assert_allclose(window.feed.decisions.probabilities, window.feed.decisions.member_probabilities[:, 8])
    window.finish()


def test_decoding_goes_on_while_the_window_is_stuck(show, name, decoder):
    outlet = amplifier(name)
    window, inlet = show(Session(connect(name), decoder)), listen(f"{name}-decisions")
    send(outlet, RUN.data, local_clock())
    drain(inlet, len(decoder.predict(RUN)))  # No event is processed meanwhile.
    assert window.n_ticks == 0
    window.finish()


def test_an_error_in_the_worker_reaches_the_user(show, until, name):
    outlet = amplifier(name)
    session = Session(connect(name))
    session.watchers.append(lambda *_: 1 / 0)
    window = show(session)
    send(outlet, RUN.data[:500], local_clock())
    until(lambda: "The run has stopped. division by zero" in window.notice.text())
    with pytest.raises(ZeroDivisionError):
        window.finish()


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_the_demo_opens_its_window_on_a_real_x_server():
    environment = {key: value for key, value in os.environ.items() if key != "QT_QPA_PLATFORM"}
    command = ["xvfb-run", "-a", sys.executable, "-m", "bci_stream", "demo", "--seconds", "4"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert run.returncode == 0, run.stderr
    assert "in the terminal" not in run.stderr
    assert "Traceback" not in run.stderr
