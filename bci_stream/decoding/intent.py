"""Commands under a budget: each class of imagery against rest, and against the other classes.

Scores are counted from the level of rest, in units of their scatter at rest. That level is followed through the run,
from the frames that look like rest, so neither a long rest nor a favourite command can drag it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.decoding.scorers.affine import Affine, affine_scorer
from bci_stream.decoding.verdict import NO_CLASS
from bci_stream.kernels import Bound, kernel

THRESHOLDS = np.arange(10, 201) / 20
LEAK = 0.6
RESTLIKE = 1.0
"""Frames whose leaky scores all lie below this count as rest."""
# In seconds: the memory of the level of rest, what the training's level is worth at the start, and for how long
# a person keeps up imagery. Beyond that, high scores are a new level.
_MEMORY, _PRIOR, _LONGEST_IMAGERY = 45.0, 5.0, 10.0
RELEASE = 0.5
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
        lenient, strict = int(np.argmax(fits <= _PESSIMISM * budget)), int(np.argmax(fits <= budget))
        as_good = self.hits[lenient : strict + 1] >= self.hits[lenient] - _NO_GAIN
        return lenient + int(np.flatnonzero(as_good)[-1])


@dataclass(frozen=True)
class Intent:
    """What training learned about commands. Arrays have an entry, or a row, for each of `commands`."""

    feature_sets: list[str]
    commands: IntArray
    """Their positions among the model's classes."""
    weights: FloatArray
    offsets: FloatArray
    limit: float
    targets: FloatArray
    """The mean leaky score of the rest frames that look like rest."""
    trade_off: TradeOff
    is_reliable: bool

    def threshold(self, budget: float) -> float:
        return float(THRESHOLDS[self.trade_off.within(budget if self.is_reliable else _CHANCE_SHARE * budget)])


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


class Commander:
    """A command begins when its margin passes the threshold, and ends when that has fallen to half."""

    def __init__(self, intent: Intent, budget: float, sfreq: float, hop: int) -> None:
        self._intent = intent
        self._scorer = affine_scorer(Affine(intent.weights, intent.offsets))
        self._tracker = RestTracker(intent.targets, intent.limit, sfreq, hop)
        self._held = np.array([NO_CLASS])
        self._leaky: FloatArray = np.zeros((1, len(intent.commands)))
        self._classes = np.append(intent.commands, NO_CLASS)
        self.set_budget(budget)

    def set_budget(self, budget: float) -> None:
        self._threshold = self._intent.threshold(budget)

    def leaky_scores(self, features: list[FloatArray], samples: IntArray, closed: BoolArray) -> FloatArray:
        """`features` are those of the intent's feature sets, as their projections give them."""
        scores = np.empty((len(samples), len(self._intent.offsets)))
        self._scorer(np.concatenate(features, axis=1), scores)
        return self._tracker.push(scores, samples, closed)

    def push(self, features: list[FloatArray], samples: IntArray, closed: BoolArray) -> IntArray:
        """Each frame's command, as a position among the model's classes."""
        self._leaky = self.leaky_scores(features, samples, closed)
        return self._classes.take(hold_commands(self._leaky, self._threshold, self._held))

    def levels(self, n_classes: int) -> FloatArray:
        """The margin of each class at the latest frame, in thresholds; 0 for all but the one that leads."""
        scores, levels = np.append(self._leaky[-1], 0.0), np.zeros(n_classes + 1)
        levels[self._classes[scores.argmax()]] = np.diff(np.sort(scores)[-2:])[0] / self._threshold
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


@kernel
def hold_commands(leaky: FloatArray, threshold: float, held: IntArray) -> IntArray:
    """The column commanded at each frame. The margin is the best score's lead over rest and over the next class."""
    commands = np.empty(len(leaky), np.int64)
    for frame in range(len(leaky)):
        best, highest, second = NO_CLASS, 0.0, 0.0
        for k in range(leaky.shape[1]):
            if leaky[frame, k] > highest:
                best, highest, second = k, leaky[frame, k], highest
            else:
                second = max(second, leaky[frame, k])
        needed = RELEASE * threshold if best == held[0] else threshold
        held[0] = commands[frame] = best if highest - second > needed else NO_CLASS
    return commands
