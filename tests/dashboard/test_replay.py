"""A recording in a real window: pausing, stepping and jumping, the members' grid, and saving panels."""

import socket
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream import Decoder, load_config, simulate
from bci_stream.dashboard.start import StartWindow
from bci_stream.dashboard.window import Dashboard
from bci_stream.live.loop import LiveLoop
from bci_stream.live.replay_loop import ReplayLoop
from bci_stream.live.senders import Replay
from bci_stream.live.threads import running
from classifiers import FUSION_RULES
from tests.live.senders import PATIENCE, RUN, connect

Qt = QtCore.Qt
NOISY = simulate(8, seed=3)
NOISY = replace(NOISY, samples=NOISY.data + np.random.default_rng(0).normal(0, 40, NOISY.data.shape))
TRIALS = NOISY.trials(5.0)


@pytest.fixture
def replay(qtbot):
    windows = []

    def make(*arguments, is_paused=True, **keywords):
        loop = ReplayLoop(*arguments, stays=True, **keywords)
        loop.source.is_paused = is_paused
        windows.append(Dashboard(loop, load_config()))
        windows[-1].show()
        windows[-1].activateWindow()
        qtbot.waitUntil(windows[-1].isActiveWindow)
        return windows[-1]

    yield make
    for window in windows:
        window.finish()


@pytest.mark.slow
def test_after_steps_and_jumps_the_decisions_are_those_of_predict(replay, qtbot, until, decoder):
    window, expected, changes = replay(NOISY, decoder), decoder.predict(NOISY), []
    feed, bar = window.feed, window.replay_bar
    window.loop.on_change.append(changes.append)

    def arrives_at(sample):
        until(lambda: feed.n_received == sample and feed.decisions)
        frame = expected.samples.searchsorted(sample) - 1
        assert feed.decisions.samples[-1] == expected.samples[frame]
        np.testing.assert_array_equal(feed.decisions.member_probabilities[-1], expected.member_probabilities[frame])
        np.testing.assert_array_equal(feed.raw.rows[-100:], NOISY.data[sample - 100 : sample])

    for key, trial in ((Qt.Key.Key_Right, 0), (Qt.Key.Key_Right, 1), (Qt.Key.Key_Right, 2), (Qt.Key.Key_Left, 1)):
        qtbot.keyClick(window, key)
        arrives_at(TRIALS[trial].stop)
    qtbot.keyClick(window, Qt.Key.Key_Comma)
    arrives_at(TRIALS[1].stop - 64)
    x = int(0.7 * bar.timeline.width())
    qtbot.mouseClick(bar.timeline, Qt.MouseButton.LeftButton, pos=QtCore.QPoint(x, 5))
    arrives_at(round(x / bar.timeline.width() * NOISY.n_samples))
    window.panels.show_view("Members")
    grid = window.panels["members"]
    until(lambda: 3 in grid.columns)
    qtbot.mouseClick(grid, Qt.MouseButton.LeftButton, pos=grid.columns[3].center().toPoint())
    arrives_at(TRIALS[3].stop)
    assert changes == []

    for key in [Qt.Key.Key_Up] * 4 + [Qt.Key.Key_Space]:
        qtbot.keyClick(window, key)
    until(window.farewell.isVisible)
    assert window.isVisible() and window.panels.view == "Result"
    assert {one.trial: one.label for one in feed.scored} == expected.by_trial() and len(feed.scored) == 8
    grid.refresh()
    for rule in FUSION_RULES:
        other = Decoder(decoder.model)
        other.set_fusion(rule)
        assert grid.numbers()[f"rule: {rule}"] == list(other.predict(NOISY).by_trial().values())


def test_a_pause_and_a_jump_withdraw_the_command(decoder):
    loop, changes = ReplayLoop(RUN, decoder, speed=200, stays=True), []
    loop.repeats = True
    loop.on_change.append(lambda change: changes.append(change.command))
    for act in (lambda: loop.pause(True), lambda: loop.go_to(loop.source.position)):
        loop.pause(False)
        while loop.command == "none":
            loop.step(0.0)
        loop.source.is_paused = True
        n_changes = len(changes)
        act()
        for _ in range(5):
            loop.step(0.0)
        assert changes[n_changes:] == ["none"]


def test_another_rule_decides_the_whole_recording_anew_and_a_loop_starts_again(replay, until, decoder):
    window, median = replay(NOISY, decoder, speed=16), Decoder(decoder.model)
    median.set_fusion("median")
    window.loop.go_to(TRIALS[-1].stop)
    window.panels["decision"].rule.setCurrentText("Fused: median")
    expected = median.predict(NOISY)
    finals = [expected.probabilities[expected.trials == trial][-1].max() for trial in range(8)]
    until(lambda: [one.probability for one in window.feed.scored] == finals)
    window.replay_bar.repeats.click()
    window.replay_bar.play.click()
    until(lambda: window.feed.n_received < TRIALS[4].start)
    assert len(window.feed.scored) == 8


@pytest.mark.slow
def test_every_panel_is_held_by_freeze_and_can_be_saved(replay, qtbot, until, decoder, tmp_path, monkeypatch):
    window = replay(NOISY, decoder)
    panels = window.panels
    window.loop.go_to(TRIALS[2].stop)
    until(lambda: window.feed.n_received == TRIALS[2].stop)
    monkeypatch.setattr(QtWidgets.QFileDialog, "getSaveFileName", lambda *given, **_: (str(tmp_path / given[2]), ""))

    def saved():
        for view in range(panels.count()):
            panels.setCurrentIndex(view)
            panels.refresh()
        for name in panels.panels:
            panels.save(name, ".csv")
        return {path: path.read_bytes() for path in tmp_path.glob("*.csv")}

    panels.freeze.click()
    before = saved()
    window.loop.go_to(TRIALS[6].stop)
    assert window.loop.call_soon(list).wait(PATIENCE)
    qtbot.wait(100)
    after = saved()
    assert len(after) == 2 * len(before) == 2 * len(panels.panels)
    assert set(after.values()) == set(before.values())
    assert len(pd.read_csv(tmp_path / "result.csv")) == 3
    assert pd.read_csv(tmp_path / "course.csv").time.iloc[-1] == pytest.approx(TRIALS[2].stop / 256, abs=0.07)
    panels.save("head", ".png")
    assert QtGui.QImage(str(tmp_path / "head.png")).size() == panels["head"].parentWidget().size()


def test_the_map_shows_where_the_rhythm_is_and_a_click_picks_the_channel(replay, qtbot, until):
    samples = RUN.data.copy()
    samples[:, 5] += 100 * np.sin(2 * np.pi * 10 * np.arange(len(samples)) / 256)
    window = replay(replace(RUN, samples=samples), features=load_config(features=["hjorth"]))
    window.panels.show_view("Run")
    window.loop.go_to(5000)
    head = window.panels["head"].map
    until(lambda: np.isfinite(head.values).all() and head.boxes)
    assert head.values.argmax() == 5 and 4980 < window.feed.features[-1][0] < 5000
    qtbot.mouseClick(head, Qt.MouseButton.LeftButton, pos=head.boxes[5].center().toPoint())
    assert window.feed.ch_names[window.feed.channel] == "C4"


@pytest.mark.slow
def test_start_offers_a_recording(qtbot, until, click, save, tmp_path, monkeypatch):
    file = save(RUN, "run")
    monkeypatch.setattr(QtWidgets.QFileDialog, "getOpenFileNames", lambda *_, **__: ([str(file)], ""))
    window = StartWindow(tmp_path / "lab", load_config(), speed=50)
    window.show()
    window.home.name.setText("01")
    click(window.home.add)
    window.home.source.setCurrentText("A recording…")
    click(window.home.begin)
    until(lambda: window.replays and window.replays[0].farewell.isVisible())
    assert "of 6 trials correct" in window.replays[0].farewell.text()
    window.finish()


@pytest.mark.parametrize("learning", [[], ["--learn"]])
@pytest.mark.slow
def test_a_headless_replay_writes_what_predict_does_and_sends_commands(cli, model, save, tmp_path, learning):
    file, options = save(RUN, "run"), ["--fusion", "median", "--member-columns", *learning]
    cli("predict", model, file, "-o", tmp_path / "predicted.csv", *options)
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        options += ["--send", f"udp://127.0.0.1:{receiver.getsockname()[1]}"]
        cli("run", model, "--replay", file, "--speed", 100, "--headless", "-o", tmp_path / "run.csv", *options)
        assert b"command" in receiver.recv(4096)
    assert (tmp_path / "run.csv").read_bytes() == (tmp_path / "predicted.csv").read_bytes()
    table, decoder = pd.read_csv(tmp_path / "run.csv"), Decoder.load(model)
    decoder.set_fusion("median")
    expected = decoder.predict(RUN, learn=bool(learning))
    np.testing.assert_allclose(table["covariance/slda/p_right"], expected.member_probabilities[:, 1, 1], atol=1e-4)
    np.testing.assert_allclose(table["p_left"], expected.probabilities[:, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--replay", "simulated:1", "--stream", "EEG"], "--replay provides"),
        (["--replay", "simulated:1", "--record", "new.xdf"], "--record"),
        (["--replay", "simulated:1", "--speed", 0], "--speed"),
        (["--replay", "simulated:1", "--fusion", "mean"], "median"),
        (["--stream", "EEG", "--speed", 2], "--replay"),
        (["--stream", "EEG", "--trials", "2:"], "for a recording"),
    ],
)
def test_options_that_do_not_go_together_are_refused(cli, words, said):
    assert said in cli("run", "generic", "--headless", *words, status=2).err


@pytest.mark.slow
def test_a_published_replay_can_loop(name):
    with running(Replay(RUN, name, speed=40, repeats=True)):
        loop, chunks = LiveLoop(connect(name)), []
        loop.watchers.append(lambda chunk, _: chunks.append(chunk.samples))
        loop.watchers.append(lambda chunk, _: chunk.first > 2 * RUN.n_samples and loop.stopping.set())
        loop.run()
    np.testing.assert_array_equal(np.concatenate(chunks)[RUN.n_samples : 2 * RUN.n_samples], RUN.data)
    assert [cue.sample - RUN.n_samples for cue in loop.scoreboard.cues[6:12]] == [cue.sample for cue in RUN.cues]
