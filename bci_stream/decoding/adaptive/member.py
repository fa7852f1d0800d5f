"""The adaptive member as a model holds it, and how one more trial changes it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray
from bci_stream.decoding.adaptive.posterior import Posterior, infer, targets
from bci_stream.decoding.adaptive.prior import Prior
from bci_stream.decoding.adaptive.space import Space
from bci_stream.decoding.adaptive.trials import BIN_SECONDS, BIN_TIMES, N_BINS, Trials
from bci_stream.decoding.evidence import Calibration

MOST_KEPT = 400
"""Beyond so many trials, the older ones are folded into the prior, so that an update's cost has a bound."""
# Before any trial, scores are expected to explain this share of the targets' variance. That counts as so many trials.
_EXPLAINED, _EXPECTED_TRIALS = 0.2, 10
_CLIP, _UNCUED_SHARE, _USUAL_SECONDS = 2.5, 0.6, 4.0
# The log likelihood ratio at which decisions have gone wrong for good. Luck gets there once in 8,000 trials.
_ALARM, _SUREST = 9.0, 0.95
_LEAST_JUDGED, _NO_GAIN = 30, 0.01


@dataclass(frozen=True)
class Adaptive:
    space: Space
    prior: Prior
    trials: Trials
    posterior: Posterior
    doubt: float = 0.0
    """Page's cumulative sum: the evidence that the latest `n_doubted` trials follow another rule than those before."""
    n_doubted: int = 0
    is_alone: bool = False
    """Whether the model's other members, and its budgeted commands, were found to be out of date."""

    @classmethod
    def fitted(cls, space: Space, prior: Prior, trials: Trials) -> "Adaptive":
        posterior = infer(space, prior, trials)
        if len(trials) > MOST_KEPT:
            n_kept = MOST_KEPT // 2
            older = infer(space, prior, trials[:-n_kept])
            prior = prior.led_by(older.weights / older.size, older.course, prior.worth + len(trials) - n_kept)
            trials, posterior = trials[-n_kept:], posterior._replace(left_out=posterior.left_out[-n_kept:])
        return cls(space, prior, trials, posterior)

    @property
    def worth(self) -> int:
        """As how many trials all that it knows counts."""
        return self.prior.worth + len(self.trials)

    def taught(self, trial: Trials, probability: float) -> "Adaptive":
        """After one more trial, to whose true class the decoder gave this probability."""
        prior, trials = self.prior, Trials.joined([self.trials, trial])
        given = min(max(probability, 1 - _SUREST), _SUREST)
        doubt = max(0.0, self.doubt + math.log((1 - given) / (prior.guesses.shape[2] - 1) / given))
        n_doubted, is_alone = self.n_doubted + 1 if doubt else 0, self.is_alone
        if doubt > _ALARM:
            guess = self.posterior.weights / self.posterior.size
            prior = replace(prior.led_by(guess, self.posterior.course, 0), worth=0, reversed_chance=0.5)
            trials, doubt, n_doubted, is_alone = trials[-n_doubted:], 0.0, 0, True
        return replace(self.fitted(self.space, prior, trials), doubt=doubt, n_doubted=n_doubted, is_alone=is_alone)

    def calibration(self, hop_seconds: float) -> Calibration:
        """For `Evidence`. Its gain grows as the trial goes on, and with how right the left-out scores were."""
        n_classes, course = self.posterior.weights.shape[1], self.posterior.course
        signal, noise = _signal_and_noise(self.posterior.left_out, self.trials)
        times = (np.arange(math.ceil(N_BINS * BIN_SECONDS / hop_seconds)) + 0.5) * hop_seconds
        weights = np.interp(times, BIN_TIMES, course)
        length = BIN_TIMES[(self.trials.counts > 0).mean(axis=0) > 1 / 3].max(initial=0) if len(self.trials) else 0
        so_far = np.cumsum(weights)
        progress = np.sqrt(np.minimum(so_far / np.interp(length or _USUAL_SECONDS, times, so_far), 1))
        gain = signal / noise * math.sqrt(n_classes - 1)
        return Calibration(
            time_weights=weights,
            gains=gain * progress,
            separation=2 * signal / math.sqrt(noise) * progress,
            uncued_gain=_UNCUED_SHARE * gain,
            limit=_CLIP * self.posterior.size * math.sqrt(n_classes - 1),
            mean_score=np.zeros(n_classes),
            n_trials=max(self.worth, 1),
        )

    def has_levelled_off(self) -> bool:
        """Whether the same trials are decoded about as well from half as many others. False while it is too early."""
        if len(self.trials) < _LEAST_JUDGED:
            return False
        halves = self.trials[::2], self.trials[1::2]
        fewer = np.concatenate([infer(self.space, self.prior, half).left_out for half in halves])
        return _accuracy(self.posterior.left_out, self.trials) - _accuracy(fewer, Trials.joined(halves)) < _NO_GAIN


def _signal_and_noise(scores: FloatArray, trials: Trials) -> tuple[float, float]:
    """Scores are `signal` times the targets, plus scatter of the variance `noise`."""
    n_classes, count = scores.shape[1], len(trials) + _EXPECTED_TRIALS
    expected = _EXPECTED_TRIALS * _EXPLAINED
    signal = max((np.sum(scores * targets(trials, n_classes)) / n_classes + expected) / count, 0.02)
    square = (np.sum(scores**2) / n_classes + expected) / count
    return float(signal), float(max(square - signal**2, 1e-3))


def _accuracy(scores: FloatArray, trials: Trials) -> float:
    """Between two classes, if scores scatter normally. That is steadier than a count."""
    signal, noise = _signal_and_noise(scores, trials)
    return float(stats.norm.cdf(signal / math.sqrt(noise)))
