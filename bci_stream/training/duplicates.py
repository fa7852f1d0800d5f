"""Finding trials that hold the same signal: copies, cuts of a longer file, and overlapping windows.

Comparing every pair would take quadratic time. So the signs of the signal after each of its peaks make a fingerprint,
and only trials that share one are compared. Both steps work on whitened signals, in which mains and steady rhythms,
which any two trials have in common, count for little.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal
from scipy.cluster.hierarchy import DisjointSet

from bci_stream.arrays import BoolArray, FloatArray, IntArray

_N_BITS = 32  # A fingerprint holds the signs of so many values.
_PEAK_WIDTH = 17  # A peak is the largest value among so many samples.
_ORDER = 8  # The order of the autoregressive filter that whitens the signal.
_RHYTHMS = (7.0, 30.0)  # In hertz.
_RHYTHM_STEP = 0.02  # In seconds. Values of the rhythms that lie so far apart are about independent.
_FILTER = 0.5  # The band filter is so many seconds long.
_FLAT = 0.1  # A constant stretch of so many seconds counts as flat.
_SAME_SIGNAL = 0.8  # Duplicates' signs correlate at least this much over the whole band,
_SAME_RHYTHMS = 0.6  # or this much in the rhythms.
_MARGIN = 0.3  # That must also exceed by this much how a trial correlates with itself a moment later.
_MOST_MISSES = 4
"""A trial is given up after so many comparisons that found nothing."""


@dataclass(frozen=True)
class Places:
    """Says where each trial lies.

    Those that share samples have one `source`, in which they run from `start` to `stop`.
    """

    source: IntArray
    """The number of the source's first trial."""
    start: IntArray
    stop: IntArray

    def __getitem__(self, trials: IntArray) -> "Places":
        _, first, groups = np.unique(self.source[trials], return_index=True, return_inverse=True)
        return Places(first[groups], self.start[trials], self.stop[trials])

    @property
    def order(self) -> IntArray:
        """The trials as given, but with those of a source together and in the order of their recording."""
        return np.lexsort((self.start, self.source))

    @property
    def n_sharing(self) -> int:
        return int(np.sum(np.bincount(self.source)[self.source] > 1))

    def _on_one_line(self) -> tuple[IntArray, IntArray]:
        offsets = self.source * (self.stop.max() - self.start.min() + 1)
        return offsets + self.start, offsets + self.stop

    def touching(self, chosen: BoolArray) -> BoolArray:
        """Return the chosen trials, and all that share a sample with one."""
        start, stop = self._on_one_line()
        begun = np.searchsorted(np.sort(start[chosen]), stop)
        ended = np.searchsorted(np.sort(stop[chosen]), start, "right")
        return np.asarray(begun > ended)

    def apart(self, trials: IntArray) -> IntArray:
        """Return those of these trials that are left when each gives way to an earlier one that it overlaps, in
        `order`.
        """
        start, stop = self._on_one_line()
        kept: list[int] = []
        for trial in trials[np.argsort(start[trials], kind="stable")]:
            if not kept or start[trial] >= stop[kept[-1]]:
                kept.append(trial)
        return np.array(kept, int)


class _View(NamedTuple):
    """Holds all trials end to end, filtered in one way: (n_channels, n_samples), with 0 where nothing is known."""

    values: FloatArray
    step: int
    """Values that lie so many samples apart are about independent."""
    shortest: int
    """The least overlap that counts."""
    least_match: float
    """From this correlation of signs on, two trials are duplicates."""


def find_places(trials: Sequence[FloatArray], sfreq: float) -> Places:
    """Find the trials that share samples. Each trial is (n_samples, n_channels). A few channels are enough."""
    lengths = np.array([len(trial) for trial in trials])
    edges = np.append(0, np.cumsum(lengths))
    groups = DisjointSet(range(len(trials)))
    start = np.zeros(len(trials), int)
    for view in _views(trials, sfreq):
        misses: Counter[int] = Counter()
        for first, second, shift in _candidates(view, edges):
            if groups.connected(first, second) or min(misses[first], misses[second]) >= _MOST_MISSES:
                continue
            one, other = (view.values[:, edges[trial] : edges[trial + 1]] for trial in (first, second))
            if not _is_same(one[:, max(shift, 0) :], other[:, max(-shift, 0) :], view):
                misses.update((first, second))
                continue
            if groups.subset_size(first) < groups.subset_size(second):
                first, second, shift = second, first, -shift
            start[list(groups.subset(second))] += start[first] + shift - start[second]
            groups.merge(first, second)
    everything = np.arange(len(trials))
    return Places(np.array([groups[trial] for trial in range(len(trials))]), start, start + lengths)[everything]


def _views(trials: Sequence[FloatArray], sfreq: float) -> Iterator[_View]:
    """Yield the trials filtered in two ways.

    The whole band survives rounding and any scale; the rhythms also survive filters, resampling and a reference.
    """
    if (slopes := _slopes(trials, sfreq)).any():
        covariances = [np.vdot(slopes[:, lag:], slopes[:, : slopes.shape[1] - lag]) for lag in range(_ORDER + 1)]
        ridged = np.array([1.0001 * covariances[0], *covariances[1:-1]], float)
        predictor = linalg.solve_toeplitz(ridged, np.array(covariances[1:], float))
        yield _View(_filtered(slopes, np.append(1, -predictor)), 1, max(48, round(sfreq / 4)), _SAME_SIGNAL)

    slopes = _slopes([np.diff(trial, axis=1) for trial in trials], sfreq) if len(slopes) > 1 else slopes
    n_taps = round(_FILTER * sfreq) | 1
    if sfreq > 2 * _RHYTHMS[1] and slopes.shape[1] > n_taps and slopes.any():
        frequencies, power = signal.welch(slopes, sfreq, nperseg=n_taps - 1, noverlap=0, detrend=False)
        inside = (frequencies >= _RHYTHMS[0]) & (frequencies <= _RHYTHMS[1])
        power = power.mean(axis=0)
        gains = inside / np.sqrt(np.maximum(power, np.median(power[inside]) / 10))
        taps = signal.firwin2(n_taps, np.linspace(0, 1, len(gains)), gains / gains.max(), window="hann")
        yield _View(_filtered(slopes, taps), round(_RHYTHM_STEP * sfreq), round(sfreq), _SAME_RHYTHMS)


def _slopes(trials: Sequence[FloatArray], sfreq: float) -> FloatArray:
    """Return the steps between samples, in units of each trial's typical one.

    A trial's first is 0, as are unknown ones.
    """
    parts = []
    for trial in trials:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(trial.T, prepend=np.nan)
        steps = np.where(is_finite := np.isfinite(steps), steps, 0)
        typical = np.abs(steps).sum(axis=1, keepdims=True) / np.maximum(np.count_nonzero(steps, 1, keepdims=True), 1)
        steps = np.clip(steps / np.maximum(typical, 1e-30), -10, 10).astype(np.float32)
        # A step of 0 that is no part of a flat stretch is known.
        is_lively = ndimage.maximum_filter1d(steps != 0, max(round(_FLAT * sfreq), 8), mode="constant")
        parts.append(np.where(is_lively & is_finite & (steps == 0), np.float32(1e-6), steps))
    return np.concatenate(parts, axis=1)


def _filtered(slopes: FloatArray, taps: FloatArray) -> FloatArray:
    values = signal.oaconvolve(slopes, taps[None].astype(np.float32), "same", axes=1)
    return np.asarray(values * ndimage.minimum_filter1d(slopes != 0, len(taps), mode="constant"))


def _candidates(view: _View, edges: IntArray) -> list[tuple[int, int, int]]:
    """Return pairs of trials, with where in the first the second begins.

    Those with the most fingerprints in common come first.
    """
    prints = []
    places = []
    for channel, values in enumerate(view.values):
        sizes = np.abs(values)
        is_peak = (sizes > 0) & (sizes == ndimage.maximum_filter1d(sizes, max(_PEAK_WIDTH, 3 * view.step)))
        peaks = np.flatnonzero(is_peak[: max(len(values) - _N_BITS * view.step, 0)])
        after = values[peaks[:, None] + view.step * np.arange(1, _N_BITS + 1)] * np.sign(values[peaks, None])
        is_whole = after.all(axis=1)
        prints.append((after[is_whole] > 0) @ 2 ** np.arange(_N_BITS, dtype=np.int64) + (channel << _N_BITS))
        places.append(peaks[is_whole])
    order = np.argsort(np.concatenate(prints), kind="stable")
    at = np.concatenate(places)[order]
    repeats = np.flatnonzero(np.diff(np.concatenate(prints)[order]) == 0)
    trial = np.searchsorted(edges, at, "right") - 1
    within = at - edges[trial]
    found = np.column_stack([trial[repeats], trial[repeats + 1], within[repeats] - within[repeats + 1]])
    return [pair for pair, _ in Counter(map(tuple, found.tolist())).most_common()]


def _is_same(one: FloatArray, other: FloatArray, view: _View) -> bool:
    """Return whether two stretches match far better than one matches itself a moment later, as rhythms do."""
    length = min(one.shape[1], other.shape[1])
    known = (one[:, :length] != 0) & (other[:, :length] != 0)
    if known.any(axis=0).sum() < view.shortest:
        return False
    first, second = (np.sign(values[:, :length][known]) for values in (one, other))
    first = first - first.mean()
    second = second - second.mean()
    if (match := abs(first @ second) / len(first)) < view.least_match:
        return False
    lags = range(2 * view.step, _N_BITS * view.step, max(view.step // 2, 1))
    return bool(match > _MARGIN + max(abs(first[lag:] @ first[:-lag]) for lag in lags) / len(first))
