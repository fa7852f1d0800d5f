"""From a feature set's values to what a classifier sees. For covariances that is CSP, then the tangent space."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.kernels import kernel
from bci_stream.kernels.matrices import diagonalise, dot

# The share of the mean variance that is added to every direction before the matrix logarithm.
_LOG_RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class Projection:
    """`filters`, (n_bands, k, n_channels), whiten each band's mean covariance; None for other features."""

    filters: FloatArray | None = None

    @cached_property
    def _forms(self) -> FloatArray:
        assert self.filters is not None
        return _quadratic_forms(self.filters)

    def __call__(self, values: Float32Array, rows: IntArray | None = None) -> FloatArray:
        """(n_frames, n_features) for all frames, or for the given rows."""
        if self.filters is None:
            return (values if rows is None else values[rows]).astype(float, order="C")
        rows = np.arange(len(values)) if rows is None else rows
        return _tangent_vectors(values, rows, self._forms, self.filters.shape[1])


def _quadratic_forms(filters: FloatArray) -> FloatArray:
    """Per band, the linear map from the upper triangle of C to that of F C F'."""
    (a, b), (i, j) = np.triu_indices(filters.shape[1]), np.triu_indices(filters.shape[2])
    first, second = filters[:, a], filters[:, b]
    forms = first[..., i] * second[..., j] + first[..., j] * second[..., i]
    return np.ascontiguousarray(forms * np.where(i == j, 0.5, 1))


@kernel
def _tangent_vectors(values: Float32Array, rows: IntArray, forms: FloatArray, size: int) -> FloatArray:
    """The upper triangle of log(F C F' + ridge), with the off-diagonal entries times sqrt(2)."""
    n_bands, n_out, n_in = forms.shape
    out = np.empty((len(rows), n_bands * n_out))
    matrix, vectors, logs = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for band in range(n_bands):
        for frame in range(len(rows)):
            covariance = values[rows[frame], band * n_in : (band + 1) * n_in]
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
