"""What the adaptive member believes before it has seen a subject's trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.adaptive.trials import BIN_TIMES
from bci_stream.decoding.generic import HANDS, KNOWN, Population
from bci_stream.features.space import Space
from bci_stream.signals.cues import CLASSES, RESTING

ADAPTIVE = "adaptive"
"""The adaptive member's name."""
_GENERIC_TRIALS = 50
_START_CHANCE, _REVERSED_CHANCE = 0.8, 0.05
MOST_GUESSES = 3


@dataclass(frozen=True)
class Prior:
    """The subject's weights are one of the `guesses` times an unknown gain, plus something of their own."""

    guesses: FloatArray
    """(n_guesses, n_features, n_classes), each with scores of about unit size. All zero if nothing is known."""
    chances: FloatArray
    course: FloatArray
    """How much each bin of time counts."""
    n_trials: int
    """As how many of the subject's trials it counts, when it is fused with other members."""
    reversed_chance: float = _REVERSED_CHANCE
    """That the gain is negative, as when the cap is mirrored."""

    @classmethod
    def generic(cls, population: Population, space: Space, classes: Sequence[str]) -> "Prior":
        """Two classes with names that tell nothing, such as 1 and 2, may be the hands in either order."""
        is_named = len(classes) != 2 or bool({*CLASSES, *RESTING} & set(classes))
        named = classes if is_named else HANDS
        weights, variance = population.weights(space, named), sum(population.variances(named))
        guess = np.zeros(weights.shape)
        if variance > 1e-9 and np.isfinite(space.places).any():
            guess = (weights - weights.mean(axis=1, keepdims=True)) / np.sqrt(variance)
        is_known = len({*KNOWN, *RESTING} & set(classes)) > 1 or bool(set(HANDS) & set(classes))
        n_trials = _GENERIC_TRIALS if is_known and np.abs(guess).max() > 1e-9 else 0
        prior = cls(guess[None], np.ones(1), population.course(BIN_TIMES, named), n_trials)
        return prior if is_named else replace(prior, reversed_chance=0.5)

    def led_by(self, guess: FloatArray, course: FloatArray, n_trials: int) -> "Prior":
        """With another model's weights as the likeliest guess. The first guess stays, and the latest others."""
        kept = [0, *range(1, len(self.guesses))[2 - MOST_GUESSES :]]
        chances = np.append((1 - _START_CHANCE) * self.chances[kept] / self.chances[kept].sum(), _START_CHANCE)
        guesses = np.concatenate([self.guesses[kept], guess[None]])
        return replace(
            self,
            guesses=guesses,
            chances=chances,
            course=course,
            n_trials=max(n_trials, self.n_trials),
            reversed_chance=_REVERSED_CHANCE,
        )
