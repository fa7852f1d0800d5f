"""From a feature set's values to what a classifier sees. For covariances that is CSP, then the tangent space."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import LANES, double, lane, load, store
from bci_stream.kernels.matrices import diagonalise, dot

# The share of the mean variance that is added to every direction before the matrix logarithm.
_LOG_RIDGE = 0.01
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Projection:
    """`filters`, (n_bands, k, n_channels), whiten each band's mean covariance; None for other features."""

    filters: FloatArray | None = None

    @cached_property
    def _project(self) -> Bound:
        assert self.filters is not None
        return Bound(_tangent_vectors, _quadratic_forms(self.filters))

    def __call__(self, values: Float32Array, rows: IntArray | None = None) -> FloatArray:
        """(n_frames, n_features) for all frames, or for the given rows."""
        if self.filters is None:
            return (values if rows is None else values[rows]).astype(float, order="C")
        if rows is not None:
            return np.concatenate([self(values[part]) for part in np.array_split(rows, len(rows) // _BATCH + 1)])
        n_bands, size, _ = self.filters.shape
        out = np.empty((len(values), n_bands * size * (size + 1) // 2))
        self._project(np.ascontiguousarray(values, np.float32), np.empty((2, size, size, LANES)), out)
        return out


def _quadratic_forms(filters: FloatArray) -> FloatArray:
    """Per band, the linear map from the upper triangle of C to that of F C F'."""
    (a, b), (i, j) = np.triu_indices(filters.shape[1]), np.triu_indices(filters.shape[2])
    first, second = filters[:, a], filters[:, b]
    forms = first[..., i] * second[..., j] + first[..., j] * second[..., i]
    return np.ascontiguousarray(forms * np.where(i == j, 0.5, 1))


@kernel
def _tangent_vectors(forms: FloatArray, values: Float32Array, spare: FloatArray, out: FloatArray) -> None:
    """The upper triangle of log(F C F' + ridge), with the off-diagonal entries times sqrt(2). A lane takes a band."""
    n_bands, n_out, n_in = forms.shape
    matrix, vectors, size = spare[0], spare[1], spare.shape[1]
    for frame in range(len(values)):
        for first in range(0, n_bands, LANES):
            n_lanes, entry = min(LANES, n_bands - first), 0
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
