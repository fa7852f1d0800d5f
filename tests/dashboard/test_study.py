"""A study in `start`, by clicks and keys, and the ways in which it could spoil data."""

import json
import os
import shutil
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pylsl import local_clock
from pyqtgraph.Qt import QtGui

from bci_stream import Decoder, Event, load_config, read_recording, simulate, train
from bci_stream.dashboard import dialogs
from bci_stream.dashboard.experiment import State
from bci_stream.dashboard.start import StartWindow
from bci_stream.dashboard.tasks.game import StarGame
from bci_stream.dashboard.wording import for_window
from bci_stream.decoding.commands.tally import EventCounts
from bci_stream.evaluation.outcomes import tally_in_words
from bci_stream.lab import subject as subjects
from bci_stream.lab.plans import SCREENING
from bci_stream.lab.progress import ScoredRun, TaskProgress, progress_figure
from bci_stream.live.outputs import Change
from bci_stream.live.scoreboard import Scoreboard
from bci_stream.live.sham import Sham
from bci_stream.reports import _bits
from bci_stream.version import __version__
from tests.dashboard.test_experiment import QUICK, Qt
from tests.dashboard.test_windows import send
from tests.live.senders import PATIENCE, RUN, amplifier, marker_outlet, reads
from tests.live.test_outputs import read

BRIEF = QUICK | {"trials_per_class": 4, "imagery": 3}


@pytest.fixture
def lab(qtbot, until, click, tmp_path, monkeypatch):
    class Lab:
        window = None

        def open(self, day="20260105", speed=6):
            self.close()
            monkeypatch.setattr(subjects, "today", lambda: day)
            self.window = StartWindow(tmp_path / "lab", load_config(protocol=BRIEF), speed=speed)
            self.window.show()
            self.home = self.window.home

        def close(self):
            if self.window:
                self.window.finish()

        def add(self, code):
            qtbot.keyClicks(self.home.name, code)
            qtbot.keyClick(self.home.name, Qt.Key.Key_Return)

        def pick(self, box, text):
            qtbot.keyClick(box, Qt.Key.Key_Home)
            for _ in range(box.findText(text)):
                qtbot.keyClick(box, Qt.Key.Key_Down)
            assert box.currentText() == text

        def entered(self):
            until(lambda: self.window.experiment and self.window.experiment.dashboard.panels["quality"].verdicts)
            return self.window.experiment

        def enter(self):
            click(self.home.begin)
            return self.entered()

        def run(self, button, ending, watch=lambda: None):
            experiment = self.window.experiment
            click(button)
            experiment.verdict = ""
            until(lambda: watch() or (ending in experiment.verdict and experiment.state is State.READY))

        def leave(self):
            click(self.window.back)
            until(self.home.isVisible)

    yield (made := Lab())
    made.close()


def feedback_in(path):
    return [event.label.partition("=")[2] for event in read_recording(path).events if "feedback=" in event.label]


@pytest.mark.slow
def test_a_whole_study(lab, qtbot, until, click, tmp_path, monkeypatch):
    lab.open()
    lab.add("01")
    click(lab.home.details)
    qtbot.keyClick(lab.home.dialog.times["baseline"], Qt.Key.Key_Up)
    qtbot.keyClick(lab.home.dialog.for_study, Qt.Key.Key_Space)
    click(lab.home.dialog.ok)
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.bind(("127.0.0.1", 0))
    receiver.settimeout(PATIENCE)
    qtbot.keyClicks(lab.home.outputs, f"udp://127.0.0.1:{receiver.getsockname()[1]}")
    real = lab.enter()
    lab.run(real.guide.calibrate, "Trained")
    assert real.dashboard.panels.view == "Result"
    assert real.dashboard.panels["result"].figure.standing.caption == "of 8 held-out trials correct"
    with receiver:
        assert json.loads(receiver.recv(1000))["command"] in ("left", "right")
    lab.leave()

    lab.pick(lab.home.protocol, "Both fists and feet")
    lab.pick(lab.home.feedback, "None")
    blind, seen = lab.enter(), []
    assert blind.session.model is None
    lab.run(blind.guide.retrain, "labelled trial of this task")
    lab.run(blind.guide.calibrate, "Trained", lambda: seen.append(blind.view.task and blind.view.task.feedback))
    assert not any(seen) and "on 1 run" in blind.verdict and blind.session.model.classes == ["feet", "fists"]
    lab.leave()

    lab.add("02")
    assert lab.home.config.protocol.baseline == 3
    lab.pick(lab.home.protocol, SCREENING)
    screening = lab.enter()
    click(screening.guide.calibrate)
    until(lambda: len(screening.dashboard.loop.scoreboard.cues) >= 20)
    lab.run(screening.guide.finish, "rank")
    lab.leave()

    lab.open("20260106")
    lab.pick(lab.home.protocol, "Left and right hand")
    lab.pick(lab.home.feedback, "Sham")
    sham, seen = lab.enter(), []
    assert sham.session.model.classes == ["left", "right"]
    lab.run(sham.guide.feedback, "Feedback run", lambda: seen.append(sham.view.task and sham.view.task.feedback))
    assert any(seen) and not sham.guide.play.isEnabled()
    lab.leave()
    monkeypatch.setattr(dialogs, "choose_folder", lambda *_: tmp_path / "bids")
    click(lab.home.export)
    until(lambda: "Wrote 3 runs" in lab.window.message.text())
    subject = lab.home.subject
    assert [feedback_in(path) for path in subject.recordings()] == [["real"], ["none"], ["sham"]]
    assert b"Decisions" in subject.recordings()[2].read_bytes() and subject.run(subject.recordings()[2]).n_trials == 8
    assert "Feedback: sham" in next(tmp_path.rglob("*20260106*_eeg.json")).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("follows", [False, True])
def test_a_streams_own_markers_are_asked_about_and_never_mixed_in(lab, qtbot, until, click, name, follows):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    lab.open(speed=1)
    lab.add("01")
    lab.home.list_streams({name: name})
    click(lab.home.begin)
    until(lambda: lab.window.dialog)
    if follows:
        qtbot.keyClick(lab.window.dialog.theirs, Qt.Key.Key_Space)
        qtbot.keyClicks(lab.window.dialog.mapping, "7=right")
    click(lab.window.dialog.ok)
    until(lambda: lab.window.experiment and outlet.have_consumers())
    dashboard = lab.window.experiment.dashboard
    until(lambda: reads(dashboard.loop.source, markers))
    start = local_clock()
    markers.push_sample(["left"], start + 0.5)
    markers.push_sample(["7"], start + 1.5)
    qtbot.wait(300)
    send(outlet, RUN.data[:2000], start)
    until(lambda: dashboard.feed.n_received == 2000)
    assert [cue.label for cue in dashboard.loop.scoreboard.cues] == (["left", "right"] if follows else [])


@pytest.mark.slow
def test_keys_reach_the_run_from_any_panel_the_score_holds_and_closing_asks(lab, qtbot, until, click):
    lab.open(speed=3)
    lab.add("01")
    experiment = lab.enter()
    board, quality = experiment.dashboard.loop.scoreboard, experiment.dashboard.panels["quality"]
    click(experiment.guide.calibrate)
    until(lambda: board.scored)
    experiment.dashboard.panels.show_view("Electrodes")
    qtbot.keyClick(quality.use, Qt.Key.Key_Space)
    until(lambda: experiment.view.message == "Paused")
    assert not quality.left_out
    n_scored = len(board.scored)
    quality.use.click()
    experiment.guide.calibrate.clicked.emit()
    assert quality.left_out and len(experiment.dashboard.loop.scoreboard.scored) >= n_scored > 0
    assert not lab.window.close()
    click(experiment.question.cancel)
    assert lab.window.isVisible() and experiment.state is State.RUNNING
    qtbot.keyClick(quality.use, Qt.Key.Key_Escape)
    until(lambda: experiment.verdict.startswith("Aborted") and experiment.state is State.READY)
    click(experiment.guide.calibrate)
    lab.window.close()
    click(experiment.question.ok)
    until(lambda: not lab.window.isVisible())


@pytest.mark.slow
def test_own_classes_pictures_and_runs_from_elsewhere(lab, qtbot, until, click, save, tmp_path, monkeypatch):
    (image := QtGui.QImage(9, 9, QtGui.QImage.Format.Format_RGB32)).fill(QtGui.QColor("#ff00ff"))
    image.save(str(tmp_path / "song.png"))
    monkeypatch.setattr(dialogs, "choose_files", lambda *_: [tmp_path / "song.png"])
    lab.open()
    lab.add("01")
    click(lab.home.details)
    dialog = lab.home.dialog
    qtbot.keyClicks(dialog.classes, "song")
    click(dialog.picture)
    click(dialog.ok)
    assert dialog.isVisible() and "classes" in dialog.problem.text()
    qtbot.keyClicks(dialog.classes, ", sums")
    click(dialog.ok)
    run = simulate(8)
    file = save(replace(run, events=[replace(cue, label=str(len(cue.label))) for cue in run.cues]))
    monkeypatch.setattr(dialogs, "choose_files", lambda *_: [file])
    click(lab.home.add_runs)
    qtbot.keyClicks(lab.window.dialog.mapping, "4=song, 5=sums")
    click(lab.window.dialog.ok)
    until(lambda: lab.home.recordings.count() == 1)
    assert "song / sums" in lab.home.recordings.item(0).text()
    experiment = lab.enter()
    assert not lab.home.subject.for_training()  # It is a person's, and this is the simulated subject.
    click(experiment.guide.calibrate)
    until(
        lambda: (
            (phase := getattr(experiment.view.task, "phase", None)) and (phase.label, phase.kind) == ("song", "imagery")
        )
    )
    shown = experiment.view.grab().toImage()
    assert "#ff00ff" in {shown.pixelColor(shown.width() // 2, y).name() for y in range(shown.height())}
    lab.home.subject.is_simulating = False
    assert "on 1 run" in experiment.session.train().words and experiment.session.model.classes == ["song", "sums"]


def test_the_simulated_subjects_runs_and_models_are_not_a_persons(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "compatibility/version2/sub-01", tmp_path / "sub-01")
    subject = subjects.SubjectFolder(tmp_path / "sub-01")
    (simulated,), (model,), real = subject.recordings(), subject.models(), subject.add_run(RUN)
    subject.is_simulating = False
    assert (subject.for_training(), subject.models()) == ([real], [])
    subject.is_simulating = True
    assert (subject.for_training(), subject.models()) == ([simulated], [model])


def test_a_trial_that_is_cut_short_is_not_scored():
    decoder = Decoder.generic(RUN.sfreq, RUN.ch_names)
    board, cut = Scoreboard(decoder.pipeline.tracker.trials), replace(RUN, breaks=[RUN.cues[1].sample + 200])
    board.start_run(4 * 256)
    board.update([Event(cue.sample, cue.label) for cue in RUN.cues], decoder.predict(cut))
    assert [result.trial for result in board.scored] == [0, 2, 3, 4, 5]


def test_the_chart_keeps_tasks_apart_and_shows_chance():
    hands, three = TaskProgress(("left", "right"), False), TaskProgress(("left", "right", "feet"), False)
    runs = {ScoredRun("20260105", "feedback", str(n), n, 10): task for n, task in ((6, hands), (4, three), (8, hands))}
    lines = [list(line.get_ydata()) for line in progress_figure(runs).axes[0].lines]
    assert sorted(lines) == [[100 / 3] * 2, [40], [50, 50], [60, 80]]


@pytest.mark.parametrize("steers", [False, True])
def test_the_game_shows_what_chance_would_score(steers):
    game = StarGame(["left", "right"], np.random.default_rng(0))
    for _ in range(1200):
        game.command = "left" if steers and game.star[0] < game.position[0] else "right"
        game.advance(0.1)
    assert game.n_stars > 3 * game.by_chance if steers else game.n_stars == pytest.approx(game.by_chance, rel=0.35)
    assert game.n_stars > 10


def test_the_game_names_no_chance_for_a_switch():
    summaries = [StarGame(commands, np.random.default_rng(0)).summary for commands in (["left", "feet"], ["feet"])]
    assert summaries == ["0 stars; chance would give 0.0", "0 stars"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_an_address_may_name_every_command_that_screening_can_lead_to(lab, qtbot):
    ends = os.openpty()
    lab.open()
    lab.add("01")
    lab.pick(lab.home.protocol, SCREENING)
    qtbot.keyClicks(lab.home.outputs, f"serial://{os.ttyname(ends[1])}?fists=U&feet=D&wait=0")
    lab.enter().dashboard.loop.on_change[0](Change(0.0, "fists", {}))
    assert read(ends[0], 1) == b"U"
    lab.leave()
    for end in ends:
        os.close(end)


def test_a_sham_moves_smoothly_and_is_right_as_often_as_a_fair_decoder():
    sham = Sham(["left", "right"], np.random.default_rng(0))
    for trial in range(200):
        course = [sham.during(trial, "left", seconds)["left"] for seconds in np.arange(0, 4, 0.05)]
        sham.finish_trial()
        assert course[0] == 0.5 and np.abs(np.diff(course)).max() < 0.3
        assert sham.results[-1].is_correct == (course[-1] > 0.5)
    assert 0.6 < np.mean([result.is_correct for result in sham.results]) < 0.8


def test_the_window_names_no_option_and_no_figure_puzzles():
    assert for_window("No port. Give it with --port.", True) == "No port. Give it with the field Port."
    assert for_window("No cue. Map it with --events. Or wait.") == "No cue. Or wait."
    assert "--" not in for_window("--send takes keys. Train with --switch feet.")
    assert (_bits(18.9), _bits(0.5)) == ("over 2", "0.50")
    assert "lingered after a trial, one was on for 7%" in tally_in_words(EventCounts(9, 5, 1, 9, 0, 100, 7))


def test_a_choice_is_kept_at_once_and_two_windows_do_not_undo_each_other(lab, tmp_path):
    for name in ("sub-01", "sub-02"):
        (tmp_path / "lab" / name).mkdir(parents=True)
    lab.open()
    other = StartWindow(tmp_path / "lab", load_config(protocol=BRIEF))
    lab.pick(lab.home.feedback, "Sham")
    lab.home.notes.insertPlainText("C3 dried out.")
    other.home.n_trials.setValue(30)
    other.home.notes.insertPlainText("Consent signed.")
    assert (other.home.feedback.currentText(), other.home.config.protocol.feedback) == ("Sham", "sham")
    assert other.home.notes.toPlainText() == "C3 dried out.\nConsent signed."
    other.finish()
    lab.home.subjects.setCurrentRow(1)
    assert lab.home.feedback.currentText() == "Real"
    lab.home.subjects.setCurrentRow(0)
    assert (lab.home.feedback.currentText(), lab.home.n_trials.value()) == ("Sham", 30)


@pytest.mark.parametrize("text", ['{"feedback": "sham",}', '{"feedbak": "sham"}', '{"feedback": "shame"}', ""])
def test_no_subject_is_added_to_a_study_whose_protocol_is_damaged(lab, tmp_path, text):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/protocol.json").write_text(text)
    lab.open()
    lab.add("07")
    assert "protocol.json, cannot be read" in lab.window.message.text()
    assert [path.name for path in (tmp_path / "lab").iterdir()] == ["protocol.json"]


def test_a_subject_whose_choices_are_damaged_stays_with_sham_and_the_window_says_so(lab, tmp_path):
    (tmp_path / "lab").mkdir()
    subject = subjects.SubjectFolder.add(tmp_path / "lab", "01")
    subject.note_score(subject.add_run(simulate(2)), 1, 2, ["left", "right"], "sham")
    (subject.folder / "choices.json").write_text('{"feedback": "sh')
    lab.open()
    assert "choices.json cannot be read" in lab.window.message.text()
    assert lab.home.feedback.currentText() == "Sham"


@pytest.mark.slow
def test_the_bank_runs_with_its_own_members_and_its_run_names_it(lab, tmp_path):
    (tmp_path / "lab").mkdir()
    subject = subjects.SubjectFolder.add(tmp_path / "lab", "01")
    subject.is_simulating = True
    trained = train(simulate(8), "bank")
    trained.save(path := subject.new_model())
    lab.open()
    experiment = lab.enter()
    assert experiment.dashboard.loop.decoder.member_names == trained.member_names
    lab.run(experiment.guide.feedback, "Feedback run")
    (recording,) = subject.recordings()
    expected = {"model": path.name, "preset": "bank", "version": __version__}
    assert subject.score(recording).model_dump().items() >= expected.items()
    assert json.dumps(expected).encode() in recording.read_bytes()
