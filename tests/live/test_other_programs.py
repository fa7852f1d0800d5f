"""Boards, players, cue programs and consumers, over real LSL."""

import re
import sys
import time

import mne_lsl
import numpy as np
import pylsl
import pytest
import pyxdf
from brainflow import BoardIds, BoardShim, DataFilter

from bci_stream import read_recording, simulate, train
from bci_stream.live.boards import load_brainflow
from tests.live.senders import PATIENCE, RUN, amplifier, drain, listen, marker_outlet, wait_until
from tests.live.test_processes import ended, interrupt

load_brainflow()

OPENBCI = {"events": {"2": "left", "3": "right"}}


@pytest.mark.slow
def test_marker_streams_in_sight_are_named_but_not_read_and_a_replaced_one_is_followed(rig, name, tmp_path, caplog):
    outlet, stranger = amplifier(name), marker_outlet(f"stimuli-{name}")
    live, stamps = rig(name, record=tmp_path / "run.xdf"), pylsl.local_clock() + np.arange(600) / 256
    live.feed(outlet, RUN.data[:600], stamps)
    lingering = []
    for count in (1, 2):
        lingering.append(marker_outlet(f"{name}-markers"))
        live.until_it_reads(lingering[-1])
        live.until(lambda: f"stimuli-{name}" in live.health().marker_streams)
        lingering[-1].push_sample(["left"], stamps[100 * count])
        stranger.push_sample(["hello"], stamps[300])
        live.until(lambda count=count: len(live.cues) == count)
    attached = live.health().marker_streams
    assert (attached[f"{name}-markers"], attached[f"stimuli-{name}"]) == (True, False)
    assert f'"stimuli-{name}" is in sight' in caplog.text
    live.loop.close()
    assert b"hello" not in (tmp_path / "run.xdf").read_bytes()


@pytest.mark.slow
def test_another_signals_markers_are_left_alone_though_they_answer_before_it(rig, name, caplog):
    """Of one machine's outlets, the newest answers a search first."""
    other = f"other-{name}"
    outlets = amplifier(name), amplifier(other), marker_outlet(f"stimuli-{name}"), marker_outlet(f"{other}-markers")
    live = rig(name)
    live.until(lambda: outlets[2].get_info().name() in live.health().marker_streams)
    time.sleep(1.5)
    assert f"{other}-markers" not in caplog.text


@pytest.mark.slow
def test_a_marker_whose_sender_exits_is_kept_while_the_loop_is_busy(rig, name):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    live, stamps = rig(name), pylsl.local_clock() + np.arange(600) / 256
    live.feed(outlet, RUN.data[:600], stamps)
    markers.push_sample(["left"], stamps[300])
    time.sleep(1)
    del markers
    time.sleep(0.5)
    live.until(lambda: live.cues == [(300, "left")])


@pytest.mark.slow
def test_a_consumer_survives_a_restart(rig, name, decoder):
    outlet = amplifier(name)
    first = rig(name, decoder)
    consumer = listen(f"{name}-decisions")
    first.loop.close()
    second = rig(name, decoder)
    wait_until(second.loop.outlets.decisions.have_consumers, lambda: consumer.pull_sample(0.1))
    second.feed(outlet, RUN.data[:600], pylsl.local_clock() + np.arange(600) / 256)
    np.testing.assert_allclose(drain(consumer, len(second.decisions))[0], second.decisions.probabilities, rtol=1e-6)


@pytest.mark.slow
def test_pyxdf_reads_the_decisions_true_times_across_a_dropout(rig, name, decoder, tmp_path):
    outlet, samples = amplifier(name), RUN.data[:4000].copy()
    samples[1500:2500] = np.nan
    live, stamps = rig(name, decoder, record=tmp_path / "run.xdf"), pylsl.local_clock() + np.arange(4000) / 256
    live.feed(outlet, samples, stamps)
    live.loop.close()
    recorded = pyxdf.load_xdf(tmp_path / "run.xdf", [{"type": "Decisions"}])[0][0]["time_stamps"]
    np.testing.assert_allclose(recorded, stamps[live.decisions.samples], atol=1e-3, rtol=0)


@pytest.mark.slow
def test_mne_lsls_player_gives_scored_trials_with_no_flags(rig, name, decoder):
    player = mne_lsl.player.PlayerLSL(RUN.to_mne(), 16, name=name, source_id=name).start()
    try:
        live = rig(name, decoder)
        live.until(lambda: live.loop.scoreboard.scored)
    finally:
        player.stop()
    result = live.loop.scoreboard.scored[0]
    assert (result.label, live.loop.scoreboard.cues[0].duration) == (result.cue, 4.0)


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux for the size of a pipe")
@pytest.mark.slow
def test_a_terminal_that_nobody_reads_does_not_stall_decoding(spawn, name, model):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    full = "import os, fcntl; os.write(1, bytes(fcntl.fcntl(1, fcntl.F_GETPIPE_SZ))); import bci_stream.__main__"
    process = spawn("run", model, "--stream", name, "--headless", prefix=("-c", full))
    decisions, stamps = listen(f"{name}-decisions"), pylsl.local_clock() + np.arange(RUN.n_samples) / 256
    wait_until(outlet.have_consumers)
    for cue in RUN.cues:
        markers.push_sample([cue.label], stamps[cue.sample])
    outlet.push_chunk(RUN.data, list(stamps))
    drain(decisions, RUN.n_samples // 16 - 12)
    interrupt(process)
    assert "trial   1" in ended(process)[0]


@pytest.mark.slow
def test_a_run_with_a_real_boards_delays_is_decoded_as_its_recording_is(rig, name, data, tmp_path):
    decoder = train(read_recording(data / "openbci-lsl/day1-run1.xdf", **OPENBCI))
    streams = pyxdf.load_xdf(data / "openbci-lsl/day1-run3.xdf", dejitter_timestamps=False)[0]
    cues, eeg = sorted(streams, key=lambda stream: len(stream["time_stamps"]))
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 16, 125, "float32", name))
    markers = marker_outlet(f"{name}-markers")
    live = rig(name, decoder, record=tmp_path / "run.xdf", **OPENBCI)
    shift = pylsl.local_clock() - eeg["time_stamps"][0]
    waiting = list(zip(cues["time_stamps"], cues["time_series"], strict=True))
    for rows in np.array_split(np.arange(len(eeg["time_stamps"])), 400):
        while waiting and waiting[0][0] < eeg["time_stamps"][rows[-1]]:
            stamp, value = waiting.pop(0)
            markers.push_sample([str(value[0])], stamp + shift)
        live.feed(outlet, eeg["time_series"][rows], eeg["time_stamps"][rows] + shift)
    live.loop.close()
    again = decoder.predict(read_recording(tmp_path / "run.xdf"))
    assert len(again.by_trial()) == 20
    assert again.probabilities.tobytes() == live.decisions.probabilities.tobytes()


@pytest.mark.parametrize("run", ["day1-run1", "day2-run4"])
def test_a_real_boards_late_chunks_are_no_breaks(data, run):
    assert read_recording(data / f"openbci-lsl/{run}.xdf").breaks == []


@pytest.mark.slow
def test_the_synthetic_board_is_published_with_its_names_and_unit(spawn, name):
    process = spawn("bridge", "--board", "synthetic", "--name", name)
    inlet = listen(name)
    info, (_, stamps) = inlet.info(), drain(inlet, 500)
    assert info.get_channel_labels() == BoardShim.get_eeg_names(BoardIds.SYNTHETIC_BOARD)
    assert (set(info.get_channel_units()), info.nominal_srate()) == ({"microvolts"}, 250)
    assert abs(stamps[-1] - pylsl.local_clock()) < PATIENCE
    interrupt(process)
    assert re.search(r"Sent \d+ samples; 0 were lost", ended(process)[1])


@pytest.mark.slow
def test_a_boards_markers_and_lost_packets_reach_the_recording(spawn, name, tmp_path):
    table, layout = np.zeros((24, 1500)), BoardShim.get_board_descr(BoardIds.CYTON_BOARD)
    table[layout["eeg_channels"]] = simulate(1, sfreq=250).data[:1500].T
    table[layout["package_num_channel"]] = np.arange(1500) % 256
    table[layout["timestamp_channel"]] = 1.7e9 + np.arange(1500) / 250
    table[layout["marker_channel"], 900] = 769
    table = np.ascontiguousarray(np.delete(table, range(700, 705), axis=1))
    DataFilter.write_file(table, str(tmp_path / "cyton.csv"), "w")
    path, board = tmp_path / "run.xdf", ["--board", "playback:cyton", "--port", tmp_path / "cyton.csv"]
    process = spawn("record", *board, "--stream", name, "-o", path)
    wait_until(lambda: path.exists() and b'"label": "left"' in path.read_bytes())
    interrupt(process)
    ended(process)
    recording = read_recording(path)
    np.testing.assert_allclose(recording.data, table[1:9, : recording.n_samples].T, atol=1e-3)
    assert [loss.n_missing for loss in recording.losses] == [5]
    assert [*recording.breaks, recording.cues[0].sample] == pytest.approx([700, 895], abs=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["bridge", "--board", "cytn", "--name", "a"], "Use one of cyton"),
        (["bridge", "--board", "playback", "--name", "a"], "--port"),
        (["bridge", "--board", "synthetic", "--name", "a", "--channels", "C3"], "gives 1 names"),
        (["record", "-o", "never-written.xdf"], "--stream, or a board"),
    ],
)
def test_a_wrong_board_is_explained(cli, words, message):
    assert message in cli(*words, status=2).err
