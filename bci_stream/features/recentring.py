"""From covariances to features that mean the same for every cap, person and day, without any label.

Each band's covariance is whitened by its own running mean, which removes the reference and what neighbouring
channels share. The features are then counted from their running means.
"""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.space import Space, has_covariances
from bci_stream.kernels import Bound, inline, reordering_kernel
from bci_stream.kernels.matrices import diagonalise

RECENTRED, UNCENTRED = "recentred", "uncentred"
"""The names of these features, and of the same before their running means are taken off. They rest on the whole run so
far, so they are none of a config's `features`."""
_RIDGE, _FLOOR = 0.03, 0.01
_LIMIT = 2.5
"""Features are natural logarithms, and are clipped here so that an artefact counts for little."""
_REFRESH_HOPS = 16
# Whitened features are near zero on average. That knowledge is worth so many seconds of signal.
_HEAD_START = 5.0
# A power that stays so far from its mean for so many seconds is a new level, as after an electrode was mended.
_FAR, _NEW_LEVEL = 4.0, 5.0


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


class Recentrer:
    """Takes the covariances from an extractor's frames, or computes them at the same frames if those hold none."""

    def __init__(self, extractor: FeatureExtractor) -> None:
        config, sfreq = extractor.config, extractor.sfreq
        self.space = space = Space.of(sfreq, extractor.ch_names, config)
        self._own = None
        if not has_covariances(config):
            covariance = {"bands": space.bands, "window": extractor.window / sfreq}
            config = config.updated(features=["covariance"], covariance=covariance, training={"spatial_filters": 0})
            self._own = FeatureExtractor(sfreq, extractor.ch_names, config)
        first_column = (self._own or extractor).columns("covariance")[0]
        hop_seconds, memory = extractor.hop / sfreq, config.evidence.adaptation
        n_covered, n_bands = len(space.covered), len(space.bands)
        upper = np.triu_indices(n_covered)
        entries = np.empty((n_covered, n_covered), np.int64)
        entries[upper] = entries.T[upper] = np.arange(len(upper[0]))
        starts = first_column + len(upper[0]) * np.arange(n_bands)
        entries = starts[:, None, None] + entries[np.ix_(space.picks, space.picks)]
        state = _State(
            entries=np.ascontiguousarray(entries),
            pairs=np.ascontiguousarray(space.pairs),
            seconds=hop_seconds,
            memory=max(memory / hop_seconds, 1.0) if memory else math.inf,
            references=np.zeros(entries.shape),
            whiteners=np.zeros(entries.shape),
            fullness=np.ones(n_bands),
            centres=np.zeros(space.shape),
            counts=np.zeros(n_bands, np.int64),
            far_for=np.zeros(n_bands),
        )
        self._counts = state.counts
        self._shape, self._size, self._push = space.shape, space.size, Bound(_push, state)
        self._push(np.empty((0, 1), np.float32), np.empty((2, 0, *space.shape), np.float32))  # Loads the kernel.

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


@reordering_kernel
def _push(state: _State, values: Float32Array, out: Float32Array) -> None:
    n_bands, size = state.entries.shape[:2]
    covariance, product = np.empty((size, size)), np.empty((size, size))
    variances, features = np.empty(size), np.empty(out.shape[3])
    for frame in range(len(values)):
        for band in range(n_bands):
            power = 0.0
            for a in range(size):
                for b in range(size):
                    covariance[a, b] = values[frame, state.entries[band, a, b]]
                power += covariance[a, a] / size
            if not power > 1e-20:
                continue
            reference, whitener, count = state.references[band], state.whiteners[band], state.counts[band]
            if count == 0:
                for a in range(size):
                    for b in range(size):
                        reference[a, b] = covariance[a, b]
            # Often at first. Later the bands take turns, so that no hop costs much more than another.
            if count & (count - 1) == 0 if count < _REFRESH_HOPS else (count + band) % _REFRESH_HOPS == 0:
                state.fullness[band] = _refresh(reference, whitener, product)

            whitened_power = 1e-12 * power
            for a in range(size):
                for b in range(size):
                    product[a, b] = _dot(whitener, a, covariance, b)
                variances[a] = max(_dot(product, a, whitener, a), 0.0)
                whitened_power += variances[a] / size
            mean_log = 0.0
            for a in range(size):
                variances[a] += _FLOOR * whitened_power
                features[a] = math.log(variances[a])
                features[size + a] = math.log(covariance[a, a] + 1e-9 * power)
                mean_log += features[a] / size
            for a in range(size):
                features[a] -= mean_log
            for pair in range(len(state.pairs)):
                a, b = state.pairs[pair, 0], state.pairs[pair, 1]
                features[2 * size + pair] = _dot(product, a, whitener, b) * math.sqrt(2 / (variances[a] * variances[b]))

            # Tyler's estimator: every frame counts alike, however strong it is.
            rate, scale = 1 / min(count + 2, state.memory), state.fullness[band] / whitened_power
            for a in range(size):
                for b in range(size):
                    reference[a, b] += rate * (scale * covariance[a, b] - reference[a, b])
            _centre(state, band, features, out[0, frame, band], out[1, frame, band])


@inline
def _dot(first: FloatArray, row: int, second: FloatArray, other_row: int) -> float:
    total = 0.0
    for k in range(first.shape[1]):
        total += first[row, k] * second[other_row, k]
    return total


@inline
def _refresh(reference: FloatArray, whitener: FloatArray, vectors: FloatArray) -> float:
    """Rescale the reference to a mean variance of 1, make its inverse square root, and return the fullness."""
    size, power = len(reference), 0.0
    ridged, roots = np.empty((size, size)), np.empty(size)
    for a in range(size):
        power += reference[a, a] / size
    for a in range(size):
        for b in range(size):
            reference[a, b] = ridged[a, b] = reference[a, b] / power
        ridged[a, a] += _RIDGE
    diagonalise(ridged, vectors)
    fullness = 0.0
    for k in range(size):
        variance = max(ridged[k, k], _RIDGE)
        roots[k] = 1 / math.sqrt(variance)
        fullness += (1 - _RIDGE / variance) / size
    for a in range(size):
        for b in range(size):
            total = 0.0
            for k in range(size):
                total += vectors[a, k] * roots[k] * vectors[b, k]
            whitener[a, b] = total
    return fullness


@inline
def _centre(state: _State, band: int, features: FloatArray, out: Float32Array, uncentred: Float32Array) -> None:
    centres, count, size = state.centres[band], state.counts[band], state.entries.shape[1]
    is_far = False
    for k in range(len(features)):
        is_power = size <= k < 2 * size
        if count == 0:
            centres[k] = features[k] if is_power else 0.0
        deviation = features[k] - centres[k]
        is_far |= is_power and abs(deviation) > _FAR
        deviation = min(max(deviation, -_LIMIT), _LIMIT)
        out[k], uncentred[k] = deviation, centres[k] + deviation
        centres[k] += deviation / min(count + 1 + (0 if is_power else _HEAD_START / state.seconds), state.memory)
    state.far_for[band] = state.far_for[band] + state.seconds if is_far else 0.0
    state.counts[band] = 0 if state.far_for[band] > _NEW_LEVEL else count + 1
