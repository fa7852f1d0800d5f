"""Bayesian linear regression from the adaptive member's features to the classes.

With n trials, d features and c classes, X (n, d) holds the trials' mean features and Y (n, c) their `targets`:

    Y = X W + noise        noise has the variance v in every entry
    W = g G + B Z / s      G (d, c) is a prior mean, g its gain, and Z (d, c) has the variance t in every entry

B (d, d) is the `departure_basis`, and s scales the rows of X B to unit length. With the singular value decomposition
X B / s = U diag(S) V', where U is (n, r), and the misses M = Y - g X G:

    E = t S² / (t S² + v)                                    (r,)    the share of each direction that is explained
    W = g G + B V diag(t S / (t S² + v)) U' M / s            (d, c)  the posterior mean
    Y - (M - U diag(E) U' M) / (1 - U² E)                    (n, c)  each trial's scores, had it been left out
    (|M|² - E·|U' M|²) / v + c (n log v - sum log(1 - E))            -2 log marginal likelihood

Centred targets have only c - 1 free columns, so the last line counts (c - 1) / c. The result is averaged over G, g, t
and v by that likelihood, so a few trials move the weights little, unless they are clear. The formula for a trial left
out is that of Rasmussen and Williams (2006), section 5.4.2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import FloatArray
from bci_stream.decoding.adaptive.trials import BIN_TIMES, N_BINS, BinnedTrials
from bci_stream.decoding.generic import HANDS, KNOWN, Population
from bci_stream.features.space import Space
from bci_stream.signals.cues import CLASSES, RESTING

ADAPTIVE = "adaptive"
"""The adaptive member's name."""
_GENERIC_TRIALS = 50  # The generic decoder counts as so many of the subject's trials.
_START_PROBABILITY = 0.8  # The prior probability that a model to start from suits the subject.
_REVERSAL_PROBABILITY = 0.05  # The prior probability that the cap is mirrored.
MOST_PRIOR_MEANS = 3
# Targets have unit variance. A gain is then a prior mean's correlation with them, and the others are variances.
_GAINS = np.array([0.05, 0.25, 0.45, 0.65, 0.85])
_GAIN_PROBABILITIES = np.array([0.08, 0.22, 0.34, 0.26, 0.1])
_DEPARTURES, _NOISES = (grid.ravel() for grid in np.meshgrid([0.03, 0.15, 0.6, 2.5], [0.1, 0.25, 0.5, 0.8]))
_OPPOSITION = 2 / 3
"""How surely the weights of two mirrored electrodes are opposite."""
_COURSE_VARIANCE = 0.05  # The prior variance of a subject's departure from the expected time course.
_COURSE_REACH = 0.8  # That departure is smooth over so many seconds.
_NOISE_REACH = 1.5  # The noise of a measured course is correlated over so many seconds.
# The expected size of a prior mean's scores counts as so many trials.
_SIZE_TRIALS = 2


@dataclass(frozen=True)
class Prior:
    """The subject's weights are one of the `prior_means` times an unknown gain, plus something of their own."""

    means: FloatArray
    """The prior means, (n_means, n_features, n_classes), have scores of about unit size.

    They are 0 if nothing is known.
    """
    probabilities: FloatArray
    course: FloatArray
    """How much each bin of time counts."""
    n_trials: int
    """When it is fused with other members, the prior counts as so many of the subject's trials."""
    reversal_probability: float = _REVERSAL_PROBABILITY
    """The probability that the gain is negative, as when the cap is mirrored."""

    @classmethod
    def generic(cls, population: Population, space: Space, classes: Sequence[str]) -> "Prior":
        """Make the population's prior.

        Two classes with names that tell nothing, such as 1 and 2, may be the hands in either order.
        """
        is_named = len(classes) != 2 or bool({*CLASSES, *RESTING} & set(classes))
        named = classes if is_named else HANDS
        weights = population.weights(space, named)
        variance = sum(population.variances(named))
        prior_mean = np.zeros(weights.shape)
        if variance > 1e-9 and np.isfinite(space.places).any():
            prior_mean = (weights - weights.mean(axis=1, keepdims=True)) / np.sqrt(variance)
        is_known = len({*KNOWN, *RESTING} & set(classes)) > 1 or bool(set(HANDS) & set(classes))
        n_trials = _GENERIC_TRIALS if is_known and np.abs(prior_mean).max() > 1e-9 else 0
        prior = cls(prior_mean[None], np.ones(1), population.course(BIN_TIMES, named), n_trials)
        return prior if is_named else replace(prior, reversal_probability=0.5)

    def led_by(self, prior_mean: FloatArray, course: FloatArray, n_trials: int) -> "Prior":
        """Return the prior with another model's weights as its likeliest mean.

        The first mean stays, and the latest others.
        """
        kept = [0, *range(1, len(self.means))[2 - MOST_PRIOR_MEANS :]]
        probabilities = np.append(
            (1 - _START_PROBABILITY) * self.probabilities[kept] / self.probabilities[kept].sum(), _START_PROBABILITY
        )
        prior_means = np.concatenate([self.means[kept], prior_mean[None]])
        return replace(
            self,
            means=prior_means,
            probabilities=probabilities,
            course=course,
            n_trials=max(n_trials, self.n_trials),
            reversal_probability=_REVERSAL_PROBABILITY,
        )


class Posterior(NamedTuple):
    weights: FloatArray
    """(n_features, n_classes). The scores estimate the `targets`."""
    course: FloatArray
    left_out: FloatArray
    """(n_trials, n_classes): each trial's scores, had it not been learned from."""
    size: float
    """The root mean square of a trial's scores."""


def targets(trials: BinnedTrials, n_classes: int) -> FloatArray:
    """Return the regression's targets, (n_trials, n_classes), of zero mean and unit variance.

    For two classes they are 1 and -1.
    """
    return np.asarray((n_classes * np.eye(n_classes)[trials.labels] - 1) / np.sqrt(n_classes - 1))


def infer(space: Space, prior: Prior, trials: BinnedTrials) -> Posterior:
    """Compute the posterior.

    The weights under the prior's time course show when the subject responds, and are then found again.
    """
    basis = departure_basis(space)
    first = _Regression(prior, trials, prior.course, basis)
    course = _own_course(prior.course, first.left_out_courses(), trials) if len(trials) else prior.course
    final = _Regression(prior, trials, course, basis)
    return Posterior(final.weights, course, final.left_out, final.size)


def departure_basis(space: Space) -> FloatArray:
    """Return a square root of the covariance of the subject's own part of the weights, up to a factor."""
    n_channels = len(space.picks)
    mirrored = np.all(space.places[:, None] == space.places * [1, -1], axis=2)
    within = np.eye(space.shape[1])
    within[: 2 * n_channels, : 2 * n_channels] -= np.kron(np.eye(2), _OPPOSITION * mirrored)
    variances, directions = np.linalg.eigh(within)
    root = directions * np.sqrt(np.maximum(variances, 0))
    return np.kron(np.eye(len(space.bands)), root)


class _Regression:
    """Solves the module's equations, for m "models" (pairs of t and v) and k "means" (g G) at once."""

    def __init__(self, prior: Prior, trials: BinnedTrials, course: FloatArray, basis: FloatArray) -> None:
        n_trials = len(trials)
        n_classes = prior.means.shape[2]
        pooled = trials.pooled(course)
        wanted = targets(trials, n_classes)
        squares = np.sum((pooled @ prior.means) ** 2, axis=(1, 2)) / n_classes
        prior_means = prior.means / np.sqrt((squares + _SIZE_TRIALS) / (n_trials + _SIZE_TRIALS))[:, None, None]
        gains = np.concatenate([_GAINS, -_GAINS])
        signs = np.outer([1 - prior.reversal_probability, prior.reversal_probability], _GAIN_PROBABILITIES).ravel()
        means = (gains[:, None, None] * prior_means[:, None]).reshape(-1, *prior_means.shape[1:])  # (k, d, c)

        # In the singular vectors of the trials' features, every model's covariance is diagonal.
        spanned = pooled @ basis
        scale = np.sqrt(max(np.sum(spanned**2), 1e-12) / max(n_trials, 1))
        left, singular, right = np.linalg.svd(spanned / scale, full_matrices=False)
        signal = _DEPARTURES[:, None] * singular**2
        explained = signal / (signal + _NOISES[:, None])  # E: (m, r)
        misses = wanted - pooled @ means  # M: (k, n, c)
        along = left.T @ misses  # (k, r, c)
        misfit = (np.sum(misses**2, axis=(1, 2)) - explained @ np.sum(along**2, axis=2).T) / _NOISES[:, None]
        volume = n_trials * np.log(_NOISES) - np.log1p(-explained).sum(axis=1)
        likelihood = -0.5 * (n_classes - 1) * (misfit / n_classes + volume[:, None])
        probabilities = scipy.special.softmax(
            likelihood + np.log(np.outer(prior.probabilities, signs).ravel())
        )  # (m, k)

        # Given the model, all is linear in the mean. Arrays from here on are weighted by the model's chance.
        along = np.tensordot(probabilities, along, 1)
        misses = np.tensordot(probabilities, misses, 1)
        residuals = misses - left @ (explained[:, :, None] * along)
        self._errors = residuals / (1 - explained @ left.T**2)[:, :, None]  # (m, n, c)
        self._steps = _DEPARTURES[:, None] * singular / (signal + _NOISES[:, None])  # (m, r)
        self._directions = basis @ right.T / scale
        self._left = left
        self._trials = trials
        own = self._directions @ np.sum(self._steps[:, :, None] * along, axis=0)
        self.weights: FloatArray = np.tensordot(probabilities.sum(axis=0), means, 1) + own
        self.left_out: FloatArray = wanted - self._errors.sum(axis=0)
        expected = _SIZE_TRIALS * (signs @ gains) ** 2 * prior_means.any()
        square = (np.sum((pooled @ self.weights) ** 2) / n_classes + expected) / (n_trials + _SIZE_TRIALS)
        self.size = max(float(np.sqrt(square)), 1e-6)

    def left_out_courses(self) -> FloatArray:
        """Return each trial's scores over time by the weights of the other trials, (n_trials, N_BINS, n_classes)."""
        pulls = self._left[:, :, None] * np.einsum("mr,mtc->trc", self._steps, self._errors)
        own = np.tensordot(self._directions, pulls, (1, 1)).swapaxes(0, 1)
        return np.asarray(self._trials.means @ (self.weights - own))


def _own_course(expected: FloatArray, scores: FloatArray, trials: BinnedTrials) -> FloatArray:
    """Return the expected course, bent smoothly towards the times at which the scores were right."""
    n_trials = len(trials)
    seen = np.mean(trials.counts > 0, axis=0) > 1 / 3
    if not seen.any():
        return expected
    centred = (scores - scores.sum(axis=0) / (n_trials + 5))[:, seen]
    signal = np.mean(centred * targets(trials, scores.shape[2])[:, None], axis=(0, 2))
    signal /= np.sqrt(np.mean(centred**2) - 0.9 * np.mean(signal**2)) + 1e-12
    strength = max(signal @ expected[seen] / (expected[seen] @ expected[seen]), 0.4)
    apart = np.abs(BIN_TIMES[:, None] - BIN_TIMES)
    bending = _COURSE_VARIANCE * np.exp(-0.5 * (apart / _COURSE_REACH) ** 2)
    noise = (np.eye(N_BINS) + np.exp(-apart / _NOISE_REACH)) / (2 * n_trials * strength**2)
    bend = bending[:, seen] @ np.linalg.solve((bending + noise)[np.ix_(seen, seen)], signal / strength - expected[seen])
    return np.asarray(np.maximum(expected + bend, 0.01))
