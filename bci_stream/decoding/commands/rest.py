"""The rest detector: for each command, a linear score that rises when the subject imagines it rather than rests.

Its weights mix the subject's own shrinkage LDA with what holds for most people, which scripts/fit_rest.py finds.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.scorers.affine import Affine, affine_scorer
from bci_stream.decoding.frames import in_double
from bci_stream.errors import BciStreamError
from bci_stream.features.space import Space
from bci_stream.kernels import Bound

PARAMETERS = "rest"
"""The table among a config's `parameters` that replaces the shipped coefficients."""
ONSET = 1.5
"""Seconds after the cue from which a trial counts as imagery."""
FREQUENCIES = (9.5, 11.5, 14.0, 18.0, 22.5, 27.0)
AREAS = ((0.2, -2.0), (0.2, 2.0), (0.2, 0.0))
"""The places of the left and the right hand's motor area, and of the feet's."""
_AREA_WIDTH, _FARTHEST = 0.8, 1.6
# With so many seconds of the rarer of rest and imagery, the shrinkage is a half, and the population has half the say.
_SHRINKAGE_SECONDS, _POPULATION_SECONDS = 30.0, 12.0
_INDEPENDENT_SECONDS = 2.0
"""So many seconds of signal are worth one independent value of a feature."""


def area_means(space: Space) -> FloatArray:
    """(space.size, 48): from the features to their means over each of AREAS, and over the cap.

    That is done at each of FREQUENCIES, for the shares and then for the powers. An area without electrodes gives 0.
    """
    n_channels = len(space.picks)
    distances = np.nan_to_num(np.linalg.norm(space.places[:, None] - AREAS, axis=2), nan=np.inf)
    nearness = np.exp(-0.5 * (distances / _AREA_WIDTH) ** 2) * (distances.min(axis=0) < _FARTHEST)
    means = np.column_stack([nearness / np.maximum(nearness.sum(axis=0), 1e-12), np.full(n_channels, 1 / n_channels)])
    within_band = np.zeros((space.shape[1], 2 * means.shape[1]))
    within_band[: 2 * n_channels] = np.kron(np.eye(2), means)
    knots, middles = [FREQUENCIES[0] - 3, *FREQUENCIES, FREQUENCIES[-1] + 8], np.mean(space.bands, axis=1)
    bands = np.column_stack([np.interp(middles, knots, unit) for unit in np.eye(len(knots))[1:-1]])
    return np.asarray(np.kron(bands, within_band))


def population_weights(space: Space, commands: Sequence[str], config: Config) -> FloatArray:
    """(n_commands, space.size). A class that the population does not know gets the weights of imagery at large."""
    known, means = _shipped() | config.parameters.get(PARAMETERS, {}), area_means(space)
    try:
        coefficients = np.array([known.get(label, known["any"]) for label in commands], float)
        return np.asarray(np.nan_to_num(coefficients.reshape(len(commands), means.shape[1]) @ means.T))
    except (TypeError, ValueError):
        raise BciStreamError(f"Each entry of parameters.{PARAMETERS} must hold {means.shape[1]} numbers.") from None


@cache
def _shipped() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "rest.toml").read_text(encoding="utf-8"))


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
    def untrained(cls, population: FloatArray) -> "RestDetector":
        n_states, n_features = len(population) + 1, population.shape[1]
        return cls(
            population, Moments(np.zeros(n_states), np.zeros((n_states, n_features)), np.zeros((n_features,) * 2))
        )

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
