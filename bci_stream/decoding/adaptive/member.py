"""The adaptive member as a model holds it, and how one more trial changes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.posterior import ADAPTIVE, MOST_PRIOR_MEANS, Posterior, Prior, infer, targets
from bci_stream.decoding.adaptive.trials import BIN_SECONDS, BIN_TIMES, N_BINS, BinnedTrials
from bci_stream.decoding.affine import Affine, affine_scorer
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.generic import Population, population_of
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space
from bci_stream.pipeline.frames import FeatureFrames, in_double
from bci_stream.signals.cues import RESTING

MOST_KEPT = 400
"""Beyond so many trials, the older ones are folded into the prior, so that an update's cost has a bound."""
# Before any trial, scores are expected to explain this share of the targets' variance. That counts as so many trials.
_EXPLAINED = 0.2
_EXPECTED_TRIALS = 10
_CLIP = 2.5  # Scores are clipped at so many times their usual size.
_UNCUED_SHARE = 0.6  # Evidence without a cue gets this share of the gain at a trial's end.
_USUAL_SECONDS = 4.0  # Until trials have shown it, one is taken to last so long.
# The log likelihood ratio at which decisions have gone wrong for good. Luck gets there once in 8,000 trials.
_ALARM = 9.0
_SUREST = 0.95  # No decision counts as surer than this, so that one trial cannot raise the alarm.
_LEAST_JUDGED = 30  # From so many trials on, it can tell whether more of them help.
_NO_GAIN = 0.01  # Twice the trials must add this much accuracy to count as helping.
_MIRRORED = 0.002  # Below this p-value, the hands are reported as swapped.


@dataclass(eq=False)
class AdaptiveMember(Member):
    space: Space
    hop_seconds: float
    prior: Prior
    trials: BinnedTrials
    posterior: Posterior
    cusum: float = 0.0
    """Page's cumulative sum: the evidence that the latest `n_suspect` trials follow another rule than those before."""
    n_suspect: int = 0
    supersedes: bool = False
    n_shared: int = 0
    """How many of its trials came from training, and so are known to the other members too."""
    has_rest: bool = False
    """Whether rest is one of the classes. Otherwise, the time between trials should favour none."""
    needs_trials: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.name = ADAPTIVE
        self.feature_set = RECENTRED
        self.calibration = self._calibration()
        weights = np.ascontiguousarray(self.posterior.weights.T)
        self._scorer = affine_scorer(Affine(weights, np.zeros(len(weights))))

    @classmethod
    def offered(cls, config: Config) -> dict[str, str]:
        """Offer it beside several feature sets.

        A single set is left alone, so that sets can be compared, unless the config asks for the member by name.
        """
        joins = (
            config.training.adaptive
            and config.classifiers
            and "covariance" in config.features
            and len(config.features) > 1
        )
        return {ADAPTIVE: RECENTRED} if joins or ADAPTIVE in config.members else {}

    @classmethod
    def fit(cls, name: str, training: TrainingSet) -> Self:
        table = training.table
        space = Space.of(table.sfreq, table.inputs, training.config)
        prior = table.priors.get(ADAPTIVE) or Prior.generic(population_of(training.config), space, table.classes)
        trials = BinnedTrials.of(table, table.accepted(training.trials)) if len(training.trials) else None
        member = cls.fitted(space, table.hop / table.sfreq, prior, trials)
        return replace(member, n_shared=len(trials or ()), has_rest=bool(set(RESTING) & set(table.classes)))

    @classmethod
    def untrained(cls, extractor: FeatureExtractor, classes: Sequence[str], known: Population, has_say: bool) -> Self:
        """Make a member that knows only the generic decoder.

        Beside trained members it has no say at first, since nothing has shown that the generic rule suits them.
        """
        space = Space.of(extractor.sfreq, extractor.ch_names, extractor.config)
        prior = Prior.generic(known, space, classes)
        member = cls.fitted(space, extractor.hop / extractor.sfreq, prior if has_say else replace(prior, n_trials=0))
        return replace(member, has_rest=bool(set(RESTING) & set(classes)))

    @classmethod
    def fitted(cls, space: Space, hop_seconds: float, prior: Prior, trials: BinnedTrials | None = None) -> Self:
        trials = trials or BinnedTrials.none(space.size)
        posterior = infer(space, prior, trials)
        if len(trials) > MOST_KEPT:
            n_kept = MOST_KEPT // 2
            older = infer(space, prior, trials[:-n_kept])
            prior = prior.led_by(older.weights / older.size, older.course, prior.n_trials + len(trials) - n_kept)
            trials = trials[-n_kept:]
            posterior = posterior._replace(left_out=posterior.left_out[-n_kept:])
        return cls(space, hop_seconds, prior, trials, posterior)

    @property
    def n_trials(self) -> int:
        return len(self.trials)

    def score(self, frames: FeatureFrames, out: FloatArray) -> None:
        self._scorer(frames.through(in_double, RECENTRED), out)

    def learned(self, trial: FinishedTrial) -> Self:
        """Learn from one more trial, and watch for a lasting change.

        With p the probability that the true class was given, the sum grows by log((1 - p) / (c - 1) / p).
        """
        latest = BinnedTrials.one(trial.frames.sets[RECENTRED], trial.times, trial.label)
        prior = self.prior
        trials = BinnedTrials.joined([self.trials, latest])
        given = min(max(trial.probability, 1 - _SUREST), _SUREST)
        cusum = max(0.0, self.cusum + math.log((1 - given) / (prior.means.shape[2] - 1) / given))
        n_suspect = self.n_suspect + 1 if cusum else 0
        supersedes = self.supersedes
        if cusum > _ALARM:
            prior_mean = self.posterior.weights / self.posterior.size
            prior = replace(prior.led_by(prior_mean, self.posterior.course, 0), n_trials=0, reversal_probability=0.5)
            trials = trials[-n_suspect:]
            cusum = 0.0
            n_suspect = 0
            supersedes = True
        member = self.fitted(self.space, self.hop_seconds, prior, trials)
        n_shared = 0 if supersedes else self.n_shared
        return replace(
            member, cusum=cusum, n_suspect=n_suspect, supersedes=supersedes, n_shared=n_shared, has_rest=self.has_rest
        )

    def warnings(self, training: TrainingSet) -> list[str]:
        """Warn if the generic decoder gets the two hands the wrong way round more often than chance explains."""
        classes = training.table.classes
        prior_mean = self.prior.means[0]
        if not {"left", "right"} <= set(classes) or not prior_mean.any():
            return []
        scores = self.trials.pooled(self.prior.course) @ prior_mean[:, classes.index("left")]
        left, right = (scores[self.trials.labels == classes.index(label)] for label in ("left", "right"))
        if not (
            len(left) and len(right) and scipy.stats.mannwhitneyu(left, right, alternative="less").pvalue < _MIRRORED
        ):
            return []
        return [
            "The rhythms weaken on the side of the imagined hand, which is the wrong way round. The model follows the "
            "data, but left and right look swapped: check C3 and C4, and the markers."
        ]

    def entries(self) -> Entries:
        return {
            "prior/guesses": self.prior.means,
            "prior/chances": self.prior.probabilities,
            "prior/course": self.prior.course,
            "prior/n_trials": self.prior.n_trials,
            "prior/reversed_chance": self.prior.reversal_probability,
            "posterior/weights": self.posterior.weights,
            "posterior/course": self.posterior.course,
            "posterior/left_out": self.posterior.left_out,
            "posterior/size": self.posterior.size,
            "trials/means": self.trials.means,
            "trials/counts": self.trials.counts,
            "trials/labels": self.trials.labels,
            "cusum": self.cusum,
            "n_suspect": self.n_suspect,
            "supersedes": int(self.supersedes),
            "n_shared": self.n_shared,
            "has_rest": int(self.has_rest),
        }

    @classmethod
    def load(cls, stored: Sequence[Stored]) -> list[Self]:
        one = stored[0]
        extractor = stored[0].extractor
        n_classes = stored[0].n_classes
        space = Space.of(extractor.sfreq, extractor.ch_names, extractor.config)
        prior_means = one.moderate("prior/guesses", None, space.size, n_classes)
        n_trials = np.size(one.read("trials/labels"))
        prior = Prior(
            means=prior_means,
            probabilities=one.positive("prior/chances", len(prior_means)),
            course=one.positive("prior/course", N_BINS),
            n_trials=int(one.indices("prior/n_trials")),
            reversal_probability=float(one.positive("prior/reversed_chance")),
        )
        one.require(len(prior_means) <= MOST_PRIOR_MEANS and prior.reversal_probability < 1 and n_trials <= MOST_KEPT)
        trials = BinnedTrials(
            means=one.moderate("trials/means", n_trials, N_BINS, space.size).astype(np.float32),
            counts=one.indices("trials/counts", n_trials, N_BINS),
            labels=one.indices("trials/labels", n_trials, below=n_classes),
        )
        one.require(trials.counts.any(axis=1).all())
        posterior = Posterior(
            weights=one.moderate("posterior/weights", space.size, n_classes),
            course=one.positive("posterior/course", N_BINS),
            left_out=one.moderate("posterior/left_out", n_trials, n_classes),
            size=float(one.positive("posterior/size")),
        )
        change = float(one.floats("cusum")), int(one.indices("n_suspect")), bool(one.indices("supersedes", below=2))
        settings = extractor.config.evidence
        n_shared = (
            int(one.indices("n_shared", below=prior.n_trials + n_trials + 1))
            if settings.weighing == "correlation"
            else 0
        )
        has_rest = settings.follows_pauses and bool(one.indices("has_rest", below=2))
        return [cls(space, extractor.hop / extractor.sfreq, prior, trials, posterior, *change, n_shared, has_rest)]

    def _calibration(self) -> Calibration:
        """Work out how far its scores are to be believed.

        Its gain grows as the trial goes on, and with how right the left-out scores were.
        """
        hop_seconds = self.hop_seconds
        n_classes = self.posterior.weights.shape[1]
        signal, noise = _signal_and_noise(self.posterior.left_out, self.trials)
        times = (np.arange(math.ceil(N_BINS * BIN_SECONDS / hop_seconds)) + 0.5) * hop_seconds
        weights = np.interp(times, BIN_TIMES, self.posterior.course)
        length = BIN_TIMES[(self.trials.counts > 0).mean(axis=0) > 1 / 3].max(initial=0) if len(self.trials) else 0
        so_far = np.cumsum(weights)
        progress = np.sqrt(np.minimum(so_far / np.interp(length or _USUAL_SECONDS, times, so_far), 1))
        gain = signal / noise * math.sqrt(n_classes - 1)
        return Calibration(
            time_weights=weights,
            gains=gain * progress,
            d_prime=2 * signal / math.sqrt(noise) * progress,
            uncued_gain=_UNCUED_SHARE * gain,
            limit=_CLIP * self.posterior.size * math.sqrt(n_classes - 1),
            mean_score=np.zeros(n_classes),
            n_trials=max(self.prior.n_trials + len(self.trials), 1),
            has_prior=True,
            is_centred=True,
            supersedes=self.supersedes,
            n_shared=self.n_shared,
            spread=2 * signal / math.sqrt(noise),
            pause_seconds=0.0 if self.has_rest else math.inf,
        )

    def has_levelled_off(self) -> bool:
        """Return whether the same trials are decoded about as well from half as many others.

        False while it is too early.
        """
        if len(self.trials) < _LEAST_JUDGED:
            return False
        halves = self.trials[::2], self.trials[1::2]
        fewer = np.concatenate([infer(self.space, self.prior, half).left_out for half in halves])
        return (
            _accuracy(self.posterior.left_out, self.trials) - _accuracy(fewer, BinnedTrials.joined(halves)) < _NO_GAIN
        )


def _signal_and_noise(scores: FloatArray, trials: BinnedTrials) -> tuple[float, float]:
    """Return the signal and the noise of left-out scores.

    Scores are `signal` times the targets, plus scatter of the variance `noise`.
    """
    n_classes = scores.shape[1]
    count = len(trials) + _EXPECTED_TRIALS
    expected = _EXPECTED_TRIALS * _EXPLAINED
    signal = max((np.sum(scores * targets(trials, n_classes)) / n_classes + expected) / count, 0.02)
    square = (np.sum(scores**2) / n_classes + expected) / count
    return float(signal), float(max(square - signal**2, 1e-3))


def _accuracy(scores: FloatArray, trials: BinnedTrials) -> float:
    """Return the accuracy between two classes if scores scatter normally, which is steadier than a count."""
    signal, noise = _signal_and_noise(scores, trials)
    return float(scipy.stats.norm.cdf(signal / math.sqrt(noise)))
