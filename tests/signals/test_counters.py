"""Packet counters against the stamps, and senders that are slower than their stamps say."""

import numpy as np
import pytest

from bci_stream.signals.packets import LossFinder
from bci_stream.signals.timeline import Timeline

SFREQ = 250


def found(counter, lost=(), burst=1, jitter=0.0, stall=None):
    """The losses by row, for samples that are stamped as their burst arrives."""
    numbers, random = np.delete(np.arange(40 * SFREQ), list(lost)), np.random.default_rng(0)
    arrivals = (numbers // burst + 1) * burst / SFREQ + random.exponential(jitter, 40 * SFREQ)[numbers // burst]
    if stall:
        arrivals[(arrivals > stall[0]) & (arrivals < stall[1])] = stall[1]
    arrivals, finder = 1.7e9 + np.maximum.accumulate(arrivals), LossFinder(SFREQ)
    chunks = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(arrivals)) + 1)
    values = counter(numbers).astype(float)
    missing = np.concatenate([finder.push(values[rows], arrivals[rows]) for rows in chunks])
    return {int(row): missing[row] for row in np.flatnonzero(missing)}


LINKS = pytest.mark.parametrize(("burst", "jitter"), [(1, 0.0), (4, 0.003), (120, 0.01)])


@LINKS
@pytest.mark.parametrize("n_lost", [1, 13, 255, 300, 525, 2000])
def test_a_loss_has_its_true_length_however_many_rounds_it_took(burst, jitter, n_lost):
    assert found(lambda n: n % 256, range(3100, 3100 + n_lost), burst, jitter) == {3100: n_lost}


def test_a_dropout_before_the_counter_has_gone_round_is_timed():
    assert found(lambda n: n % 256, range(100, 700)) == {100: 600}


@LINKS
@pytest.mark.parametrize(
    "counter",
    [lambda n: n // 16 * 256 + n // 4 % 256, lambda n: np.where(n % 201, 100 + (n % 201 + 1) // 2, 0), lambda n: 0 * n],
    ids=["athena", "ganglion 2", "none"],
)
def test_a_counter_that_is_not_understood_gives_no_losses(counter, burst, jitter):
    assert found(counter, (), burst, jitter) == {}


def test_a_stall_is_no_loss():
    assert found(lambda n: n % 256, stall=(10, 13)) == {}


def cue_errors(slowness, late_spell=0.0):
    """In seconds, for a sender that counts its stamps, with a cue on the LSL clock every second."""
    timeline, random, errors = Timeline("amplifier", SFREQ), np.random.default_rng(0), []
    for first in range(0, 90 * SFREQ, 10):
        numbers = first + np.arange(10)
        taken = 1000 + numbers[-1] / SFREQ / (1 - slowness)
        delay = 0.005 + random.exponential(0.01) + late_spell * (1040 < taken < 1045)
        timeline.add_samples(1000 + numbers / SFREQ, 0.0, taken + delay)
        if first % SFREQ == 0:
            timeline.add_marker("cues", numbers[-1], taken, 0.0, taken + 0.002)
        timeline.date_markers()
        errors += [(sample - true) / SFREQ for sample, true in timeline.place_markers()]
    assert len(errors) > 85
    return np.abs(errors)


@pytest.mark.parametrize("slowness", [-0.019, -0.01, 0, 0.002, 0.01, 0.019])
def test_cues_stay_in_place_when_the_amplifier_runs_off_its_rate(slowness, caplog):
    assert cue_errors(slowness).max() < 0.05
    assert not caplog.text


def test_a_late_spell_is_not_taken_for_a_slow_amplifier():
    assert cue_errors(0, late_spell=0.3).max() < 0.01


def test_a_much_slower_amplifier_is_named(caplog):
    cue_errors(0.03)
    assert "3.0% fewer samples" in caplog.text
