"""What real amplifiers and marker programs do, over real LSL."""

import time
from dataclasses import replace

import numpy as np
import pytest
from pylsl import local_clock

from bci_stream import BciStreamError, Event, read_recording
from bci_stream.live import backlog
from tests.live.senders import RUN, amplifier, connect, drain, listen, marker_outlet

DATA = RUN.data


def even(n_samples, start=None, sfreq=256):
    return (local_clock() if start is None else start) + np.arange(n_samples) / sfreq


@pytest.mark.slow
def test_a_headset_that_stamps_unix_time_is_noticed_and_corrected(rig, name, caplog):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    live, apart = rig(name), time.time() - local_clock()
    start = local_clock()
    stamps = even(1536, start + apart)
    live.feed(outlet, DATA[:1], stamps[:1])
    delay = local_clock() - start
    live.feed(outlet, DATA[1:1536], stamps[1:])
    markers.push_sample(["left"], start + 4)
    markers.push_sample(["right"], start + 5 + apart)
    live.until(lambda: len(live.cues) == 2)
    assert "not stamped by the LSL clock" in caplog.text
    # The first is placed by the signal's arrival, which a busy machine delays; the second shares its clock.
    assert 1024 - 256 * delay - 2 <= live.cues[0][0] <= 1024
    assert live.cues[1] == (1280, "right")


@pytest.mark.slow
def test_markers_stamped_by_another_clock_are_placed_by_their_arrival(rig, name, caplog):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers")
    live, start = rig(name), local_clock()
    live.feed(outlet, DATA[:2560], even(2560, start))
    before = local_clock()
    markers.push_sample(["left"], time.time())
    live.until(lambda: live.cues)
    assert before - 0.01 < start + live.cues[0][0] / 256 < local_clock() + 0.01
    assert "placed by their arrival" in caplog.text


@pytest.mark.slow
def test_stamps_in_bursts_are_no_gaps_but_lost_samples_and_backward_jumps_are(rig, name, decoder):
    outlet = amplifier(name)
    live, start = rig(name, decoder), local_clock()
    live.feed(outlet, DATA[:1800], start + np.repeat(np.arange(200) * 9 / 256, 9) + np.tile(np.arange(9) * 2e-6, 200))
    assert live.breaks == []
    exact = even(1200, start + 1800 / 256)
    live.feed(outlet, DATA[:1160], np.delete(exact, range(800, 840)))
    live.feed(outlet, DATA[:400], even(400, start))
    assert live.breaks == [2600, 2960]
    assert (live.health().n_dropped, live.health().n_breaks) == (40, 2)
    since = live.decisions.samples[:, None] - live.breaks
    assert not np.any((since >= 0) & (since < 191))


@pytest.mark.slow
def test_markers_follow_the_true_rate_and_the_rate_is_shown(rig, name):
    outlet, markers = amplifier(name, sfreq=500), marker_outlet(f"{name}-markers")
    live, stamps = rig(name), even(50_000, sfreq=499.8)
    markers.push_sample(["left"], stamps[49_000])
    for part in np.split(stamps, 10):
        live.feed(outlet, DATA[:5000], part)
    live.until(lambda: live.cues)
    assert (live.cues, live.breaks) == ([(49_000, "left")], [])
    assert live.health().effective_rate == pytest.approx(499.8, abs=0.01)


@pytest.mark.slow
def test_a_wrong_nominal_rate_is_pointed_out(rig, name, caplog):
    outlet = amplifier(name, sfreq=250)
    live = rig(name)
    for part in np.split(even(3000, sfreq=500), 3):
        live.feed(outlet, DATA[:1000], part)
    assert live.health().effective_rate == pytest.approx(500, abs=0.1)
    assert "its nominal rate is 250 Hz" in caplog.text


@pytest.mark.slow
def test_a_marker_counts_once_at_its_sample_whether_early_or_late(rig, name, decoder):
    outlet, markers = amplifier(name), marker_outlet("cues-" + name)
    live, stamps = rig(name, decoder, ["cues-" + name]), even(4000)
    markers.push_sample(["left"], stamps[500])
    live.feed(outlet, DATA[:400], stamps[:400])
    time.sleep(0.5)
    live.feed(outlet, DATA[400:2800], stamps[400:2800])
    markers.push_sample(["right"], stamps[2400])
    live.until(lambda: len(live.cues) == 2)
    live.feed(outlet, DATA[2800:4000], stamps[2800:])
    assert live.cues == [(500, "left"), (2400, "right")]
    expected = decoder.predict(replace(RUN.crop(0, 4000), events=[Event(*cue) for cue in live.cues]))
    known = (expected.samples < 2400) | (expected.samples >= 2800)
    np.testing.assert_array_equal(live.decisions.probabilities[known], expected.probabilities[known])


@pytest.mark.parametrize(
    ("kind", "sent"),
    [
        ("string", ["LEFT", "", "2.000000", "hello", "OVTK_GDF_Foot"]),
        ("int32", [769, 0, 2, 33025, 771]),
        ("float32", [769, 0.5, 2, 7, 771]),
    ],
)
@pytest.mark.slow
def test_markers_of_any_type_are_accepted_and_unknown_ones_counted(rig, name, kind, sent):
    outlet, markers = amplifier(name), marker_outlet(f"{name}-markers", kind)
    live, stamps = rig(name, events={"2": "right"}), even(600)
    for index, value in enumerate(sent):
        markers.push_sample([value], stamps[100 * index + 100])
    live.feed(outlet, DATA[:600], stamps)
    live.until(lambda: len(live.cues) == 3)
    assert live.cues == [(100, "left"), (300, "right"), (500, "feet")]
    assert live.health().n_ignored_markers == 2


@pytest.mark.slow
def test_a_marker_program_may_start_late_and_restart(rig, name):
    outlet = amplifier(name)
    live, stamps = rig(name), even(600)
    live.feed(outlet, DATA[:600], stamps)
    for count in (1, 2):
        markers = marker_outlet(f"{name}-markers")
        live.until_it_reads(markers)
        markers.push_sample(["left"], stamps[100 * count])
        live.until(lambda count=count: len(live.cues) == count)
        del markers
    assert live.cues == [(100, "left"), (200, "left")]


@pytest.mark.slow
def test_a_restarted_source_is_shown_lost_then_resumed_without_bridging(rig, name, decoder, tmp_path, caplog):
    outlet = amplifier(name, source_id=name + "-id")
    live, stamps = rig(name, decoder, record=tmp_path / "run.xdf"), even(2000)
    live.feed(outlet, DATA[:1000], stamps[:1000])
    del outlet
    live.until(lambda: live.source.health.state == "lost")
    outlet = amplifier(name, source_id=name + "-id")
    live.until(outlet.have_consumers)
    live.feed(outlet, DATA[1000:2000], stamps[1000:])  # The stamps alone do not betray the restart.
    assert (live.breaks, live.health().state) == ([1000], "connected")
    assert "is lost" in caplog.text
    assert not np.any((live.decisions.samples >= 1000) & (live.decisions.samples < 1191))

    del outlet
    outlet = amplifier(name, list(reversed(RUN.ch_names)), source_id=name + "-id")
    with pytest.raises(BciStreamError, match="another layout"):
        live.until(outlet.have_consumers)
    live.loop.close()
    again = decoder.predict(read_recording(tmp_path / "run.xdf"))
    np.testing.assert_array_equal(again.probabilities, live.decisions.probabilities)


@pytest.mark.slow
def test_a_silent_source_is_shown_lost_and_its_command_withdrawn(rig, name, decoder):
    outlet = amplifier(name)
    live, commands = rig(name, decoder), listen(f"{name}-commands")
    end = RUN.cues[0].sample + 900
    live.feed(outlet, DATA[:end], even(end))
    given = [command or "none" for command in live.decisions.commands]
    changes = [now for before, now in zip(["none", *given], given, strict=False) if now != before]
    assert changes[-1] == RUN.cues[0].label
    live.until(lambda: live.source.health.state == "lost")
    live.loop.step(0)
    assert [row[0] for row in drain(commands, len(changes) + 1)[0]] == [*changes, "none"]


@pytest.mark.slow
def test_two_streams_of_one_name_are_listed_and_chosen_by_source_id(rig, name):
    outlets = [amplifier(name, source_id=f"{name}'{side}") for side in "ab"]
    with pytest.raises(BciStreamError, match=f"2 streams.*{name}'a on .*{name}'b on"):
        connect(name)
    rig(f"{name}'b").feed(outlets[1], DATA[:200], even(200))
    assert not outlets[0].have_consumers()


@pytest.mark.slow
def test_a_slow_consumer_shows_lag_and_drops_and_catches_up(rig, name, decoder, tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_DELAY", 1.0)
    outlet = amplifier(name)
    live, stamps = rig(name, decoder, record=tmp_path / "run.xdf"), even(6000, local_clock() - 5)
    outlet.push_chunk(DATA[:5000], list(stamps[:5000]))
    wait = lambda *_: time.sleep(0.6)  # noqa: E731
    live.loop.watchers.append(wait)
    live.until(lambda: live.source.health.n_dropped)
    assert live.source.health.lag > 1
    live.loop.watchers.remove(wait)
    live.until(lambda: live.n_samples == 5000)
    live.feed(outlet, DATA[5000:6000], stamps[5000:])
    assert live.decisions.samples[-1] == 5999
    assert live.health().lag < 1
    live.loop.close()
    np.testing.assert_array_equal(read_recording(tmp_path / "run.xdf").data, DATA[:6000])


@pytest.mark.slow
def test_missing_channel_names_can_be_given(rig, name, decoder):
    outlet = amplifier(name, labels=None)
    with pytest.raises(BciStreamError, match=f'stream "{name}" has no channel names.*--channels'):
        rig(name, decoder)
    live = rig(name, decoder, channels=list(reversed(RUN.ch_names)))
    live.feed(outlet, DATA[:600, ::-1], even(600))
    np.testing.assert_array_equal(live.decisions.probabilities, decoder.predict(RUN.crop(0, 600)).probabilities)


@pytest.mark.parametrize(
    ("stated", "given", "factor", "kind"),
    [("volts", None, 1e-6, "float32"), ("microvolts", None, 1e-6, "double64"), ("counts", "0.01", 100, "int32")],
)
@pytest.mark.slow
def test_units_and_offsets_do_not_change_the_decisions(rig, name, decoder, tmp_path, stated, given, factor, kind):
    outlet = amplifier(name, unit=stated, kind=kind)
    live = rig(name, decoder, record=tmp_path / "run.xdf", unit=given)
    live.feed(outlet, (DATA[:600].astype(float) + 5000) * factor, even(600))
    np.testing.assert_allclose(live.samples, DATA[:600] + 5000, atol=0.02)
    np.testing.assert_allclose(live.decisions.probabilities, decoder.predict(RUN.crop(0, 600)).probabilities, atol=0.02)
    live.loop.close()
    np.testing.assert_array_equal(read_recording(tmp_path / "run.xdf").data, live.samples)


@pytest.mark.parametrize(("sfreq", "message"), [(0, "nominal rate 0"), (50, "50 Hz, but the model's bands reach")])
@pytest.mark.slow
def test_a_stream_at_rate_zero_or_too_low_a_rate_is_refused(cli, name, model, sfreq, message):
    outlet = amplifier(name, sfreq=sfreq)
    assert message in cli("run", model, "--stream", name, "--headless", status=2).err
    assert not outlet.have_consumers()


@pytest.mark.slow
def test_outlets_carry_metadata_and_the_time_of_the_last_sample_used(rig, name, decoder):
    outlet = amplifier(name)
    live, stamps = rig(name, decoder), even(600)
    decisions, features = listen(f"{name}-decisions"), listen(f"{name}-features")
    live.feed(outlet, DATA[:600], stamps)
    for inlet, labels, expected in (
        (decisions, ["p_left", "p_right"], live.decisions.probabilities),
        (features, decoder.extractor.feature_names, live.decisions.features),
    ):
        values, times = drain(inlet, len(expected))
        np.testing.assert_allclose(values, expected, rtol=1e-6)
        np.testing.assert_allclose(times, stamps[live.decisions.samples], rtol=0, atol=0.02)
        assert (inlet.info().get_channel_labels(), inlet.info().nominal_srate()) == (labels, 16)
        assert inlet.info().source_id()
