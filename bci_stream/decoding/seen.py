"""Knowing again the trials that a model has learned from, also in a copy of their recording.

A trial's *print* is how the power of each rhythm rose and fell during it, averaged over the cap. That is a few dozen
numbers, and survives rounding, another format, another gain and resampling.
"""

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, FloatArray
from bci_stream.decoding.adaptive.trials import N_BINS, BinnedTrials
from bci_stream.features.space import RHYTHM_BANDS, Space

N_BANDS = len(RHYTHM_BANDS)
MOST_PRINTS = 10_000
# Neighbouring bands and bins overlap, so only this share of a print's numbers is independent.
_INDEPENDENT = 0.6
# The chance that two different trials are as alike as this asks.
_CHANCE = 1e-9
# Artefacts make real trials more alike than chance would, so long trials are held to this as well.
_LEAST_CORRELATION = 0.9


def no_prints() -> FloatArray:
    return np.empty((0, N_BINS, N_BANDS))


def prints_of(trials: BinnedTrials, space: Space) -> FloatArray:
    """(n_trials, N_BINS, N_BANDS), with 0 where a trial has no frame, or the space lacks a band."""
    n_picks = len(space.picks)
    by_band = trials.means.reshape(len(trials), N_BINS, *space.shape)
    powers = by_band[..., n_picks : 2 * n_picks].mean(axis=3, dtype=float)
    placing = np.array([[own == band for band in RHYTHM_BANDS] for own in space.bands], float)
    return np.asarray(powers @ placing)


def with_prints(earlier: FloatArray, later: FloatArray) -> FloatArray:
    return np.concatenate([earlier, later])[-MOST_PRINTS:]


def count_seen(seen: FloatArray, trials: FloatArray) -> int:
    """How many of these trials' prints are among those seen."""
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
    """Without what all bands or all bins share, which a drift or an artefact gives to different trials alike."""
    for axis in (1, 2):
        means = np.sum(prints, axis, where=known, keepdims=True) / np.maximum(known.sum(axis, keepdims=True), 1)
        prints = np.where(known, prints - means, 0)
    return prints
