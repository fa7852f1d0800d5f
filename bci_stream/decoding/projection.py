"""From a frame's columns to what a classifier sees. For covariances that is CSP, then the tangent space."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.scorers.common import dot
from bci_stream.kernels import inline, kernel

# The share of the mean variance that is added to every direction before the matrix logarithm.
_LOG_RIDGE = 0.01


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
            diagonalise(matrix, vectors)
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
def diagonalise(matrix: FloatArray, vectors: FloatArray) -> None:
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
