"""What the scoring kernels share: rescaling a frame, comparing it with stored rows, and centring its scores."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.stored import floats
from bci_stream.kernels import allocating_inline, inline
from bci_stream.kernels.lanes import LANES, Lanes, double, lane, lane_zeros, load, n_groups
from bci_stream.kernels.matrices import dot
from classifiers.base import Classifier, basis_of


class Scaling(NamedTuple):
    centre: FloatArray
    gain: FloatArray
    basis: FloatArray
    """(k, n_features); without rows if the features are kept."""

    @property
    def width(self) -> int:
        return len(self.basis) or len(self.centre)


def scaling_of(estimator: Classifier, n_features: int) -> Scaling:
    basis = basis_of(estimator)
    return Scaling(
        floats(estimator.centre_, (n_features,), "scales"),
        floats(estimator.gain_, (n_features,), "scales"),
        np.empty((0, n_features)) if basis is None else floats(basis, (n_features, None), "directions").T.copy(),
    )


@allocating_inline
def rescaled(scaling: Scaling, features: FloatArray) -> FloatArray:
    """Return the frames as the estimator sees them, (n_frames, width)."""
    n_frames, n_features = features.shape
    n_directions = len(scaling.basis)
    rows = np.empty((n_frames, n_directions or n_features))
    spare = np.empty(n_features)
    for frame in range(n_frames):
        row = spare if n_directions else rows[frame]
        for index in range(n_features):
            row[index] = (features[frame, index] - scaling.centre[index]) * scaling.gain[index]
        for direction in range(n_directions):
            rows[frame, direction] = dot(scaling.basis[direction], row)
    return rows


@inline
def centre(scores: FloatArray) -> None:
    """Subtract the mean over the classes. Scores that have overflowed say nothing."""
    mean = 0.0
    for label in range(len(scores)):
        mean += scores[label] / len(scores)
    for label in range(len(scores)):
        scores[label] = scores[label] - mean if math.isfinite(mean) else 0.0


def in_blocks(rows: FloatArray) -> FloatArray:
    """Lay (n_rows, width) out as (n_blocks, width, LANES): 16 rows side by side, with zeros to fill the last block."""
    blocks = lane_zeros((n_groups(len(rows)), rows.shape[1]), np.float64)
    numbers = np.arange(len(rows))
    blocks[numbers // LANES, :, numbers % LANES] = rows
    return blocks


@inline
def squared_distances(blocks: FloatArray, block: int, row: FloatArray) -> Lanes:
    """Return the squared distances from `row` to a block's 16 rows. Two running sums hide the latency of each other."""
    even = odd = double(0.0)
    for index in range(1, len(row), 2):
        first = load(blocks, (block, index - 1)) - row[index - 1]
        second = load(blocks, (block, index)) - row[index]
        even += first * first
        odd += second * second
    if len(row) % 2:
        last = load(blocks, (block, len(row) - 1)) - row[len(row) - 1]
        even += last * last
    return even + odd


@inline
def lane_sum(values: Lanes) -> float:
    total = 0.0
    for position in range(LANES):
        total += lane(values, position)
    return total
