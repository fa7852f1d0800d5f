"""From a frame's columns to what a classifier sees. For covariances that is CSP, then the tangent space."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.scorers.common import dot
from bci_stream.decoding.table import FrameTable
from bci_stream.kernels import inline, kernel

# Shares of the mean variance that are added to every direction: for CSP, and before the matrix logarithm.
_CSP_RIDGE, _LOG_RIDGE = 0.02, 0.01


@dataclass(frozen=True)
class Projection:
    """`filters`, (n_bands, k, n_channels), whiten each band's mean covariance; None for other features."""

    columns: IntArray
    filters: FloatArray | None = None

    @cached_property
    def _forms(self) -> FloatArray:
        assert self.filters is not None
        return _quadratic_forms(self.filters)

    def apply(self, values: Float32Array, rows: IntArray | None = None) -> FloatArray:
        """(n_frames, n_features) for all frames, or for the given rows."""
        if self.filters is None:
            chosen = values.take(self.columns, axis=1) if rows is None else values[np.ix_(rows, self.columns)]
            return chosen.astype(float, order="C")
        rows = np.arange(len(values)) if rows is None else rows
        return _tangent_vectors(values, rows, self.columns[0], self._forms, self.filters.shape[1])


def import_fitting_libraries(config: Config) -> None:
    """pyRiemann is slow to import, so that waits until it is needed. But workers must not each import it anew."""
    if "covariance" in config.features:
        import_module("pyriemann.spatialfilters")


class ProjectionFitter:
    """Fits a feature set's projection to any subset of these trials, whose covariances it computes only once."""

    def __init__(self, table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> None:
        self._columns, self._trials, self._labels = table.columns[feature_set], trials, table.labels[trials]
        self._n_filters = config.covariance.components * table.n_classes
        bands = np.split(self._columns, len(config.covariance.bands)) if feature_set == "covariance" else []
        self._covariances = [trial_covariances(table, band, trials) for band in bands]

    def fit(self, trials: IntArray) -> Projection:
        if not self._covariances:
            return Projection(self._columns)
        chosen = np.isin(self._trials, trials)
        filters = [self._filters(band[chosen], self._labels[chosen]) for band in self._covariances]
        return Projection(self._columns, np.array(filters))

    def _filters(self, covariances: FloatArray, labels: IntArray) -> FloatArray:
        from pyriemann.geometry.base import invsqrtm
        from pyriemann.geometry.mean import mean_logeuclid

        spatial: FloatArray = np.eye(covariances.shape[1])
        if self._n_filters < len(spatial):
            spatial = common_spatial_patterns(covariances, labels, self._n_filters)
        reference = mean_logeuclid(_ridged(spatial @ covariances @ spatial.T, 1e-4))
        return np.asarray(invsqrtm(reference) @ spatial)


def trial_covariances(table: FrameTable, columns: IntArray, trials: IntArray) -> FloatArray:
    """Each trial's mean matrix, (n_trials, n_channels, n_channels), from one band's columns."""
    n_channels = math.isqrt(2 * len(columns))
    upper = np.triu_indices(n_channels)
    matrices = np.empty((len(trials), n_channels, n_channels))
    for matrix, trial in zip(matrices, trials, strict=True):
        rows = np.flatnonzero(table.trial == trial)
        weights = table.onset(table.steps(rows), "covariance")
        # A trial's rows and a band's columns are both contiguous.
        block = table.values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        matrix[upper] = matrix.T[upper] = weights @ block / weights.sum()
    return matrices


def _ridged(matrices: FloatArray, share: float) -> FloatArray:
    variance = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / matrices.shape[1]
    return np.asarray(matrices + (share * variance + 1e-20) * np.eye(matrices.shape[1]))


def common_spatial_patterns(covariances: FloatArray, labels: IntArray, n_filters: int) -> FloatArray:
    """(n_filters, n_channels), by pyRiemann, with each trial scaled to the same power so that none dominates."""
    from pyriemann.spatialfilters import CSP

    ridged = _ridged(covariances, _CSP_RIDGE)
    ridged /= np.trace(ridged, axis1=1, axis2=2)[:, None, None]
    return np.asarray(CSP(n_filters, metric="euclid").fit(ridged, labels).filters_).real


def _quadratic_forms(filters: FloatArray) -> FloatArray:
    """Per band, the linear map from the upper triangle of C to that of F C F'."""
    (a, b), (i, j) = np.triu_indices(filters.shape[1]), np.triu_indices(filters.shape[2])
    first, second = filters[:, a], filters[:, b]
    forms = first[..., i] * second[..., j] + first[..., j] * second[..., i]
    return np.ascontiguousarray(forms * np.where(i == j, 0.5, 1))


@kernel
def _tangent_vectors(values: Float32Array, rows: IntArray, start: int, forms: FloatArray, size: int) -> FloatArray:
    """The upper triangle of log(F C F' + ridge), with the off-diagonal entries times sqrt(2)."""
    n_bands, n_out, n_in = forms.shape
    out = np.empty((len(rows), n_bands * n_out))
    matrix, vectors, logs = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for band in range(n_bands):
        for frame in range(len(rows)):
            covariance = values[rows[frame], start + band * n_in : start + (band + 1) * n_in]
            entry = 0
            for a in range(size):
                for b in range(a, size):
                    matrix[a, b] = matrix[b, a] = dot(forms[band, entry], covariance)
                    entry += 1
            _diagonalise(matrix, vectors)
            for a in range(size):
                logs[a] = math.log(max(matrix[a, a], 0.0) + _LOG_RIDGE)
            entry = band * n_out
            for a in range(size):
                for b in range(a, size):
                    total = 0.0
                    for k in range(size):
                        total += vectors[a, k] * logs[k] * vectors[b, k]
                    out[frame, entry] = total if a == b else total * math.sqrt(2)
                    entry += 1
    return out


@inline
def _diagonalise(matrix: FloatArray, vectors: FloatArray) -> None:
    """Jacobi rotations, in place. For matrices this small, calling LAPACK costs more than the work."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            vectors[a, b] = a == b
    for _ in range(30):
        done = True
        for p in range(size):
            for q in range(p + 1, size):
                if not abs(matrix[p, q]) > 1e-10 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                done = False
                theta = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = math.copysign(1.0, theta) / (abs(theta) + math.sqrt(theta * theta + 1))
                cos = 1 / math.sqrt(tangent * tangent + 1)
                sin = tangent * cos
                for k in range(size):
                    x, y = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = cos * x - sin * y, sin * x + cos * y
                    x, y = vectors[k, p], vectors[k, q]
                    vectors[k, p], vectors[k, q] = cos * x - sin * y, sin * x + cos * y
                for k in range(size):
                    x, y = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cos * x - sin * y, sin * x + cos * y
        if done:
            break
