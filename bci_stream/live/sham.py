"""Feedback that looks like a decoder's, and owes nothing to the signal."""

import math
from collections.abc import Sequence

import numpy as np

from bci_stream.live.scoreboard import TrialResult

HIT_RATE = 0.7
_WANDERING = 0.5  # The standard deviation of the noise in the log odds.
_WANDERING_SECONDS = 0.8  # The time constant of that noise.
_ONSET_SECONDS = 0.6  # The feedback begins to lean so long after the cue.


class Sham:
    """Each trial leans more and more to a class that is drawn at its cue: the cued one in HIT_RATE of them."""

    def __init__(self, classes: Sequence[str], random: np.random.Generator) -> None:
        self._classes = list(classes)
        self._random = random
        self.results: list[TrialResult] = []
        self._trial: TrialResult | None = None
        self._noise = np.zeros(len(classes))
        self._seconds = self._sureness = 0.0

    def during(self, trial: int, cue: str, seconds: float) -> dict[str, float]:
        """Return the probabilities, so many seconds after the cue."""
        if self._trial is None or self._trial.trial != trial:
            others = [label for label in self._classes if label != cue]
            label = cue if self._random.random() < HIT_RATE else others[self._random.integers(len(others))]
            self._trial = TrialResult(trial, cue, label, 1.0)
            self._seconds = 0.0
            self._noise[:] = 0
            self._sureness = self._random.uniform(0.3, 0.8)
        kept = math.exp(-max(seconds - self._seconds, 0) / _WANDERING_SECONDS)
        self._seconds = seconds
        fresh = _WANDERING * math.sqrt(1 - kept**2) * self._random.normal(size=len(self._noise))
        self._noise = kept * self._noise + fresh
        lean = self._sureness * max(seconds - _ONSET_SECONDS, 0) * (np.array(self._classes) == self._trial.label)
        odds = np.exp(np.minimum(lean, 3) + self._noise)
        probabilities = dict(zip(self._classes, (odds / odds.sum()).tolist(), strict=True))
        self._latest = max(probabilities, key=probabilities.__getitem__)
        return probabilities

    def finish_trial(self) -> None:
        if self._trial:
            self.results.append(TrialResult(self._trial.trial, self._trial.cue, self._latest, 1.0))
        self._trial = None
