"""The budget rule of models of format 2, which give the commands that they gave. Training no longer makes it.

Each class has a linear score against rest, which ignores the ensemble. Scores are counted from the level of rest, in
units of their scatter at rest. That level is followed through the run, from the frames that look like rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.affine import Affine, affine_scorer
from bci_stream.decoding.bank.member import BankMember
from bci_stream.decoding.bank.projection import Projection
from bci_stream.decoding.commands.rule import NO_CLASS, RELEASE, CommandDetector, CommandRule, Forecast
from bci_stream.decoding.commands.threshold import ThresholdDetector
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.member import Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.errors import BciStreamError
from bci_stream.kernels import Bound, allocating_kernel, kernel
from bci_stream.pipeline.frames import FeatureFrames

THRESHOLDS = np.arange(10, 201) / 20
LEAK = 0.6
RESTLIKE = 1.0
"""Frames whose leaky scores all lie below this count as rest."""
# In seconds: the memory of the level of rest, what the training's level is worth at the start, and for how long
# a person keeps up imagery. Beyond that, high scores are a new level.
_MEMORY = 45.0
_PRIOR = 5.0
_LONGEST_IMAGERY = 10.0
# On real recordings, the folds' smaller models give about twice the false commands of the model fitted to all.
_PESSIMISM = 2.0
_NO_GAIN = 0.02
# A subject at chance gets this share of the budget.
_CHANCE_SHARE = 0.02


class TradeOff(NamedTuple):
    """What each of THRESHOLDS gave on out-of-fold data. Hits and wrong commands are shares of the trials."""

    false_per_minute: FloatArray
    hits: FloatArray
    wrong: FloatArray
    delay: FloatArray

    def within(self, budget: float) -> int:
        """The index of the threshold for a budget: the lowest that keeps to it, or a lower one if that buys hits."""
        fits = np.append(self.false_per_minute[:-1], 0)
        lenient = int(np.argmax(fits <= _PESSIMISM * budget))
        strict = int(np.argmax(fits <= budget))
        as_good = self.hits[lenient : strict + 1] >= self.hits[lenient] - _NO_GAIN
        return lenient + int(np.flatnonzero(as_good)[-1])


@dataclass(frozen=True)
class DiscriminantRule(CommandRule):
    """Arrays have an entry, or a row, for each of `commands`: their positions among the model's classes."""

    projections: dict[str, Projection]
    n_classes: int
    commands: IntArray
    weights: FloatArray
    offsets: FloatArray
    limit: float
    targets: FloatArray
    """The mean leaky score of the rest frames that look like rest."""
    trade_off: TradeOff
    is_reliable: int

    @classmethod
    def feature_sets(cls, config: Config) -> Sequence[str]:
        return [name for name in config.features if name in ("bandpower", "covariance")] or config.features

    @classmethod
    def fit(cls, training: TrainingSet) -> CommandRule:
        raise BciStreamError('The rule "discriminant" only serves models of earlier releases. Use "budget".')

    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> Self:
        config = stored.extractor.config
        bank = {m.feature_set: m for m in members if isinstance(m, BankMember)}
        stored.require(bank and config.evidence.false_per_minute)
        width = sum(bank[name].examples.features.shape[1] for name in cls.feature_sets(config))
        commands = stored.indices("commands", None, below=stored.n_classes)
        return cls(
            projections={name: bank[name].projection for name in cls.feature_sets(config)},
            n_classes=stored.n_classes,
            commands=commands,
            weights=stored.floats("weights", len(commands), width),
            offsets=stored.floats("offsets", len(commands)),
            limit=float(stored.floats("limit")),
            targets=stored.floats("targets", len(commands)),
            trade_off=TradeOff(*stored.floats("trade_off", len(TradeOff._fields), len(THRESHOLDS))),
            is_reliable=int(stored.indices("is_reliable", below=2)),
        )

    def entries(self) -> Entries:
        return {name: value for name, value in vars(self).items() if name not in ("projections", "n_classes")}

    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector:
        return _CommandDetector(self, config, sfreq, hop)

    def has_budget(self, ensemble: Ensemble) -> bool:
        """Its scores are as much out of date as members that were superseded."""
        return not ensemble.is_superseded

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast:
        curve = self.trade_off
        at = self.trade_off.within(budget)
        return Forecast(curve.hits[at], curve.wrong[at], curve.delay[at]) if self.is_reliable else Forecast(0, 0, 0)


class _Tracking(NamedTuple):
    targets: FloatArray
    limit: float
    seconds: float
    hop: int
    level: FloatArray
    leaky: FloatArray
    counters: FloatArray
    """The last frame's sample, the seconds of rest seen, and the seconds for which scores have been high."""


class RestTracker:
    """From scores to their leaky averages above the level of rest. A closed gate or a gap starts those anew."""

    def __init__(self, targets: FloatArray, limit: float, sfreq: float, hop: int) -> None:
        level, leaky = np.zeros((2, len(targets)))
        self._track = Bound(_track, _Tracking(targets, float(limit), hop / sfreq, hop, level, leaky, np.zeros(3)))

    def push(self, scores: FloatArray, samples: IntArray, closed: BoolArray) -> FloatArray:
        out = np.empty(scores.shape)
        arrays = ((scores, float), (samples, np.int64), (closed, bool))
        self._track(*(np.ascontiguousarray(array, kind) for array, kind in arrays), out)
        return out


class _CommandDetector(CommandDetector):
    """A command begins when its margin passes the threshold, and ends when that has fallen to half."""

    def __init__(self, rule: DiscriminantRule, config: Config, sfreq: float, hop: int) -> None:
        self._rule = rule
        self._without_budget = ThresholdDetector(config, sfreq, hop)
        self._scorer = affine_scorer(Affine(rule.weights, rule.offsets))
        self._tracker = RestTracker(rule.targets, rule.limit, sfreq, hop)
        self._held = np.array([NO_CLASS])
        self._classes = np.append(rule.commands, NO_CLASS)
        self._leaky: FloatArray = np.zeros((1, len(rule.commands)))
        self._margin: float | None = None

    def configure(self, rule: CommandRule, ensemble: Ensemble, budget: float | None) -> None:
        share = 1.0 if self._rule.is_reliable else _CHANCE_SHARE
        self._margin = float(THRESHOLDS[self._rule.trade_off.within(share * budget)]) if budget else None

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        if self._margin is None:
            return self._without_budget.push(frames, fused)
        features = [frames.through(projection, name) for name, projection in self._rule.projections.items()]
        scores = np.empty((len(frames), len(self._rule.offsets)))
        self._scorer(np.concatenate(features, axis=1), scores)
        self._leaky = self._tracker.push(scores, frames.samples, frames.closed)
        return self._classes.take(hold_commands(self._leaky, self._margin, self._held))

    def threshold(self) -> float | None:
        return self._without_budget.threshold() if self._margin is None else None

    def levels(self) -> FloatArray | None:
        if self._margin is None:
            return None
        scores = np.append(self._leaky[-1], 0.0)
        levels = np.zeros(self._rule.n_classes + 1)
        levels[self._classes[scores.argmax()]] = np.diff(np.sort(scores)[-2:])[0] / self._margin
        return levels[:-1]


@kernel
def _track(tracking: _Tracking, scores: FloatArray, samples: IntArray, closed: BoolArray, out: FloatArray) -> None:
    targets, limit, seconds, hop, level, leaky, counters = tracking
    kept = math.exp(-seconds / LEAK)
    for frame in range(len(scores)):
        carried = kept if samples[frame] == counters[0] + hop else 0.0
        counters[0] = samples[frame]
        highest = -np.inf
        for k in range(len(level)):
            score = min(max(scores[frame, k] - level[k], -limit), limit)
            leaky[k] = 0.0 if closed[frame] else carried * leaky[k] + (1 - kept) * score
            out[frame, k] = leaky[k]
            highest = max(highest, leaky[k])
        if closed[frame]:
            continue
        counters[2] = counters[2] + seconds if highest > RESTLIKE else 0.0
        if highest <= RESTLIKE or counters[2] > _LONGEST_IMAGERY:
            counters[1] += seconds
            for k in range(len(level)):
                level[k] += (leaky[k] - targets[k]) * seconds / min(_MEMORY, _PRIOR + counters[1])


@allocating_kernel
def hold_commands(leaky: FloatArray, threshold: float, held: IntArray) -> IntArray:
    """The column commanded at each frame. The margin is the best score's lead over rest and over the next class."""
    commands = np.empty(len(leaky), np.int64)
    for frame in range(len(leaky)):
        best = NO_CLASS
        highest = second = 0.0
        for k in range(leaky.shape[1]):
            if leaky[frame, k] > highest:
                best, highest, second = k, leaky[frame, k], highest
            else:
                second = max(second, leaky[frame, k])
        needed = RELEASE * threshold if best == held[0] else threshold
        held[0] = commands[frame] = best if highest - second > needed else NO_CLASS
    return commands
