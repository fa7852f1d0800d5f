"""Real Qt windows on real LSL streams."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from pylsl import local_clock
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream import FeatureExtractor, load_config, read_recording, simulate, train
from bci_stream.dashboard.theme import theme
from bci_stream.dashboard.window import Dashboard
from bci_stream.live.loop import LiveLoop
from bci_stream.live.outlets import eeg_outlet
from bci_stream.live.senders import Replay
from bci_stream.live.threads import running
from tests.live.senders import PATIENCE, RUN, amplifier, connect, drain, listen, marker_outlet
from tests.states import night

Qt = QtCore.Qt


@pytest.fixture
def show(until):
    windows = []

    def make(loop, reconnect=None):
        windows.append(Dashboard(loop, load_config(), reconnect))
        windows[-1].show()
        assert loop.call_soon(list).wait(PATIENCE)  # By then its streams are open.
        return windows[-1]

    yield make
    for window in windows:
        window.close()


def send(outlet, samples, start):
    outlet.push_chunk(samples, list(start + np.arange(len(samples)) / 256))


@pytest.mark.slow
def test_the_operator_steers_the_run_and_closing_loses_nothing(
    show, until, click, name, decoder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    window, start = show(LiveLoop(connect(name), decoder)), local_clock()
    panel = window.panels["decision"]
    click(window.record)
    panel.rule.setCurrentText("Fused: product")
    for switch in (*panel.switches[:2], panel.switches[3]):
        switch.setChecked(False)
    assert not panel.switches[2].isEnabled()
    window.channels.activated.emit(5)
    until(lambda: window.loop.call_soon(list).wait(1))
    for cue in RUN.cues:
        markers.push_sample([cue.label], start + cue.sample / 256)
    time.sleep(0.3)
    send(outlet, RUN.data, start)
    until(
        lambda: "of 6 trials" in window.panels["result"].confusion.summary and window.feed.n_viewed > RUN.n_samples - 32
    )
    decisions = window.feed.decisions
    np.testing.assert_allclose(decisions.probabilities, decisions.member_probabilities[:, 2])
    assert window.feed.ch_names[window.feed.channel] == "C4"
    until(lambda: window.health.fields["state"].text() == "Lost" and panel.headline.text() == "No decision")
    assert "lost" in window.notice.text()
    window.close()
    window.finish()
    np.testing.assert_array_equal(read_recording(next(tmp_path.glob("*.xdf"))).data, RUN.data)


@pytest.mark.slow
def test_the_viewer_needs_no_model_switches_streams_and_shows_markup_as_text(show, until, click, name):
    labels = ["<b>C3</b>", "a&b", *RUN.ch_names[2:]]
    outlets = amplifier(name), amplifier(f"<i>{name}", labels)
    window = show(LiveLoop(connect(name)), lambda selector: LiveLoop(connect(selector)))
    assert "decision" not in window.panels.panels
    click(window.search)
    until(lambda: window.streams.findText(f"<i>{name}") > 0)
    window.streams.activated.emit(window.streams.findText(f"<i>{name}"))
    until(lambda: window.feed.ch_names == labels and outlets[1].have_consumers())
    samples = RUN.data[:1000].copy()
    samples[:, 0] = 0
    send(outlets[1], samples, local_clock())
    until(lambda: window.panels["quality"].faults() == {"<b>C3</b>": "flat"} and window.feed.frame is not None)
    until(lambda: "<i>" in window.notice.text())
    assert window.notice.textFormat() == Qt.TextFormat.PlainText
    window.finish()


@pytest.mark.slow
def test_the_bank_shows_as_a_grid_of_features_by_classifiers(show, until, name):
    outlet = amplifier(name)
    window = show(LiveLoop(connect(name), train(simulate(12), "bank")))
    window.resize(1366, 768)
    panel = window.panels["decision"]
    until(lambda: window.n_ticks > 3)
    cells = np.array([[switch.x(), switch.y()] for switch in panel.switches]).reshape(4, 5, 2)
    assert np.all(np.diff(cells[:, :, 0], axis=1) > 0) and not np.diff(cells[:, :, 0], axis=0).any()
    assert np.all(np.diff(cells[:, :, 1], axis=0) > 0) and not np.diff(cells[:, :, 1], axis=1).any()
    for switch in panel.switches:
        switch.setChecked(switch.accessibleName() == "LM/gmm")
    until(lambda: window.loop.call_soon(list).wait(1))
    send(outlet, RUN.data[:1000], local_clock())
    until(lambda: "ommand" in panel.headline.text())
    np.testing.assert_allclose(window.feed.decisions.probabilities, window.feed.decisions.member_probabilities[:, 8])
    window.finish()


@pytest.mark.slow
def test_each_member_has_its_running_accuracy_and_the_classes_spectra_part(show, until, name, decoder):
    with running(Replay(RUN, name, speed=10)):
        window = show(LiveLoop(connect(name), decoder))
        until(window.farewell.isVisible)
    decisions, labels = decoder.predict(RUN), [decoder.classes.index(cue.label) for cue in RUN.cues]
    last = [np.flatnonzero(decisions.trials == trial)[-1] for trial in range(6)]
    finals = np.concatenate([decisions.probabilities[last, None], decisions.member_probabilities[last]], axis=1)
    expected = (labels == finals.argmax(axis=2).T).mean(axis=1).tolist()
    assert window.panels.view == "Result"
    assert all(panel.parentWidget().toolTip() for panel in window.panels.panels.values())
    until(lambda: window.panels["result"].figure.standing == (expected[0], 0.5, 5 / 6, "of 6 trials correct", False))
    window.panels.show_view("Run")
    until(lambda: window.panels["decision"].accuracies == expected)
    window.panels.show_view("Features")
    until(lambda: len(window.panels["holder"].curves) == 2)
    left, right = (window.panels["holder"].curves[label][1].yData for label in ("left", "right"))
    np.testing.assert_allclose(left, -right, atol=1e-9)
    assert np.abs(left).max() > 0.05
    window.finish()


def contrast(first, second):
    def luminance(colour):
        parts = np.array(QtGui.QColor(colour).getRgbF()[:3])
        return np.where(parts < 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722]

    low, high = sorted(map(luminance, (first, second)))
    return (high + 0.05) / (low + 0.05)


@pytest.mark.parametrize("desktop", ["#202020", "#f0f0f0"])
@pytest.mark.slow
def test_the_window_follows_the_desktop_and_its_text_is_readable(qapp, show, name, decoder, desktop):
    qapp.setPalette(QtGui.QPalette(QtGui.QColor(desktop)))
    _outlet = amplifier(name)
    window = show(LiveLoop(connect(name), decoder))
    assert theme.is_dark == (desktop == "#202020")
    inks = {label.palette().color(label.foregroundRole()).name() for label in window.findChildren(QtWidgets.QLabel)}
    for ink in {*inks, theme.ink, theme.muted, theme.accent, theme.alarm}:
        assert min(contrast(ink, ground) for ground in (theme.paper, theme.ground, theme.faint)) >= 4.5, ink
    window.finish()


@pytest.mark.slow
def test_traces_and_the_head_map_show_what_they_say(qtbot, show, until, name):
    outlet, samples = amplifier(name), RUN.data[:1536] + 500
    samples[:, 5] += 80 * np.sin(2 * np.pi * 50 * np.arange(1536) / 256)
    samples[:, 6] = samples[:, 5]
    samples[-200:-150, 6] += 900
    window, ends = show(LiveLoop(connect(name))), []
    send(outlet, samples, start := local_clock())
    traces, quality, spectrum = (window.panels[panel] for panel in ("signal", "quality", "power"))
    until(lambda: quality.faults() == {"C4": "mains", "CP3": "artefact"} and quality.map.boxes)
    assert quality.map.boxes[3].x() < quality.map.boxes[4].x() < quality.map.boxes[5].x()
    qtbot.mouseClick(quality.map, Qt.MouseButton.LeftButton, pos=quality.map.boxes[5].center().toPoint())
    assert window.feed.ch_names[window.feed.channel] == "C4"
    until(lambda: len(spectrum.curve.xData) and spectrum.curve.xData[spectrum.curve.yData.argmax()] == 50)

    assert traces.canvas.signal.title.startswith("Filtered") and abs(traces.canvas.signal.rows[-256:, 3].mean()) < 50
    traces.kind.setCurrentText("Raw")
    window.panels.freeze.setChecked(True)
    window.loop.watchers.append(lambda chunk, _: ends.append(chunk.first + len(chunk.samples)))
    send(outlet, samples[:256], start + 6)
    until(lambda: 1792 in ends)
    n_ticks = window.n_ticks
    until(lambda: window.n_ticks > n_ticks + 2)
    assert traces.canvas.signal.title.startswith("Raw")
    np.testing.assert_array_equal(traces.canvas.signal.rows[-1536:], samples)
    window.panels.freeze.setChecked(False)
    until(lambda: window.feed.n_received == 1792)
    window.finish()


@pytest.mark.slow
def test_the_end_of_a_replay_shows_the_score_and_the_files(show, until, name, decoder, tmp_path):
    with running(Replay(RUN, name, speed=20)):
        window = show(LiveLoop(connect(name), decoder, output=tmp_path / "out.csv"))
        until(window.farewell.isVisible)
    n_correct = sum(label == RUN.cues[trial].label for trial, label in decoder.predict(RUN).by_trial().items())
    assert f"{n_correct} of 6 trials correct" in window.farewell.text() and "out.csv" in window.farewell.text()
    window.finish()


@pytest.mark.slow
def test_decoding_goes_on_while_the_window_is_stuck(show, name, decoder):
    outlet = amplifier(name)
    window, inlet = show(LiveLoop(connect(name), decoder)), listen(f"{name}-decisions")
    send(outlet, RUN.data, local_clock())
    drain(inlet, len(decoder.predict(RUN)))  # No event is processed meanwhile.
    assert window.n_ticks == 0
    window.finish()


@pytest.mark.slow
def test_a_frame_that_is_nearly_due_is_drawn_right_after_a_decision(show, name, decoder, monkeypatch):
    monkeypatch.setattr("bci_stream.dashboard.window.TICK_MS", 100_000)
    outlet = amplifier(name)
    window, inlet = show(LiveLoop(connect(name), decoder)), listen(f"{name}-decisions")
    # A frame is now due in 100 s. Against a period of 1,000 s that is soon, until one is drawn.
    monkeypatch.setattr("bci_stream.dashboard.window.TICK_MS", 1_000_000)
    QtWidgets.QApplication.processEvents()
    assert window.n_ticks == 0
    send(outlet, RUN.data, local_clock())
    drain(inlet, len(decoder.predict(RUN)))
    QtWidgets.QApplication.processEvents()
    assert window.n_ticks == 1
    window.finish()


@pytest.mark.slow
def test_an_error_in_the_worker_reaches_the_user(show, until, name):
    outlet = amplifier(name)
    loop = LiveLoop(connect(name))
    loop.watchers.append(lambda *_: 1 / 0)
    window = show(loop)
    send(outlet, RUN.data[:500], local_clock())
    until(lambda: "The run has stopped. division by zero" in window.notice.text())
    with pytest.raises(ZeroDivisionError):
        window.finish()


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
@pytest.mark.slow
def test_the_demo_opens_its_window_on_a_real_x_server():
    environment = {key: value for key, value in os.environ.items() if key != "QT_QPA_PLATFORM"}
    command = ["xvfb-run", "-a", sys.executable, "-m", "bci_stream", "demo", "--seconds", "4"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert run.returncode == 0, run.stderr
    assert "in the terminal" not in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.slow
def test_the_present_state_and_its_history_are_those_of_predict(show, until, name):
    decoder, later = train(night(3), "states"), night(1, seed=1)
    expected = decoder.predict(later)
    outlet = eeg_outlet(name, later.ch_names, later.sfreq, [])
    window = show(LiveLoop(connect(name), decoder))
    outlet.push_chunk(later.data, list(local_clock() + np.arange(later.n_samples) / later.sfreq))
    until(lambda: window.panels["decision"].headline.text() == f"State: {expected.labels[-1]}")
    until(lambda: window.feed.spells[-1].end > expected.samples[-1])
    shown = [next(s.label for s in window.feed.spells if s.first <= sample < s.end) for sample in expected.samples]
    assert shown == expected.labels
    image = window.panels["states"].grab().toImage()
    colours = {image.pixelColor(x, y).name() for x in range(0, image.width(), 4) for y in range(0, image.height(), 4)}
    assert {window.feed.colour(label).lower() for label in decoder.classes} <= colours


@pytest.mark.slow
def test_a_view_shows_the_configs_channels_and_features_across_short_gaps(until, name):
    outlet = amplifier(name)
    config = load_config(features=["hjorth"], conditioning={"channels": ["C4", "Cz"]})
    window = Dashboard(LiveLoop(connect(name), features=config, publishes=False), config)
    window.show()
    assert window.loop.call_soon(list).wait(PATIENCE)
    samples = RUN.data[:2048].copy()
    samples[150::200] = np.nan
    send(outlet, samples, local_clock())
    panel = window.panels["feature"]
    panel.measures.setCurrentText("hjorth/complexity")
    until(lambda: window.feed.n_viewed > 2000 and len(panel.curve.getData()[1]) == (2048 - 192) // 16 + 1)
    expected = FeatureExtractor(256, RUN.ch_names, config).push(RUN.data[:2048]).values[:, 2]
    assert window.feed.ch_names == ["C4", "Cz"] and window.feed.frame is not None
    np.testing.assert_allclose(panel.curve.getData()[1], expected, rtol=0.1)
    window.finish()
