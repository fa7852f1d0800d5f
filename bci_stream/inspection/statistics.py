"""Differences between classes in many features at once, with permutation tests that correct for their number.

The tests are those of the largest statistic (Nichols and Holmes 2002), which suit features that are correlated. Unlike
MNE's, they take missing values, and need little memory for tens of thousands of features.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, FloatArray, IntArray

LEVEL = 0.05
N_PERMUTATIONS = 2048
_AT_ONCE = 64  # So many permutations are scored together.


def known_mean(values: FloatArray) -> FloatArray:
    """Return the mean over the first axis of what is not NaN, or NaN where nothing is."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0, dtype=float) / np.where(counts, counts, np.nan))


def contrast_titles(classes: Sequence[str]) -> list[str]:
    """Two classes make one contrast. Of more, each is set against the others."""
    return [" minus ".join(classes)] if len(classes) == 2 else [f"{label} minus the others" for label in classes]


class Estimate(NamedTuple):
    """Every field is (n_contrasts, n_features)."""

    difference: FloatArray
    spread: FloatArray
    """The standard deviation that an effect's size is counted in."""
    margin: FloatArray
    """Half the width of the difference's 95 % interval."""


@dataclass(frozen=True)
class Sample:
    """Independent observations of one class each, such as a subject's trials. They are the `rows` of a larger table."""

    rows: IntArray
    labels: IntArray
    strata: IntArray
    """Labels are shuffled only within each of these, so that a difference between files is no effect."""
    n_classes: int

    @property
    def sides(self) -> BoolArray:
        """(n_contrasts, n_rows): which observations are on each contrast's first side."""
        return np.asarray(self.labels == np.arange(1 if self.n_classes == 2 else self.n_classes)[:, None])

    @property
    def can_succeed(self) -> bool:
        """Whether the labels can be arranged in so many ways that a test can reach LEVEL."""
        return max(math.comb(len(side), int(side.sum())) for side in self.sides) > 2 / LEVEL

    def class_means(self, values: FloatArray) -> FloatArray:
        return np.array([known_mean(values[self.rows[self.labels == label]]) for label in range(self.n_classes)])

    def estimate(self, values: FloatArray) -> Estimate:
        """Return the differences of the means, with the pooled standard deviation of Cohen's d."""
        found = []
        for side in self.sides:
            parts = values[self.rows[side]], values[self.rows[~side]]
            first, second = map(known_mean, parts)
            counts = np.array([np.isfinite(part).sum(axis=0) for part in parts])
            squares = np.nansum((parts[0] - first) ** 2, axis=0) + np.nansum((parts[1] - second) ** 2, axis=0)
            error = np.sqrt(np.sum(1 / np.maximum(counts, 1), axis=0))
            found.append(_estimate(first - second, squares, counts.sum(axis=0) - 2, error))
        return Estimate(*np.stack(found, axis=1))

    def p_values(self, values: FloatArray) -> FloatArray:
        """Return the corrected p-values, from shuffled labels. Ranks keep an artefact from deciding them."""
        own = values[self.rows]
        ranks = np.where(np.isnan(own), np.nan, scipy.stats.rankdata(np.nan_to_num(own, nan=np.inf), axis=0))
        orders = np.tile(np.arange(len(self.rows)), (N_PERMUTATIONS, 1))
        sides = self.sides.astype(float)
        random = np.random.default_rng(0)
        for stratum in np.unique(self.strata):
            inside = self.strata == stratum
            ranks[inside] -= known_mean(ranks[inside])
            sides[:, inside] -= sides[:, inside].mean(axis=1, keepdims=True)
            orders[1:, inside] = random.permuted(orders[1:, inside], axis=1)
        weights = _of_unit_length(sides.T).T[:, orders].swapaxes(0, 1)
        return _corrected(weights, _of_unit_length(ranks))


@dataclass(frozen=True)
class Group:
    """Subjects who each have several classes. Each one's difference is one observation."""

    samples: list[Sample]

    @property
    def can_succeed(self) -> bool:
        return bool(2 ** len(self.samples) > 2 / LEVEL)

    def class_means(self, values: FloatArray) -> FloatArray:
        return known_mean(np.array([sample.class_means(values) for sample in self.samples]))

    def _differences(self, values: FloatArray) -> FloatArray:
        return np.array([sample.estimate(values).difference for sample in self.samples])

    def estimate(self, values: FloatArray) -> Estimate:
        """Return the subjects' mean difference, with the standard deviation of their differences."""
        differences = self._differences(values)
        mean = known_mean(differences)
        counts = np.isfinite(differences).sum(axis=0)
        squares = np.nansum((differences - mean) ** 2, axis=0)
        return _estimate(mean, squares, counts - 1, np.maximum(counts, 1) ** -0.5)

    def p_values(self, values: FloatArray) -> FloatArray:
        """Return the corrected p-values of a t-test, from flipping the signs of whole subjects."""
        differences = self._differences(values)
        n_subjects = len(differences)
        signs = np.ones((min(N_PERMUTATIONS, 2 ** (n_subjects - 1)), n_subjects))
        if len(signs) == 2 ** (n_subjects - 1):
            signs[:, 1:] = list(product((1, -1), repeat=n_subjects - 1))
        else:
            signs[1:] = np.random.default_rng(0).choice((1, -1), signs[1:].shape)
        # Flips keep the sum of squares, so these scores rank as t does.
        scores = _of_unit_length(differences.reshape(n_subjects, -1))
        return _corrected(signs[:, None], scores).reshape(differences.shape[1:])


def _estimate(difference: FloatArray, squares: FloatArray, freedom: IntArray, error: FloatArray) -> Estimate:
    """`error` is the difference's standard error, in standard deviations."""
    freedoms = np.where((freedom > 0) & (squares > 0), freedom, np.nan)
    spread = np.sqrt(squares / freedoms)
    return Estimate(difference, spread, scipy.special.stdtrit(freedoms, 0.975) * error * spread)


def _of_unit_length(columns: FloatArray) -> FloatArray:
    """What is missing counts as 0, which is what no effect would give."""
    known = np.nan_to_num(columns)
    return np.asarray(known / np.maximum(np.linalg.norm(known, axis=0), 1e-30), np.float32)


def _corrected(weights: FloatArray, scores: FloatArray) -> FloatArray:
    """Return the share of arrangements whose largest statistic is at least each of the first arrangement's.

    `weights` is (n_arrangements, n_contrasts, n_observations), and `scores` is (n_observations, n_features).
    """
    parts = np.split(weights.astype(np.float32), range(_AT_ONCE, len(weights), _AT_ONCE))
    largest = np.sort(np.concatenate([np.abs(np.tensordot(part, scores, 1)).max(axis=(1, 2)) for part in parts]))
    observed = np.abs(weights[0] @ scores)
    return np.asarray(1 - np.searchsorted(largest, observed - 1e-5) / len(largest))
