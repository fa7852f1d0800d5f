"""Resampling, filling and packet counters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.signals.filling import Filler
from bci_stream.signals.packets import PacketCounter
from bci_stream.signals.resampling import Resampler

RATES = [(500, 160), (250, 256), (125, 256), (173.61, 250), (2048, 128), (30_000, 160)]


@pytest.mark.parametrize(("sfreq", "target"), RATES)
def test_a_rhythm_on_a_large_offset_comes_out_delayed_and_nothing_aliases(sfreq, target):
    times, slower = np.arange(round(4 * sfreq)) / sfreq, min(sfreq, target)
    above = 20 * np.sin(2 * np.pi * 0.7 * target * times) * (sfreq > 2 * target)
    signal = 5000 + 20 * np.sin(2 * np.pi * 24 * times) + above
    out = Resampler(sfreq, target).push(signal[:, None].astype("f4"))[:, 0]
    assert len(out) == pytest.approx(4 * target, abs=1)
    expected = 5000 + 20 * np.sin(2 * np.pi * 24 * (np.arange(len(out)) / target - 8 / slower))
    np.testing.assert_allclose(out[target:], expected[target:], atol=0.1, rtol=0)


@given(st.sampled_from(RATES[:5]), st.lists(st.integers(0, 900), max_size=30))
def test_resampling_never_looks_ahead_and_ignores_chunking(rates, cuts):
    signal = np.random.default_rng(0).normal(size=(900, 3)).astype("f4")
    resampler, parts, n_in = Resampler(*rates), [], 0
    for chunk in np.split(signal, sorted(cuts)):
        first = sum(map(len, parts))
        parts.append(resampler.push(chunk))
        used = resampler.input_indices(first + np.arange(len(parts[-1])))
        assert np.all((used >= n_in) & (used < n_in + len(chunk)))
        n_in += len(chunk)
    assert np.concatenate(parts).tobytes() == Resampler(*rates).push(signal).tobytes()


@given(st.lists(st.integers(0, 200), max_size=30), st.integers(0, 100))
def test_filling_holds_the_last_value_for_a_few_samples_only(cuts, seed):
    random = np.random.default_rng(seed)
    signal = np.where(random.random((200, 2)) < 0.5, np.nan, random.normal(size=(200, 2))).astype("f4")
    expected = signal.copy()
    for row, column in np.argwhere(np.isnan(signal)):
        known = [value for value in signal[max(row - 3, 0) : row, column] if np.isfinite(value)]
        expected[row, column] = known[-1] if known else np.nan
    filler = Filler(2, 3)
    np.testing.assert_array_equal(np.concatenate([filler.push(x) for x in np.split(signal, sorted(cuts))]), expected)
    assert filler.n_filled == np.any(np.isnan(signal) & ~np.isnan(expected), axis=1).sum()


@pytest.mark.parametrize(
    "counter",
    [lambda n: n % 256, lambda n: 2 * n % 256, lambda n: n // 2 % 100 + 101, lambda n: n // 12],
    ids=["cyton", "daisy", "ganglion", "muse"],
)
def test_each_kind_of_packet_counter_tells_what_is_missing(counter):
    kept = np.delete(np.arange(1200), [*range(360, 384), *range(756, 804)])
    missing = PacketCounter().push(counter(kept).astype(float))
    assert {int(at): missing[at] for at in np.flatnonzero(missing)} == {360: 24, 732: 48}
