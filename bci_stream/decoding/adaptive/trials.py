"""Labelled trials as a model keeps them: the features' means over each half second since the cue.

A trial's *print* is how the power of each rhythm rose and fell during it, averaged over the cap. That is a few dozen
numbers, by which a model knows the trial again. It survives rounding, another format, another gain and resampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.decoding.table import FrameTable
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import RHYTHM_BANDS, Space

N_BINS = 12
BIN_SECONDS = 0.5
"""The last bin also takes all that comes later."""
BIN_TIMES = (np.arange(N_BINS) + 0.5) * BIN_SECONDS
N_BANDS = len(RHYTHM_BANDS)
MOST_PRINTS = 10_000  # A model keeps the prints of its latest so many trials.
# Neighbouring bands and bins overlap, so only this share of a print's numbers is independent.
_INDEPENDENT = 0.6
# The chance that two different trials are as alike as this asks.
_CHANCE = 1e-9
# Artefacts make real trials more alike than chance would, so long trials are held to this as well.
_LEAST_CORRELATION = 0.9


@dataclass(frozen=True)
class BinnedTrials:
    means: Float32Array
    """(n_trials, N_BINS, n_features)."""
    counts: IntArray
    """(n_trials, N_BINS): the frames in each bin."""
    labels: IntArray

    @classmethod
    def none(cls, n_features: int) -> "BinnedTrials":
        return cls(np.empty((0, N_BINS, n_features), np.float32), np.empty((0, N_BINS), int), np.empty(0, int))

    @classmethod
    def one(cls, features: Float32Array, times: FloatArray, label: int) -> "BinnedTrials":
        """Bin one trial's frames by their times since the cue."""
        inside = np.minimum(times // BIN_SECONDS, N_BINS - 1) == np.arange(N_BINS)[:, None]
        counts = inside.sum(axis=1)
        means = inside.astype(float) @ features / np.maximum(counts, 1)[:, None]
        return cls(means.astype(np.float32)[None], counts[None], np.array([label]))

    @classmethod
    def of(cls, table: FrameTable, trials: IntArray) -> "BinnedTrials":
        rows = table.rows(trials)
        parts = []
        for own in np.split(rows, np.flatnonzero(np.diff(table.trial[rows])) + 1):
            times = (table.frames.samples[own] - table.frames.cues[own]) / table.sfreq
            parts.append(cls.one(table.frames.sets[RECENTRED][own], times, table.labels[table.trial[own[0]]]))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["BinnedTrials"]) -> "BinnedTrials":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("means", "counts", "labels")))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: slice) -> "BinnedTrials":
        return BinnedTrials(self.means[chosen], self.counts[chosen], self.labels[chosen])

    def pooled(self, course: FloatArray) -> FloatArray:
        """Return the means over time, (n_trials, n_features), weighted by a course as the evidence is."""
        weights = self.counts * course
        return np.asarray(np.einsum("tb,tbf->tf", weights / weights.sum(axis=1, keepdims=True), self.means))


def no_prints() -> FloatArray:
    return np.empty((0, N_BINS, N_BANDS))


def prints_of(trials: BinnedTrials, space: Space) -> FloatArray:
    """Return the trials' prints, (n_trials, N_BINS, N_BANDS), with 0 where a trial has no frame or the space lacks a
    band.
    """
    n_picks = len(space.picks)
    by_band = trials.means.reshape(len(trials), N_BINS, *space.shape)
    powers = by_band[..., n_picks : 2 * n_picks].mean(axis=3, dtype=float)
    placing = np.array([[own == band for band in RHYTHM_BANDS] for own in space.bands], float)
    return np.asarray(powers @ placing)


def with_prints(earlier: FloatArray, later: FloatArray) -> FloatArray:
    return np.concatenate([earlier, later])[-MOST_PRINTS:]


def count_seen(seen: FloatArray, trials: FloatArray) -> int:
    """Return how many of these trials' prints are among those seen."""
    return sum(bool(_is_match(seen, one).any()) for one in trials)


def _is_match(seen: FloatArray, trial: FloatArray) -> BoolArray:
    known = (seen != 0) & (trial != 0)
    first = _pattern(seen, known)
    second = _pattern(np.broadcast_to(trial, seen.shape), known)
    sizes = np.sqrt(np.sum(first**2, axis=(1, 2)) * np.sum(second**2, axis=(1, 2)))
    correlations = np.sum(first * second, axis=(1, 2)) / np.maximum(sizes, 1e-30)
    n_bins = known.any(axis=2).sum(axis=1)
    n_bands = known.any(axis=1).sum(axis=1)
    n_free = np.maximum(_INDEPENDENT * (n_bins - 1) * (n_bands - 1), 1)
    least = scipy.stats.t.isf(_CHANCE, n_free)
    return np.asarray(correlations > np.maximum(least / np.sqrt(least**2 + n_free), _LEAST_CORRELATION))


def _pattern(prints: FloatArray, known: BoolArray) -> FloatArray:
    """Remove what all bands or all bins share, since a drift or an artefact gives that to different trials alike."""
    for axis in (1, 2):
        means = np.sum(prints, axis, where=known, keepdims=True) / np.maximum(known.sum(axis, keepdims=True), 1)
        prints = np.where(known, prints - means, 0)
    return prints
