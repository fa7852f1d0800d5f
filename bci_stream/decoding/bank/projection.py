"""From a feature set's values to what a classifier sees. For covariances, that is CSP and then the tangent space."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.table import FrameTable
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import LANES, double, lane, load, store
from bci_stream.kernels.matrices import diagonalise, dot

# The share of the mean variance that is added to every direction before the matrix logarithm.
_LOG_RIDGE = 0.01
_BATCH = 256  # So many frames are projected at a time, which bounds the memory.
# The share of the mean variance that is added to every direction.
_CSP_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class Projection:
    """Maps a feature set to what a classifier sees.

    For covariances, `filters` (n_bands, k, n_channels) whiten each band's mean.
    """

    filters: FloatArray | None = None

    @cached_property
    def _project(self) -> Bound:
        assert self.filters is not None
        return Bound(_tangent_vectors, _quadratic_forms(self.filters))

    def __call__(self, values: Float32Array, rows: IntArray | None = None) -> FloatArray:
        """Return the projected features, (n_frames, n_features), of all frames or of the given rows."""
        if self.filters is None:
            return (values if rows is None else values[rows]).astype(float, order="C")
        if rows is not None:
            return np.concatenate([self(values[part]) for part in np.array_split(rows, len(rows) // _BATCH + 1)])
        n_bands, size, _ = self.filters.shape
        out = np.empty((len(values), n_bands * size * (size + 1) // 2))
        self._project(np.ascontiguousarray(values, np.float32), np.empty((2, size, size, LANES)), out)
        return out


def _quadratic_forms(filters: FloatArray) -> FloatArray:
    """Return, for each band, the linear map from the upper triangle of C to that of F C F'."""
    (a, b) = np.triu_indices(filters.shape[1])
    (i, j) = np.triu_indices(filters.shape[2])
    first = filters[:, a]
    second = filters[:, b]
    forms = first[..., i] * second[..., j] + first[..., j] * second[..., i]
    return np.ascontiguousarray(forms * np.where(i == j, 0.5, 1))


@kernel
def _tangent_vectors(forms: FloatArray, values: Float32Array, spare: FloatArray, out: FloatArray) -> None:
    """Write the upper triangle of log(F C F' + ridge), with the off-diagonal entries times sqrt(2).

    A lane takes a band.
    """
    n_bands, n_out, n_in = forms.shape
    matrix = spare[0]
    vectors = spare[1]
    size = spare.shape[1]
    for frame in range(len(values)):
        for first in range(0, n_bands, LANES):
            n_lanes = min(LANES, n_bands - first)
            entry = 0
            for a in range(size):
                for b in range(a, size):
                    store(matrix, (a, b), 0.0)
                    for band in range(first, first + n_lanes):
                        matrix[a, b, band - first] = dot(forms[band, entry], values[frame, band * n_in :])
                    entry += 1
            for a in range(size):
                for b in range(a):
                    store(matrix, (a, b), load(matrix, (b, a)))
            diagonalise(matrix, vectors)
            for a in range(size):
                for position in range(n_lanes):
                    matrix[a, a, position] = math.log(max(matrix[a, a, position], 0.0) + _LOG_RIDGE)
            entry = first * n_out
            for a in range(size):
                for b in range(a, size):
                    total = double(0.0)
                    for k in range(size):
                        total += load(vectors, (a, k)) * load(matrix, (k, k)) * load(vectors, (b, k))
                    for position in range(n_lanes):
                        out[frame, entry + position * n_out] = lane(total, position) * (1 if a == b else math.sqrt(2))
                    entry += 1


class ProjectionFitter:
    """Fits a feature set's projection to any subset of these trials, whose covariances it computes only once."""

    def __init__(self, table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> None:
        self._trials = trials
        self._labels = table.labels[trials]
        self._n_filters = config.covariance.components * table.n_classes
        n_bands = len(config.covariance.bands)
        self._covariances = list(trial_covariances(table, n_bands, trials)) if feature_set == "covariance" else []

    def fit(self, trials: IntArray) -> Projection:
        if not self._covariances:
            return Projection()
        chosen = np.isin(self._trials, trials)
        filters = [self._filters(band[chosen], self._labels[chosen]) for band in self._covariances]
        return Projection(np.array(filters))

    def _filters(self, covariances: FloatArray, labels: IntArray) -> FloatArray:
        spatial: FloatArray = np.eye(covariances.shape[1])
        if self._n_filters < len(spatial):
            spatial = common_spatial_patterns(covariances, labels, self._n_filters)
        mean_log = _function_of(_ridged(spatial @ covariances @ spatial.T, 1e-4), np.log).mean(axis=0)
        return np.asarray(_function_of(-mean_log / 2, np.exp) @ spatial)


def _function_of(matrices: FloatArray, function: np.ufunc) -> FloatArray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def trial_covariances(table: FrameTable, n_bands: int, trials: IntArray) -> FloatArray:
    """Return each trial's mean matrices, (n_bands, n_trials, n_channels, n_channels)."""
    values = table.frames.sets["covariance"]
    n_channels = math.isqrt(2 * values.shape[1] // n_bands)
    first, second = np.triu_indices(n_channels)
    matrices = np.empty((n_bands, len(trials), n_channels, n_channels))
    for index, trial in enumerate(trials):
        rows = np.flatnonzero(table.trial == trial)
        weights = table.onset(table.steps(rows), "covariance")
        means = (weights @ values[rows[0] : rows[-1] + 1] / weights.sum()).reshape(n_bands, -1)
        matrices[:, index, first, second] = matrices[:, index, second, first] = means
    return matrices


def _ridged(matrices: FloatArray, share: float) -> FloatArray:
    variance = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / matrices.shape[1]
    return np.asarray(matrices + (share * variance + 1e-20) * np.eye(matrices.shape[1]))


def common_spatial_patterns(covariances: FloatArray, labels: IntArray, n_filters: int) -> FloatArray:
    """Return the CSP filters, (n_filters, n_channels).

    Each trial is scaled to the same power, so that none dominates.
    """
    ridged = _ridged(covariances, _CSP_RIDGE)
    classes = np.unique(labels)
    ridged /= np.trace(ridged, axis1=1, axis2=2)[:, None, None]
    if len(classes) == 2:  # The same as by pyRiemann, which takes a second to import.
        first, second = (ridged[labels == label].mean(axis=0) for label in classes)
        values, vectors = linalg.eigh(second, first + second)
        return np.asarray(vectors[:, np.argsort(np.abs(values - 0.5))[::-1][:n_filters]].T)
    from pyriemann.spatialfilters import CSP

    return np.asarray(CSP(n_filters, metric="euclid").fit(ridged, labels).filters_).real
