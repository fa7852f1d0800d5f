"""The rest detector: for each command, a linear score that rises when the subject imagines it rather than rests.

Its weights mix the subject's own shrinkage LDA with what holds for most people.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.affine import Affine, affine_scorer
from bci_stream.kernels import Bound
from bci_stream.pipeline.frames import in_double

ONSET = 1.5
"""Seconds after the cue from which a trial counts as imagery."""
# With so many seconds of the rarer of rest and imagery, the shrinkage is a half, and the population has half the say.
_SHRINKAGE_SECONDS = 90.0
_POPULATION_SECONDS = 24.0
_INDEPENDENT_SECONDS = 2.0  # So many seconds of signal are worth one independent value of a feature.
_EYES_SECONDS = 200.0  # The eyes' effect counts as if it had been seen for so long.


class Moments(NamedTuple):
    """All that LDA needs of some frames, weighted by their seconds. The states are the commands, and then rest."""

    seconds: FloatArray
    """(n_states,)."""
    sums: FloatArray
    """(n_states, n_features)."""
    squares: FloatArray
    """(n_features, n_features)."""

    @classmethod
    def of(cls, features: Float32Array, states: IntArray, n_states: int, hop_seconds: float) -> "Moments":
        """Frames of the state -1 are left out."""
        rows = in_double(features[states >= 0])
        weights = hop_seconds * (states[states >= 0] == np.arange(n_states)[:, None])
        return cls(weights.sum(axis=1), weights @ rows, hop_seconds * rows.T @ rows)

    def plus(self, other: "Moments", factor: float = 1.0) -> "Moments":
        return Moments(*(own + factor * others for own, others in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class RestDetector:
    population: FloatArray
    """(n_commands, n_features)."""
    moments: Moments

    @classmethod
    def untrained(cls, population: FloatArray, eyes: FloatArray) -> "RestDetector":
        """`eyes` is how the features change when the eyes close. A calibration seldom shows that, so it is told."""
        n_states = len(population) + 1
        squares = _EYES_SECONDS * np.outer(eyes, eyes)
        return cls(population, Moments(np.zeros(n_states), np.zeros((n_states, len(eyes))), squares))

    def learned(self, moments: Moments, factor: float = 1.0) -> "RestDetector":
        """A factor of -1 takes frames out again."""
        return replace(self, moments=self.moments.plus(moments, factor))

    @cached_property
    def weights(self) -> FloatArray:
        """(n_commands, n_features). Their scale means nothing."""
        seconds, sums, squares = self.moments
        known = np.minimum(seconds[:-1].sum(), seconds[-1])
        if known < 1:
            return self.population
        means = sums / np.maximum(seconds, 1e-9)[:, None]
        scatter = (squares - sums.T @ means) / seconds.sum()
        shrinkage = _SHRINKAGE_SECONDS / (_SHRINKAGE_SECONDS + known)
        shrunk = (1 - shrinkage) * scatter + shrinkage * np.diag(np.maximum(np.diag(scatter), 1e-6))
        changes = means[:-1] - means[-1]
        # A change that is no larger than its standard error is mostly noise.
        errors = np.diag(shrunk) * _INDEPENDENT_SECONDS * (1 / np.maximum(seconds[:-1, None], 1) + 1 / seconds[-1])
        changes *= changes**2 / (changes**2 + errors + 1e-12)
        own = np.linalg.solve(shrunk, changes.T).T * (seconds[:-1, None] > 1)
        share = _POPULATION_SECONDS / (_POPULATION_SECONDS + known)
        return np.asarray((1 - share) * _standardised(own, shrunk) + share * _standardised(self.population, scatter))

    @cached_property
    def _scorer(self) -> Bound:
        return affine_scorer(Affine(np.ascontiguousarray(self.weights), np.zeros(len(self.weights))))

    def __call__(self, features: Float32Array) -> FloatArray:
        """(n_frames, n_commands) scores."""
        scores = np.empty((len(features), len(self.population)))
        self._scorer(in_double(features), scores)
        return scores


def _standardised(weights: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.asarray(weights / np.sqrt(np.maximum(np.sum(weights @ covariance * weights, axis=1), 1e-12))[:, None])
