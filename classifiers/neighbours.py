"""Kernel-weighted nearest neighbours (Brodu 2008, section IV-B-6)."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist

from classifiers.base import Classifier, FloatArray, IntArray, rows_per_trial, trial_folds
from classifiers.subspace import supported_basis

_BLOCK = 1024
# Principal components mostly follow the day and the subject's state, so they count less than LDA's directions.
_COMPONENT_WEIGHT = 0.35
# A tenth of a vote for every class keeps probabilities away from 0 and 1.
PRIOR_VOTE = 0.1
# Distances are divided by a little more than the farthest voter's, so that voters at equal distances keep a vote.
REACH = 1.01


class Neighbours(Classifier):
    """A vote of the `count_` nearest rows.

    Distances are squared, and divided by the farthest voter's; a voter at u then weighs 1 - u².
    """

    def _distances(self, X: FloatArray, rows: FloatArray) -> FloatArray:
        return np.asarray(cdist(X, rows, "sqeuclidean"))

    def _count(self, X: FloatArray, y: IntArray, groups: IntArray) -> int:
        raise NotImplementedError

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        self.rows_ = X
        self.labels_ = y
        self.count_ = self._count(X, y, groups)
        if not isinstance(self.count_, int | np.integer) or self.count_ < 1:
            raise ValueError(f"The number of neighbours must be a whole number above 0, not {self.count_}.")

    def _votes(self, distances: FloatArray, labels: IntArray) -> FloatArray:
        weights = 1 - (distances / (REACH * distances[:, -1:] + 1e-300)) ** 2
        return np.stack([np.sum(weights, axis=1, where=labels == n) for n in range(len(self.classes_))], axis=1)

    def _scores(self, X: FloatArray) -> FloatArray:
        blocks = (self._distances(X[first : first + _BLOCK], self.rows_) for first in range(0, len(X), _BLOCK))
        votes = [self._votes(*_nearest(block, self.labels_, self.count_)) for block in blocks]
        return np.asarray(np.log(np.concatenate(votes) + PRIOR_VOTE))


class NearestNeighbours(Neighbours):
    """`knn`: neighbours in as many directions as the trials support. Unless `count` is given, as many rows
    vote as the square root of the number of trials would have."""

    _scaling = "standard"

    def __init__(self, count: int | None = None) -> None:
        self.count = count

    def _basis(self, X: FloatArray, y: IntArray, groups: IntArray) -> FloatArray | None:
        basis = supported_basis(X, y, groups)
        if basis is not None:
            basis[:, len(self.classes_) - 1 :] *= _COMPONENT_WEIGHT
        return basis

    def _count(self, X: FloatArray, y: IntArray, groups: IntArray) -> int:
        return round(math.sqrt(len(y) * rows_per_trial(groups))) if self.count is None else self.count


class EuclideanNeighbours(Neighbours):
    """`nne`: neighbours among all features, whose number is the best of `counts` by cross-validation."""

    def __init__(self, counts: Sequence[int] = (3, 5, 9, 15, 25, 41, 67), n_folds: int = 10) -> None:
        self.counts = counts
        self.n_folds = n_folds

    def _count(self, X: FloatArray, y: IntArray, groups: IntArray) -> int:
        n_right = np.zeros(len(self.counts))
        for train, test in trial_folds(y, groups, self.n_folds):
            distances, labels = _nearest(self._distances(X[test], X[train]), y[train], max(self.counts))
            for index, count in enumerate(self.counts):
                n_right[index] += np.sum(self._votes(distances[:, :count], labels[:, :count]).argmax(1) == y[test])
        return self.counts[int(n_right.argmax())]


class KolmogorovNeighbours(EuclideanNeighbours):
    """`nnks`: the distance is the Kolmogorov-Smirnov statistic between two rows, each taken as a sample.

    So it does not see which feature holds which value, and needs several features.
    """

    _scaling = "none"

    def _distances(self, X: FloatArray, rows: FloatArray) -> FloatArray:
        return np.asarray(kolmogorov_distances(np.sort(X, axis=1), np.sort(rows, axis=1)))


def _nearest(distances: FloatArray, labels: IntArray, count: int) -> tuple[FloatArray, IntArray]:
    order = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, order, axis=1), labels[order]


# Not cached: numba refuses to import a cached function where it can write nowhere, and this compiles in a moment.
@njit(nogil=True)  # type: ignore[untyped-decorator]
def kolmogorov_distances(first: FloatArray, second: FloatArray) -> FloatArray:
    """The statistic between every row of `first` and of `second`. Rows are sorted and equally long."""
    length = first.shape[1]
    result = np.empty((len(first), len(second)))
    for a in range(len(first)):
        for b in range(len(second)):
            # The distributions differ by more than `gap` values where one row lies below the other by that shift.
            gap = 0
            for index in range(length):
                while index >= gap and (
                    first[a, index] < second[b, index - gap] or second[b, index] < first[a, index - gap]
                ):
                    gap += 1
            result[a, b] = gap / length
    return result
