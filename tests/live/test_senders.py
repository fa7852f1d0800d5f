"""The many ways in which amplifiers and cue programs send, live and in XDF files that other recorders wrote."""

from dataclasses import replace

import numpy as np
import pytest
import pyxdf

from bci_stream import Event, Recording, read_recording, simulate, train
from bci_stream.recordings.formats.xdf_writer import XdfWriter
from tests.live.scripted import CUES, START, Script, described

RUN = simulate(5, seed=9)
DATA, NAMES = RUN.data, RUN.ch_names
TAKEN = START + np.arange(RUN.n_samples) / 256
SENT = [(cue.sample, cue.label) for cue in RUN.cues]
CODES = {"left": 769, "right": 770}


def by_another_recorder(script, path):
    """What was sent, as it was sent."""
    writer, streams = XdfWriter(path), {}
    for delivery in script._sent:
        if delivery.stream not in streams:
            streams[delivery.stream] = writer.add_stream(delivery.stream.with_exact_stamps())
        writer.write_samples(streams[delivery.stream], delivery.values, delivery.stamps)
    writer.close()
    return path


@pytest.fixture
def both_ways(tmp_path):
    """The recordings of a script by us and by another recorder."""

    def record(script, **options):
        script.play(record=tmp_path / "ours.xdf", **options)
        paths = tmp_path / "ours.xdf", by_another_recorder(script, tmp_path / "theirs.xdf")
        return [read_recording(path, **options) for path in paths]

    return record


def cued(script, offset=0.0, delay=0.001):
    for sample, label in SENT:
        script.mark([label], TAKEN[sample] + offset, TAKEN[sample] + delay)
    return script


def assert_cues(found, tolerance=0):
    found = [(cue.sample, cue.label) for cue in found.cues] if isinstance(found, Recording) else found
    assert [label for _, label in found] == [label for _, label in SENT]
    np.testing.assert_allclose([at for at, _ in found], [at for at, _ in SENT], atol=tolerance, rtol=0)


def assert_predict_equals_live(script, decoder, path):
    again = decoder.predict(read_recording(path))
    assert again.probabilities.tobytes() == script.decisions.probabilities.tobytes()
    assert (again.trials.tolist(), again.commands) == (script.decisions.trials.tolist(), script.decisions.commands)


def in_bursts(size):
    sent = TAKEN[np.minimum(np.arange(len(TAKEN)) // size * size + size - 1, len(TAKEN) - 1)]
    return sent + 2e-6 * (np.arange(len(TAKEN)) % size)


def test_bursts_move_no_cue_and_pyxdf_reads_the_true_times(both_ways, tmp_path):
    for recording in both_ways(cued(Script(NAMES).send(DATA, in_bursts(124), size=124))):
        assert_cues(recording, 1)
        assert recording.breaks == []
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(tmp_path / "ours.xdf")[0]}
    np.testing.assert_allclose(streams["amplifier"]["time_stamps"][256:], TAKEN[256:], atol=0.002, rtol=0)
    assert np.isin(streams["bci-stream-stamps"]["time_series"], in_bursts(124)).all()


@pytest.mark.parametrize("signal_offset", [0, -8, 40, 1.7e9])
@pytest.mark.parametrize("marker_offset", [0, 5, -20, 600, 1.7e9])
def test_cues_land_whichever_clocks_the_senders_use(tmp_path, signal_offset, marker_offset):
    script = cued(Script(NAMES).send(DATA, TAKEN + signal_offset, TAKEN), marker_offset)
    assert_cues(script.play(record=tmp_path / "run.xdf").cues, 1)
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(tmp_path / "run.xdf")[0]}
    np.testing.assert_allclose(streams["cues"]["time_stamps"], TAKEN[[at for at, _ in SENT]], atol=0.005, rtol=0)
    np.testing.assert_allclose(streams["amplifier"]["time_stamps"][512:], TAKEN[512:], atol=0.005, rtol=0)


@pytest.mark.parametrize("jump", [100, -100, 2])
def test_cues_survive_a_jump_of_the_signals_clock(jump):
    at = RUN.cues[1].sample - 400
    assert_cues(cued(Script(NAMES).send(DATA, TAKEN + jump * (np.arange(len(TAKEN)) >= at), TAKEN)).play().cues, 1)


def test_a_sender_that_stamps_by_counting_drifts_and_is_followed():
    taken = START + np.arange(60_000) / 256 * 1.002
    script = Script(NAMES).send(np.resize(DATA, (60_000, 8)), START + np.arange(60_000) / 256, taken)
    assert script.mark(["left"], taken[59_000]).play().cues[0][0] == pytest.approx(59_000, abs=0.05 * 256)


@pytest.mark.parametrize("size", [1, 32], ids=["exact", "bursts"])
@pytest.mark.slow
def test_a_loss_does_not_end_its_trial_and_predict_equals_live(decoder, tmp_path, size):
    cue, kept = RUN.cues[2], np.ones(RUN.n_samples, bool)
    first = (cue.sample + 300) // 32 * 32
    kept[first : first + 128] = False
    script = cued(Script(NAMES).send(DATA[kept], in_bursts(size)[kept]), delay=0.2)
    script.play(decoder, tmp_path / "run.xdf")
    recording, decisions = read_recording(tmp_path / "run.xdf"), script.decisions
    assert (recording.breaks, [loss[:2] for loss in recording.losses]) == ([first], [(first, 128)])
    assert decisions.trial_times[decisions.trials == 2].max() == pytest.approx(5 - 0.5, abs=0.07)
    assert list(decisions.by_trial().values()) == [label for _, label in SENT]
    assert script.source.health.n_dropped == 128
    assert size > 1 or not np.any((decisions.samples >= first) & (decisions.samples < first + 191))
    assert_predict_equals_live(script, decoder, tmp_path / "run.xdf")


@pytest.mark.slow
def test_a_stall_of_exact_stamps_leaves_no_break(decoder, tmp_path):
    stamps = TAKEN.copy()
    stamps[3000:3128] = TAKEN[3128]
    script = cued(Script(NAMES).send(DATA, stamps)).play(decoder, tmp_path / "run.xdf")
    assert read_recording(tmp_path / "run.xdf").breaks == []
    assert (script.source.health.n_breaks, script.source.health.n_dropped) == (0, 0)
    assert_predict_equals_live(script, decoder, tmp_path / "run.xdf")


@pytest.mark.parametrize("as_nan", [False, True])
def test_a_few_lost_packets_are_bridged_and_counted(decoder, tmp_path, caplog, as_nan):
    lost = np.repeat(np.random.default_rng(0).random(len(DATA)) < 0.02, 8)[: len(DATA)]
    script = Script(NAMES)
    script.send(np.where(lost[:, None], np.float32("nan"), DATA)) if as_nan else script.send(DATA[~lost], TAKEN[~lost])
    cued(script).play(decoder, tmp_path / "run.xdf")
    assert len(script.decisions) > 0.95 * len(decoder.predict(RUN))
    assert script.loop.decoder.pipeline.n_bridged == lost.sum() > 100
    assert list(script.decisions.by_trial().values()) == [label for _, label in SENT]
    assert as_nan or "% of its samples" in caplog.text
    assert_predict_equals_live(script, decoder, tmp_path / "run.xdf")


@pytest.mark.parametrize("channel", ["TRG", "STI 014", {"label": "Port", "type": "stim"}, "HardwareMarker"], ids=str)
def test_a_trigger_channel_gives_cues(both_ways, channel):
    trigger = np.zeros((len(DATA), 1), "f4")
    for sample, label in SENT:
        trigger[sample : sample + 20] = CODES[label]
    for recording in both_ways(Script([*NAMES, channel]).send(np.hstack([DATA, trigger]))):
        assert_cues(recording)
        assert recording.ch_names == NAMES


def test_an_analogue_channel_called_trigger_gives_no_events(both_ways, caplog):
    for recording in both_ways(Script([*NAMES, "Trigger"]).send(np.hstack([DATA, DATA[:, :1]]))):
        assert recording.events == []
    assert "holds no codes" in caplog.text


LAYOUTS = {
    "durations": ("annotations", ["T0", "T1", "T2"], lambda n, time: [0, 4 * (n == 0), 4 * n]),
    "one-hot": ("Markers", ["left", "right"], lambda n, time: [1 - n, n]),
    "named value": ("Markers", ["MarkerTime", "MarkerValue", "CurrentTime"], lambda n, time: [time, 769 + n, time]),
    "unnamed value": ("Markers", [None, None], lambda n, time: [time, 769 + n]),
    "texts": ("Markers", [None] * 3, lambda n, time: [f"{time:.3f}", "trial", ["left", "right"][n]]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_markers_in_several_columns_give_cues(both_ways, layout):
    kind, columns, row = LAYOUTS[layout]
    stream = described("cues", kind, 0, columns, "string" if layout == "texts" else "float32")
    script = Script(NAMES).send(DATA)
    for sample, label in SENT:
        script.mark(row(int(label == "right"), TAKEN[sample]), TAKEN[sample], stream=stream)
    for recording in both_ways(script):
        assert_cues(recording)
        assert {cue.duration for cue in recording.cues} == {4 if layout == "durations" else 0}


@pytest.mark.parametrize("every", [8, None], ids=["held", "only now and then"])
def test_a_marker_stream_with_a_rate_gives_each_cue_once(both_ways, every):
    level, script, stream = np.zeros(len(DATA)), Script(NAMES).send(DATA), described("cues", "Markers", 32, [None])
    for sample, label in SENT:
        level[sample : sample + 256] = CODES[label]
    for sample in range(0, len(DATA), every) if every else [at for at, _ in SENT]:
        script.mark([level[sample]], TAKEN[sample], stream=stream)
    for recording in both_ways(script):
        assert_cues(recording, 8)


def test_a_cue_that_comes_two_ways_counts_once():
    script = cued(Script(NAMES).send(DATA))
    for sample, label in SENT:
        script.mark([CODES[label]], TAKEN[sample], stream=described("codes", "Markers", 0, [None]))
    assert_cues(script.play().cues)


def test_unknown_markers_are_named_and_the_protocols_are_not(caplog):
    script = Script(NAMES).send(DATA)
    for number, text in enumerate(["768", "786", "781", "800", "OVTK_StimulationId_Beep", "T0", "go", "go"]):
        script.mark([text], TAKEN[100 + number])
    health = script.play().source.health
    assert (health.n_ignored_markers, health.ignored_markers) == (2, ("go",))
    assert caplog.text.count("--events") == 1


def test_the_cues_of_a_stream_that_is_only_recorded_are_kept_for_training(tmp_path, caplog):
    script = Script(NAMES).send(DATA)
    for sample, label in SENT:
        script.mark([label], TAKEN[sample])
    assert script.play(record=tmp_path / "run.xdf", cue_stream="our own").cues == []
    assert_cues(read_recording(tmp_path / "run.xdf"))
    assert f'"{CUES.name}" are used' in caplog.text


def test_a_rejected_trial_is_not_scored_live(decoder):
    script = cued(Script(NAMES).send(DATA)).mark(["1023"], TAKEN[RUN.cues[1].sample - 100]).play(decoder)
    assert [result.trial for result in script.loop.scoreboard.scored][:3] == [0, 2, 3]


@pytest.mark.parametrize(
    "channels",
    [
        [*({"name": name} for name in NAMES), {"name": "Packet Counter"}],
        [*({"Label": name} for name in NAMES), {"Label": "AccX"}],
        [*NAMES, None],
        [*NAMES, ""],
    ],
    ids=["name", "capitals", "undescribed", "empty"],
)
def test_names_are_read_as_senders_write_them(both_ways, channels):
    for recording in both_ways(Script(channels).send(np.c_[DATA, np.arange(len(DATA)) % 256].astype("f4"))):
        assert recording.ch_names == NAMES


def test_unnamed_channels_are_told_from_eeg_by_their_content(both_ways, caplog):
    n, random = np.arange(len(DATA)), np.random.default_rng(0)
    others = [n % 256, TAKEN - START, np.full(len(n), 87), random.normal(0, 0.01, len(n)), DATA[n // 10, 0]]
    for recording in both_ways(Script([None] * 13).send(np.column_stack([DATA, *others]).astype("f4"))):
        assert recording.ch_names == [f"ch{number}" for number in range(1, 9)]
    assert "ch9 counts samples" in caplog.text


@pytest.mark.parametrize(
    ("channels", "trained_on"),
    [([*NAMES[:7], "AccX"], [*NAMES[:7], "AccX"]), ([*NAMES[:7], None], [f"ch{n}" for n in range(1, 9)])],
    ids=["no EEG", "known by number"],
)
@pytest.mark.slow
def test_a_model_still_gets_the_channels_that_it_was_trained_on(tmp_path, channels, trained_on):
    decoder = train(replace(simulate(12), ch_names=trained_on))
    script = Script(channels).send(DATA).play(decoder, tmp_path / "run.xdf")
    expected = decoder.predict(replace(RUN, ch_names=trained_on, events=[]))
    np.testing.assert_array_equal(script.decisions.probabilities, expected.probabilities)
    assert_predict_equals_live(script, decoder, tmp_path / "run.xdf")


def test_a_scaling_factor_is_applied(both_ways):
    channels = [{"label": name, "unit": "millivolts", "scaling_factor": "0.0001"} for name in NAMES]
    for recording in both_ways(Script(channels, channel_format="int16").send(np.rint(10 * DATA).astype("i2"))):
        np.testing.assert_allclose(recording.data, DATA, atol=0.051)


def test_the_unit_is_judged_on_the_first_real_signal(both_ways):
    volts = DATA * np.float32(1e-6)
    volts[:7000] = 0
    script = Script(NAMES).send(volts)
    for recording in both_ways(script):
        np.testing.assert_allclose(recording.data[7000:], DATA[7000:], rtol=1e-5)
    live = np.concatenate([piece.samples for piece in script.pieces])
    np.testing.assert_allclose(live[7000:], DATA[7000:], rtol=1e-5)


@pytest.mark.parametrize(("rate", "is_off"), [(248, True), (253, False)])
def test_a_rate_more_than_two_percent_off_is_warned_of(both_ways, caplog, rate, is_off):
    both_ways(Script(NAMES).send(DATA, START + np.arange(len(DATA)) / rate))
    assert caplog.text.count(f"{rate:.1f} samples a second, but its nominal rate is 256 Hz") == 2 * is_off


@pytest.mark.slow
def test_a_stream_at_another_rate_is_decoded_as_its_recording_is(decoder, tmp_path):
    run = simulate(5, sfreq=500, seed=9)
    script = Script(NAMES, 500).send(run.data)
    for cue in run.cues:
        script.mark([cue.label], START + cue.sample / 500)
    script.play(decoder, tmp_path / "run.xdf")
    assert list(script.decisions.by_trial().values()) == [cue.label for cue in run.cues]
    assert read_recording(tmp_path / "run.xdf").cues == [Event(cue.sample, cue.label) for cue in run.cues]
    assert_predict_equals_live(script, decoder, tmp_path / "run.xdf")
