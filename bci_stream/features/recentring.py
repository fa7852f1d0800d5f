"""From covariances to features that mean the same for every cap, person and day, without any label.

Each band's covariance is whitened by its own running mean, which removes the reference and what neighbouring
channels share. The features are then counted from their running means.
"""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.covariance import Covariances
from bci_stream.features.extractor import FeatureExtractor, LenientExtractor
from bci_stream.features.space import Space, has_covariances
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import LANES, double, lane_zeros, load, log2_parts, n_groups, store
from bci_stream.kernels.matrices import inverse_root, multiply

RECENTRED = "recentred"
UNCENTRED = "uncentred"
"""The names of these features, and of the same before their running means are taken off. They rest on the whole run so
far, so they are none of a config's `features`."""
_RIDGE = 0.03
_FLOOR = 0.01
_LIMIT = 2.5
"""Features are natural logarithms, and are clipped here so that an artefact counts for little."""
_REFRESH_HOPS = 16
# Whitened features are near zero on average. That knowledge is worth so many seconds of signal.
_HEAD_START = 5.0
# A power that stays so far from its mean for so many seconds is a new level, as after an electrode was mended.
_FAR = 4.0
_NEW_LEVEL = 5.0
_COVARIANCE = 5


class _State(NamedTuple):
    entries: IntArray
    """(n_bands, n_channels, n_channels): each entry's column in a frame."""
    pairs: IntArray
    seconds: float
    memory: float
    references: FloatArray
    whiteners: FloatArray
    fullness: FloatArray
    """Per band, the mean variance of the whitened reference. The ridge keeps it below 1."""
    centres: FloatArray
    counts: IntArray
    far_for: FloatArray
    spare: FloatArray
    """Five matrices to work in, and the latest covariance. All matrices' rows are padded to whole LANES."""
    features: FloatArray
    diagonals: FloatArray
    """Both are one band's, with room to spare for whole LANES."""


def _matrices(count: int, size: int) -> FloatArray:
    return lane_zeros((count, size, n_groups(size)), np.float64).reshape(count, size, -1)


def _new_state(space: Space, first_column: int, hop_seconds: float, memory: float) -> _State:
    n_covered = len(space.covered)
    n_bands = len(space.bands)
    upper = np.triu_indices(n_covered)
    entries = np.empty((n_covered, n_covered), np.int64)
    entries[upper] = entries.T[upper] = np.arange(len(upper[0]))
    starts = first_column + len(upper[0]) * np.arange(n_bands)
    entries = starts[:, None, None] + entries[np.ix_(space.picks, space.picks)]
    return _State(
        entries=np.ascontiguousarray(entries, np.uint32),
        pairs=np.ascontiguousarray(space.pairs, np.uint32),
        seconds=hop_seconds,
        memory=max(memory / hop_seconds, 1.0) if memory else math.inf,
        references=_matrices(n_bands, len(space.picks)),
        whiteners=_matrices(n_bands, len(space.picks)),
        fullness=np.ones(n_bands),
        centres=np.zeros(space.shape),
        counts=np.zeros(n_bands, np.int64),
        far_for=np.zeros(n_bands),
        spare=_matrices(_COVARIANCE + 1, len(space.picks)),
        features=np.zeros(space.shape[1] + LANES),
        diagonals=np.ones(space.shape[1] + LANES),
    )


class OnlineAligner:
    """Takes the covariances from an extractor's frames. Behind spatial filters, it needs an extractor of its own."""

    def __init__(self, extractor: FeatureExtractor) -> None:
        config = extractor.config
        sfreq = extractor.sfreq
        self.space = space = Space.of(sfreq, extractor.ch_names, config)
        self._own = None
        if has_covariances(config):
            first_column = extractor.columns("covariance")[0]
        else:
            covariance = {"bands": space.bands, "window": extractor.window / sfreq}
            wanted = config.updated(features=["covariance"], covariance=covariance, training={"spatial_filters": 0})
            self._own = LenientExtractor(sfreq, extractor.ch_names, wanted) if config.training.spatial_filters else None
            first_column = 0 if self._own else extractor.append(Covariances, wanted)
        state = _new_state(space, first_column, extractor.hop / sfreq, config.evidence.adaptation)
        self._counts, self._shape, self._size, self._push = state.counts, space.shape, space.size, Bound(_push, state)

    def restart(self) -> None:
        """The running means outlast a gap."""
        if self._own:
            self._own.restart()

    def forget(self) -> None:
        """Begin the running means anew."""
        self._counts[:] = 0

    def push(self, samples: Float32Array, values: Float32Array) -> Float32Array:
        """RECENTRED and UNCENTRED, (2, n_frames, space.size), from samples and the extractor's frames of them."""
        if self._own:
            values = self._own.push(samples).values
        out = np.zeros((2, len(values), *self._shape), np.float32)
        self._push(values, out)
        return out.reshape(2, len(values), self._size)


@kernel
def _push(state: _State, values: Float32Array, out: Float32Array) -> None:
    for frame in range(len(values)):
        for band in range(len(state.entries)):
            power = _take_covariance(state, values[frame], band)
            if power > 1e-20:
                count = state.counts[band]
                # Often at first. Later the bands take turns, so that no hop costs much more than another.
                if count & (count - 1) == 0 if count < _REFRESH_HOPS else (count + band) % _REFRESH_HOPS == 0:
                    _refresh(state, band)
                whitened_power = _whiten(state, band, power)
                # Tyler's estimator: every frame counts alike, however strong it is.
                _follow(state, band, 1 / min(count + 2, state.memory), state.fullness[band] / whitened_power)
                _centre(state, band, out[0, frame, band], out[1, frame, band])


@inline
def _take_covariance(state: _State, values: Float32Array, band: int) -> float:
    """Returns its mean variance."""
    entries = state.entries[band]
    covariance = state.spare[_COVARIANCE]
    size = len(entries)
    power = 0.0
    for a in range(size):
        for b in range(size):
            covariance[a, b] = values[entries[a, b]]
        power += covariance[a, a]
    return float(power / size)


@inline
def _follow(state: _State, band: int, rate: float, scale: float) -> None:
    """Move the reference towards the scaled covariance."""
    references = state.references
    size = state.entries.shape[1]
    for a in range(size):
        for column in range(0, size, LANES):
            kept = load(references, (band, a, column))
            new = load(state.spare, (_COVARIANCE, a, column))
            store(references, (band, a, column), (1 - rate) * kept + (rate * scale) * new)


@inline
def _refresh(state: _State, band: int) -> None:
    """Rescale the reference to a mean variance of 1, and make its inverse square root and the fullness."""
    reference, whitener, ridged = state.references[band], state.whiteners[band], state.spare[0]
    source = reference if state.counts[band] else state.spare[_COVARIANCE]
    size, power, squares = len(reference), 0.0, 0.0
    for a in range(size):
        power += source[a, a] / size
    for a in range(size):
        for b in range(size):
            reference[a, b] = ridged[a, b] = source[a, b] / power
        ridged[a, a] += _RIDGE
    inverse_root(state.spare, 0.99 * _RIDGE, whitener)
    for a in range(size):
        for b in range(size):
            squares += whitener[a, b] ** 2
    state.fullness[band] = 1 - _RIDGE * squares / size


@inline
def _whiten(state: _State, band: int, power: float) -> float:
    """Write the features, which come from W C W, and return its mean variance."""
    whitener, covariance, whitened = state.whiteners[band], state.spare[_COVARIANCE], state.spare[1]
    size, features, diagonals = len(whitener), state.features, state.diagonals
    multiply(covariance, whitener, state.spare[0])
    multiply(whitener, state.spare[0], whitened)
    whitened_power = 1e-12 * power
    mean_log = 0.0
    for a in range(size):
        whitened_power += max(whitened[a, a], 0.0) * (1 / size)
    for a in range(size):
        diagonals[a] = max(whitened[a, a], 0.0) + _FLOOR * whitened_power
        diagonals[size + a] = covariance[a, a] + 1e-9 * power
    for first in range(0, 2 * size, LANES):
        whole, rest = log2_parts(load(diagonals, (first,)))
        store(features, (first,), (double(whole) + double(rest)) * math.log(2))
    for a in range(size):
        mean_log += features[a] * (1 / size)
    for a in range(size):
        features[a] -= mean_log
        diagonals[a] = 1 / math.sqrt(diagonals[a])
    for pair in range(len(state.pairs)):
        column = state.pairs[pair, 0]
        row = state.pairs[pair, 1]
        features[2 * size + pair] = whitened[row, column] * math.sqrt(2) * diagonals[row] * diagonals[column]
    return whitened_power


@inline
def _centre(state: _State, band: int, out: Float32Array, uncentred: Float32Array) -> None:
    centres, count, size = state.centres[band], state.counts[band], state.entries.shape[1]
    features = state.features
    is_far = False
    power_rate = 1 / min(count + 1, state.memory)
    other_rate = 1 / min(count + 1 + _HEAD_START / state.seconds, state.memory)
    for k in range(len(centres)):
        is_power = size <= k < 2 * size
        if count == 0:
            centres[k] = features[k] if is_power else 0.0
        deviation = features[k] - centres[k]
        is_far |= is_power and abs(deviation) > _FAR
        deviation = min(max(deviation, -_LIMIT), _LIMIT)
        out[k] = deviation
        uncentred[k] = centres[k] + deviation
        centres[k] += deviation * (power_rate if is_power else other_rate)
    state.far_for[band] = state.far_for[band] + state.seconds if is_far else 0.0
    state.counts[band] = 0 if state.far_for[band] > _NEW_LEVEL else count + 1
