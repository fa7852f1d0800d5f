"""Distances between recordings: the mean, over the channels that both have, of a distance between vectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.kernels import allocating_inline, allocating_kernel

Metric = Literal["euclidean", "nmi"]
_HISTOGRAM_BINS = 50
_INFORMATION_BINS = 8


@dataclass(frozen=True)
class ChannelVectors:
    """One channel's vectors, end to end: that of recording `owners[i]` is values[bounds[i] : bounds[i + 1]]."""

    owners: IntArray
    bounds: IntArray
    values: Float32Array
    weights: Float32Array | None
    """Factors for the entries of every vector, if all are equally long."""

    def vector(self, index: int) -> Float32Array:
        return self.values[self.bounds[index] : self.bounds[index + 1]]


def distances_to(
    query: Mapping[str, Float32Array], stored: Mapping[str, ChannelVectors], n_recordings: int, metric: Metric
) -> FloatArray:
    """From one recording to each stored one; NaN where they have no channel in common."""
    totals = np.zeros(n_recordings)
    counts = np.zeros(n_recordings)
    for key in sorted(query.keys() & stored.keys()):
        channel = stored[key]
        own = query[key]
        others = channel.values
        if channel.weights is not None:
            own, others = own * channel.weights, (others.reshape(-1, len(own)) * channel.weights).ravel()
        totals[channel.owners] += _one_to_many(own, channel.bounds, others, metric == "nmi")
        counts[channel.owners] += 1
    return np.asarray(totals / np.where(counts, counts, np.nan))


def distance_matrix(stored: Mapping[str, ChannelVectors], n_recordings: int, metric: Metric) -> FloatArray:
    """All pairs, scaled as in the paper: 0 for the closest, 1 for the furthest or with no common channel."""
    queries: list[dict[str, Float32Array]] = [{} for _ in range(n_recordings)]
    for key, channel in sorted(stored.items()):
        for index, owner in enumerate(channel.owners.tolist()):
            queries[owner][key] = channel.vector(index)
    matrix = np.array([distances_to(query, stored, n_recordings, metric) for query in queries])
    np.fill_diagonal(matrix, np.nan)
    known = matrix[np.isfinite(matrix)]
    if len(known):
        matrix = (matrix - known.min()) / (np.ptp(known) or 1)
    matrix = np.nan_to_num((matrix + matrix.T) / 2, nan=1.0)
    np.fill_diagonal(matrix, 0)
    return matrix


@allocating_kernel
def _one_to_many(query: Float32Array, bounds: IntArray, values: Float32Array, by_information: bool) -> FloatArray:
    result = np.empty(len(bounds) - 1)
    for index in range(len(result)):
        first = query
        second = values[bounds[index] : bounds[index + 1]]
        if len(first) > len(second):
            first = most_frequent(first, len(second))
        elif len(second) > len(first):
            second = most_frequent(second, len(first))
        if by_information:
            result[index] = 1 - _shared_information(first, second)
        else:
            # The root of the mean, not of the sum, so that long and short recordings are on one scale.
            total = 0.0
            for entry in range(len(first)):
                total += (first[entry] - second[entry]) ** 2
            result[index] = np.sqrt(total / len(first))
    return result


@allocating_inline
def _bins(values: Float32Array, n_bins: int) -> IntArray:
    low = values.min()
    span = max(values.max() - values.min(), 1e-12)
    bins = np.empty(len(values), np.int64)
    for index in range(len(values)):
        bins[index] = min(int((values[index] - low) / span * n_bins), n_bins - 1)
    return bins


@allocating_kernel
def most_frequent(values: Float32Array, count: int) -> Float32Array:
    """The paper's rule for unequal lengths: the `count` values in the fullest bins of a histogram, in their order."""
    bins = _bins(values, _HISTOGRAM_BINS)
    rarity = -np.bincount(bins)[bins]
    return values[np.sort(np.argsort(rarity, kind="mergesort")[:count])]


@allocating_inline
def _entropy(bins: IntArray) -> float:
    total = 0.0
    for count in np.bincount(bins):
        total -= count / len(bins) * np.log(max(count, 1) / len(bins))
    return total


@allocating_inline
def _shared_information(first: Float32Array, second: Float32Array) -> float:
    """Mutual information over the mean of the two entropies."""
    a = _bins(first, _INFORMATION_BINS)
    b = _bins(second, _INFORMATION_BINS)
    apart = _entropy(a) + _entropy(b)
    return min(2 - 2 * _entropy(a * _INFORMATION_BINS + b) / apart, 1.0) if apart > 0 else 1.0
