"""`calibrate` and `start`, with real Qt and real LSL."""

import json
import time
from contextlib import ExitStack

import numpy as np
import pytest
from pylsl import local_clock
from pyqtgraph.Qt import QtCore

from bci_stream import BciStreamError, Decoder, load_config, read_recording, simulate, train
from bci_stream.dashboard import experiment as experiments
from bci_stream.dashboard.experiment import Experiment, Setting, State
from bci_stream.dashboard.start import StartWindow
from bci_stream.lab import subject as subjects
from bci_stream.lab.plans import SCREENING
from bci_stream.lab.session import Session
from bci_stream.lab.store import ModelFileStore
from bci_stream.live.supply import Origin, open_source
from tests.dashboard.test_windows import send
from tests.live.senders import amplifier, connect, marker_outlet, wait_until

Qt = QtCore.Qt
QUICK = {"trials_per_class": 6, "baseline": 2, "beep_at": 0.5, "cue_at": 1, "arrow": 1, "imagery": 4, "rest": [1, 1.5]}
SPEED = 4


def stored(folder):
    """Choices and progress are rewritten; nothing else may be."""
    files = (path for path in folder.rglob("*") if path.suffix in (".xdf", ".bci", ".html", ".txt"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def calibrating(name, until):
    with ExitStack() as stack:

        def make(store, screen=None, **protocol):
            config, cues = load_config(protocol=QUICK | protocol), f"{name}-cues"
            _, _, subject, outlet = open_source(stack, Origin("simulated", name, speed=SPEED), config.protocol.classes)
            session = Session(config, store, lambda: connect(name, [cues]))
            made = Experiment(session, Setting(outlet, screen, subject, speed=SPEED))
            stack.callback(made.finish)
            made.dashboard.show()
            until(lambda: subject.cues.in_sight)
            return made

        yield make


@pytest.mark.slow
def test_two_days_of_one_subject(qtbot, until, click, tmp_path, monkeypatch):
    opened, folder = [], tmp_path / "sub-01"
    monkeypatch.setattr(experiments, "open_in_browser", opened.append)

    def open_day(day):
        monkeypatch.setattr(subjects, "today", lambda: day)
        window = StartWindow(tmp_path, load_config(protocol=QUICK), speed=SPEED)
        window.resize(1366, 768)
        window.show()
        return window

    def enter(window):
        click(window.home.begin)
        until(lambda: window.experiment and window.experiment.dashboard.panels["quality"].verdicts)
        return window.experiment

    window = open_day("20260105")
    assert not window.home.begin.isEnabled()
    qtbot.keyClicks(window.home.name, "01")
    click(window.home.add)
    qtbot.keyClicks(window.home.notes, "Cap size 56")
    first = enter(window)
    assert window.size() == QtCore.QSize(1366, 768)
    assert not first.view.geometry().intersects(first.dashboard.panels.geometry())
    click(first.guide.calibrate)
    until(lambda: getattr(first.view.task, "feedback", None))
    assert not first.dashboard.loop.scoreboard.results  # The very first trial has feedback.
    until(lambda: "Trained" in first.verdict and first.state is State.READY)
    click(first.guide.inspect)
    until(lambda: opened)
    window.finish()
    day_one = stored(folder)
    assert set(day_one) == {
        "notes.txt",
        "ses-20260105/eeg/sub-01_ses-20260105_task-calibration_run-001_eeg.xdf",
        "models/sub-01_ses-20260105_acq-simulated_run-001_model.bci",
        "reports/sub-01_ses-20260105_run-001_inspection.html",
    }

    window = open_day("20260106")
    assert window.home.notes.toPlainText() == "Cap size 56" and not window.home.chart.picture.isNull()
    assert window.home.recordings.item(0).checkState() == Qt.CheckState.Checked
    second = enter(window)
    assert second.dashboard.loop.decoder.model.members[0].calibration.n_trials == 12
    click(second.guide.feedback)
    until(lambda: second.verdict.startswith("Feedback run"))
    n_correct, n_trials = second.dashboard.loop.scoreboard.score
    assert n_trials == 12 and n_correct >= 9
    quality = second.dashboard.panels["quality"]
    second.dashboard.panels.show_view("Electrodes")
    until(lambda: quality.map.boxes)
    qtbot.mouseClick(quality.map, Qt.MouseButton.RightButton, pos=quality.map.boxes[0].center().toPoint())
    click(second.guide.retrain)
    until(lambda: "on 2 runs" in second.verdict and second.state is State.READY)
    click(second.guide.play)
    for key, label in ((Qt.Key.Key_Left, "left"), (Qt.Key.Key_Right, "right")):
        qtbot.keyPress(second.view, key)
        until(lambda label=label: second.view.task.command == label)
        qtbot.keyRelease(second.view, key)
    click(second.guide.finish)
    click(window.back)
    until(lambda: window.home.isVisible() and window.home.recordings.count() == 2)
    window.finish()

    assert day_one.items() <= stored(folder).items()
    model = Decoder.load(folder / "models/sub-01_ses-20260106_acq-simulated_run-001_model.bci").model
    assert model.members[0].calibration.n_trials == 24 and "Fp1" not in model.inputs
    assert (folder / "progress.csv").read_text().splitlines()[-1].endswith(f",{n_correct},12")


@pytest.mark.slow
def test_screening_finds_the_feet_and_goes_on_with_them(qtbot, until, click, tmp_path):
    (tmp_path / "sub-01").mkdir()
    window = StartWindow(tmp_path, load_config(protocol=QUICK), speed=2 * SPEED)
    window.show()
    window.home.protocol.setCurrentText(SCREENING)
    window.home.able.setCurrentText("Only the feet")
    click(window.home.begin)
    until(lambda: window.experiment and window.experiment.dashboard.panels["quality"].verdicts)
    experiment = window.experiment
    assert not experiment.guide.accept.isEnabled()
    for _ in range(2):  # The live subject's noise is new each time, and one run misses it now and then.
        click(experiment.guide.calibrate)
        until(lambda: experiment.state is State.RUNNING)
        qtbot.waitUntil(
            lambda: "The ranking" in experiment.verdict and experiment.state is State.READY, timeout=180_000
        )
        if experiment.session.offer:
            break
    assert "feet" in experiment.session.offer.classes and not list(tmp_path.rglob("*.bci"))
    offered = experiment.session.offer.classes
    click(experiment.guide.accept)
    until(lambda: experiment.guide.play.isEnabled() and experiment.guide.play.isVisible())
    assert tuple(experiment.dashboard.loop.decoder.classes) == offered
    click(window.back)
    until(lambda: window.home.isVisible())
    assert window.home.config.protocol.classes == offered and not window.home.screens
    window.finish()


KILLED = """
import sys
from pathlib import Path
from bci_stream import load_config
from bci_stream.dashboard.start import StartWindow
from bci_stream.dashboard.window import application
from pyqtgraph.Qt import QtCore
app, window = application(), StartWindow(Path(sys.argv[1]), load_config(protocol={protocol}))
window.show()
window.home.begin.click()
timer = QtCore.QTimer()
timer.timeout.connect(lambda: window.experiment and window.experiment.guide.calibrate.click())
timer.start(100)
app.exec()
"""


@pytest.mark.slow
@pytest.mark.usefixtures("decoder")  # Training it compiles the kernels, so that the wait below need not.
def test_a_kill_loses_at_most_the_running_trial(spawn, tmp_path):
    (tmp_path / "sub-01").mkdir()
    process = spawn(tmp_path, prefix=("-c", KILLED.format(protocol=QUICK | {"imagery": 2})))

    def has_scored_two():
        assert process.poll() is None, process.stderr.read()
        return any(json.loads(path.read_text())["n_trials"] >= 2 for path in tmp_path.rglob("sub-*_score.json"))

    wait_until(has_scored_two)
    time.sleep(1.5)  # Into the next trial.
    process.kill()
    subject = subjects.SubjectFolder(tmp_path / "sub-01")
    (path,) = subject.for_training()
    assert sum(trial.usable for trial in read_recording(path).trials(4)) >= subject.run(path).n_trials >= 2


@pytest.mark.parametrize("ending", ["escape", "close"])
@pytest.mark.slow
def test_a_run_that_is_cut_off_is_kept_without_its_running_trial(qtbot, until, click, calibrating, tmp_path, ending):
    experiment = calibrating(ModelFileStore(tmp_path / "me.bci", tmp_path / "kept.xdf"), screen=1, imagery=8)
    board = experiment.dashboard.loop.scoreboard
    assert not experiment.view.isVisible()  # The only monitor is the operator's, too.
    click(experiment.guide.calibrate)
    assert experiment.view.isVisible() and experiment.view.isFullScreen()
    qtbot.keyClick(experiment.view, Qt.Key.Key_Space)
    until(lambda: experiment.view.message == "Paused")
    assert not board.cues
    click(experiment.guide.pause)
    until(lambda: board.running and board.running.trial == 1)
    if ending == "escape":
        qtbot.keyClick(experiment.view, Qt.Key.Key_Escape)
        until(lambda: experiment.verdict and len(board.results) == 2)
        assert experiment.verdict.startswith("Aborted") and board.score[1] == 1
        assert not experiment.view.isVisible()
    experiment.finish()
    assert [trial.usable for trial in read_recording(tmp_path / "kept.xdf").trials(4)] == [True, False]
    assert not (tmp_path / "me.bci").exists()


@pytest.mark.slow
def test_calibrating_again_continues_from_the_model_and_keeps_it(until, click, calibrating, model, tmp_path):
    (path := tmp_path / "me.bci").write_bytes(model.read_bytes())
    experiment = calibrating(ModelFileStore(path), trials_per_class=4)
    until(experiment.guide.feedback.isEnabled)
    click(experiment.guide.calibrate)
    until(lambda: "Trained" in experiment.verdict)
    assert [old.read_bytes() for old in tmp_path.glob("me-until-*.bci")] == [model.read_bytes()]
    run, later = read_recording(next(tmp_path.glob("*.xdf"))), simulate(2, seed=5)
    continued = train(run, start=Decoder.load(model)).predict(later).probabilities
    np.testing.assert_allclose(Decoder.load(path).predict(later).probabilities, continued, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": {"trials_per_class": 2}}, "2 trials per class"),
        ({"classifiers": ["nope"]}, "cannot give a model.*nope"),
        ({"conditioning": {"channels": ["Oz"]}}, "Oz"),
    ],
)
def test_a_protocol_that_cannot_give_a_model_is_refused_at_once(name, tmp_path, settings, message):
    _outlet = amplifier(name)
    with pytest.raises(BciStreamError, match=message):
        Session(load_config(**settings), ModelFileStore(tmp_path / "me.bci"), lambda: connect(name))


@pytest.mark.slow
def test_another_program_can_show_the_cues(until, click, name, tmp_path):
    outlet, markers, run = amplifier(name), marker_outlet(f"{name}-markers", "int32"), simulate(16)
    session = Session(load_config(trial_length=4), ModelFileStore(tmp_path / "me.bci"), lambda: connect(name), False)
    experiment = Experiment(session, Setting(None))
    dashboard, guide = experiment.dashboard, experiment.guide
    dashboard.show()
    until(outlet.have_consumers)
    send(outlet, run.data[:256], start := local_clock())
    click(guide.calibrate)
    until(lambda: dashboard.loop.source.recorder)
    for cue in run.cues:
        markers.push_sample([769 if cue.label == "left" else 770], start + cue.sample / 256)
    send(outlet, run.data[256:], start + 1)
    until(lambda: dashboard.feed.n_viewed > run.n_samples - 32 and "16 cues" in guide.text.text())
    click(guide.finish)
    until(lambda: "Trained" in experiment.verdict)
    experiment.finish()
    assert experiment.verdict.startswith("Above chance")
    assert not experiment.view.isVisible()
