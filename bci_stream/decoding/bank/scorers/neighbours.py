"""Scores of the nearest-neighbour classifiers."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.bank.scorers.common import (
    Scaling,
    centre,
    in_blocks,
    lane_sum,
    rescaled,
    scaling_of,
    squared_distances,
)
from bci_stream.decoding.stored import floats, indices, require
from bci_stream.kernels import Bound, allocating_kernel, inline
from bci_stream.kernels.lanes import LANES, double, if_less, lane, load, maximum, minimum, store
from classifiers.neighbours import PRIOR_VOTE, REACH, KolmogorovNeighbours, Neighbours, kolmogorov_distances

_FARTHEST = 1e300
_BATCH = 256


class Voters(NamedTuple):
    labels: IntArray
    membership: FloatArray
    """(n_blocks, n_classes, LANES): 1 where a row is of the class."""
    n_voting: int


class Euclidean(NamedTuple):
    scaling: Scaling
    blocks: FloatArray
    voters: Voters


class Kolmogorov(NamedTuple):
    sorted_rows: FloatArray
    voters: Voters


def scorer(estimator: Neighbours, n_features: int, n_classes: int) -> Callable[[FloatArray, FloatArray], None]:
    scaling = scaling_of(estimator, n_features)
    rows = floats(estimator.rows_, (None, scaling.width), "neighbours")
    labels = indices(estimator.labels_, (len(rows),), n_classes, "neighbours")
    count = min(int(indices(estimator.count_, (), 2**62, "neighbours")), len(rows))
    require(count > 0, "neighbours")
    voters = Voters(labels, in_blocks(labels[:, None] == np.arange(n_classes)), count)
    if not isinstance(estimator, KolmogorovNeighbours):
        return Bound(_euclidean_scores, Euclidean(scaling, in_blocks(rows), voters))
    require(rows.shape[1] == n_features, "neighbours")
    return partial(_in_batches, Kolmogorov(np.sort(rows, axis=1), voters))


def _in_batches(state: Kolmogorov, features: FloatArray, out: FloatArray) -> None:
    for first in range(0, len(features), _BATCH):
        batch = slice(first, first + _BATCH)
        _kolmogorov_scores(state, np.sort(features[batch], axis=1), out[batch])


@allocating_kernel
def _euclidean_scores(state: Euclidean, features: FloatArray, out: FloatArray) -> None:
    rows = rescaled(state.scaling, features)
    distances = np.empty(len(state.blocks) * LANES)
    for frame in range(len(rows)):
        for block in range(len(state.blocks)):
            # This minimum also replaces NaN, on which the search for the farthest voter would never end.
            store(distances, (block * LANES,), minimum(squared_distances(state.blocks, block, rows[frame]), _FARTHEST))
        _vote(distances, state.voters, out[frame])


@allocating_kernel
def _kolmogorov_scores(state: Kolmogorov, sorted_features: FloatArray, out: FloatArray) -> None:
    statistics = kolmogorov_distances(sorted_features, state.sorted_rows)
    distances = np.empty(len(state.voters.membership) * LANES)
    for frame in range(len(statistics)):
        for row in range(statistics.shape[1]):
            distances[row] = statistics[frame, row]
        _vote(distances, state.voters, out[frame])


@inline
def _vote(distances: FloatArray, voters: Voters, scores: FloatArray) -> None:
    """Let the nearest rows vote.

    `distances` has room for whole blocks. Of rows as far as the farthest voter, the earliest vote.
    """
    for row in range(len(voters.labels), len(distances)):
        distances[row] = np.inf
    farthest = _ranked(distances, voters.n_voting)
    inverse_reach = 1 / (REACH * farthest + 1e-300)
    n_nearer = double(0.0)
    for label in range(len(scores)):
        votes = double(0.0)
        for block in range(len(voters.membership)):
            distance = load(distances, (block * LANES,))
            votes_here = if_less(distance, farthest, load(voters.membership, (block, label)), 0.0)
            share = minimum(distance * inverse_reach, 1.0)
            votes += votes_here * (1.0 - share * share)
            n_nearer += votes_here
        scores[label] = lane_sum(votes)
    n_left = voters.n_voting - int(lane_sum(n_nearer))
    for row in range(len(voters.labels)):
        if distances[row] == farthest:
            scores[voters.labels[row]] += 1 - (farthest * inverse_reach) ** 2
            n_left -= 1
            if not n_left:
                break
    for label in range(len(scores)):
        scores[label] = math.log(scores[label] + PRIOR_VOTE)
    centre(scores)


@inline
def _ranked(values: FloatArray, rank: int) -> float:
    """Return the `rank`-th smallest of values that are 0 or more, counted from 1.

    This bisects between two of the values by counting, which unlike a selection has no branch to mispredict.
    """
    low = 0.0
    high = np.inf
    pivot = values[0]
    while low < high:
        counts = double(0.0)
        below = double(0.0)
        above = double(np.inf)
        for first in range(0, len(values), LANES):
            block = load(values, (first,))
            counts += if_less(pivot, block, 0.0, 1.0)
            below = maximum(below, if_less(pivot, block, 0.0, block))
            above = minimum(above, if_less(pivot, block, block, np.inf))
        count = lane_sum(counts)
        if count >= rank:
            high = 0.0
            for position in range(LANES):
                high = max(high, lane(below, position))
            if count == rank:
                break
        else:
            low = np.inf
            for position in range(LANES):
                low = min(low, lane(above, position))
        middle = (low + high) / 2 if high < np.inf else 2 * low
        pivot = middle if middle < high else low
    return high
