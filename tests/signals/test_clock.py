"""The clock model, against senders whose true sample times are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.signals.clock import Clock
from bci_stream.signals.timeline import Timeline

SECONDS = 70


@st.composite
def senders(draw):
    """An amplifier that is read in bursts, over a link that is late, stalls and loses samples."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    sfreq = draw(st.sampled_from([125, 256, 500]))
    rate = sfreq * (1 + draw(st.sampled_from([0, 1e-4, -1e-3, 0.004, -0.004])))
    taken = 1000 + np.arange(SECONDS * sfreq) / rate
    size = max(1, round(draw(st.sampled_from([0, 0.03, 0.125, 0.5, 1.0])) * sfreq))
    ends = np.arange(size, len(taken) + 1, size)
    delays = random.exponential(draw(st.sampled_from([0.0005, 0.005, 0.02])), len(ends))
    for stall in draw(st.lists(st.floats(0.1, 1.5), max_size=3)):
        # Not right beside a loss, from which it could not be told.
        delays[round(random.choice([9, 13, 33, 37, 60, 64]) * sfreq / size)] += stall
    sent = np.repeat(np.maximum.accumulate(taken[ends - 1] + delays), size)
    taken = taken[: len(sent)]
    style = draw(st.sampled_from(["on sending", "backwards from sending", "exact"]))
    within = np.arange(len(sent)) % size
    stamps = {
        "on sending": sent + 2e-6 * within,
        "backwards from sending": sent - (size - 1 - within) / sfreq,
        "exact": taken,
    }[style]
    kept, losses = np.ones(len(sent), bool), []
    for around, seconds in zip((20, 45), draw(st.lists(st.floats(0.26, 8), max_size=2)), strict=False):
        first = (around * sfreq + random.integers(sfreq)) // size * size
        n_missing = int(np.ceil(seconds * sfreq / size)) * size
        losses.append((int(kept[:first].sum()), n_missing))
        kept[first : first + n_missing] = False
    offsets = [0, 0, 0, 45.0, -600.0, 1.7e9]
    return SimpleNamespace(
        sfreq=sfreq,
        style=style,
        size=size,
        taken=taken[kept],
        sent=sent[kept],
        stamps=stamps[kept] + draw(st.sampled_from(offsets)),
        losses=losses,
        marker_offset=draw(st.sampled_from(offsets)),
        cues=np.unique([5 * sfreq, *random.choice(np.arange(5 * sfreq, kept.sum() - 5 * sfreq), 8)]),
    )


@settings(max_examples=100)
@given(senders())
@pytest.mark.slow
def test_delay_is_no_break_loss_is_and_cues_land_on_their_samples(sender):
    timeline, losses, placed = Timeline("amplifier", sender.sfreq), [], {}
    waiting = list(sender.cues)
    size = max(sender.size, 4)
    for first in range(0, len(sender.stamps), size):
        arrival = sender.sent[first : first + size][-1] + 0.001
        while waiting and (shown := sender.taken[waiting[0]]) < arrival:
            timeline.add_marker("cues", waiting.pop(0), shown + sender.marker_offset, 0.0, shown + 0.001)
        found = timeline.add_samples(sender.stamps[first : first + size], 0.0, arrival)
        assert not found.jumps
        losses = [loss for loss in losses + found.losses if loss not in found.withdrawn]
        timeline.date_markers()
        placed |= {true: sample for sample, true in timeline.place_markers()}
    assert len(losses) == len(sender.losses)
    for loss, (sample, n_missing) in zip(losses, sender.losses, strict=True):
        assert abs(loss.sample - sample) < 2 * sender.sfreq
        assert abs(loss.n_missing - n_missing) < 0.1 * sender.sfreq + sender.size
    assert set(placed) == set(sender.cues)
    assert max(abs(sender.taken[true] - sender.taken[sample]) for true, sample in placed.items()) < 0.05


@settings(max_examples=20)
@given(senders(), st.lists(st.integers(0, 125 * SECONDS), max_size=40))
@pytest.mark.slow
def test_chunking_changes_nothing(sender, cuts):
    whole, clock = Clock(sender.sfreq).push(sender.stamps), Clock(sender.sfreq)
    parts = [clock.push(part) for part in np.split(sender.stamps, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate([part.times for part in parts]), whole.times)
    assert [loss for part in parts for loss in part.losses] == whole.losses


def test_exact_stamps_show_every_lost_sample_at_once():
    kept = np.flatnonzero(np.random.default_rng(0).random(5000) > 0.02)
    stamps = 50 + kept / 256
    found = Clock(256).push(stamps)
    assert found.losses == [(at + 1, step - 1, 0) for at, step in enumerate(np.diff(kept)) if step > 1]
    np.testing.assert_array_equal(found.times, stamps)


def test_a_stall_that_catches_up_is_withdrawn_and_not_believed_again():
    stamps = np.arange(5000) / 125
    for first in (1000, 3000):
        stamps[first : first + 50] = stamps[first + 50]
    found = Clock(125).push(stamps)
    assert found.losses == found.withdrawn == [(1000, 50, 0)]
    np.testing.assert_allclose(found.times[2000:], np.arange(2000, 5000) / 125)


@pytest.mark.parametrize("jitter", [0, 0.01])
@pytest.mark.parametrize("rate", [128, 200, 249.9, 500])
def test_a_wrong_nominal_rate_is_measured_and_is_no_loss(rate, jitter):
    clock = Clock(250)
    delays = np.repeat(np.random.default_rng(0).exponential(jitter, 1000), 10)
    found = clock.push(np.arange(10_000) / rate + delays)
    assert [loss for loss in found.losses if loss not in found.withdrawn] == found.jumps == []
    assert clock.rate == pytest.approx(rate, rel=1e-3)
    assert clock.sample_at(9000 / rate, 0)[0] == pytest.approx(9000, abs=3)
