"""When a command begins and ends under a budget, and how cues correct the threshold."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.commands.rest import RestDetector
from bci_stream.decoding.commands.rest_level import BaselineTracker
from bci_stream.decoding.commands.rule import NO_CLASS, RELEASE, CommandDetector
from bci_stream.features.recentring import UNCENTRED
from bci_stream.kernels import Bound, allocating_kernel, inline, kernel
from bci_stream.kernels.matrices import highest
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.signals.trials import LONGEST_PAUSE, SETTLING

# Rice's formula for a Gaussian process: the squared threshold is linear in the logarithm of the rate of crossings.
_ONE_A_MINUTE, _SLOPE, _LOWEST = 2.75, 2.8, 0.7
# While a score is above this share of the threshold, the ensemble's log odds gather over _GATHERING seconds.
_IMAGINING, _LEAST_IMAGINING, _GATHERING, _FADING = 0.62, 1.6, 2.0, 0.5
# For each unit of the threshold, a class needs these log odds. The detector's scores vote too, with _VOTE each.
_SURE = 0.29
_VOTE = 0.35
_LEAST_SHARE = 0.7
"""Of what guessing gives. A command that the ensemble holds less likely than this does not begin."""
# In known rest, commands are also counted at this budget, where they are common enough to show how far the formula is
# off. It is trusted as much as _EXPECTED of them, and counts fade over _MEMORY seconds of rest.
_PROBE, _EXPECTED, _MEMORY = 5.0, 8.0, 600.0
_LEAST_SCALE = 0.85
_MOST_SCALE = 3.0
_KEPT_SECONDS = 20.0
_WEAKENED = 0.6
_STRENGTH_SECONDS = 1.5
_BUDGET, _IGNORES_CLASSES, _THRESHOLD, _SCALE, _STRENGTH = range(5)
_HELD, _PROBED, _CUE = range(3)
_DUE, _PAUSE_FOUND, _PAUSE_SECONDS = range(3)


class _State(NamedTuple):
    classes: IntArray
    """Of the commands."""
    seconds: float
    settings: FloatArray
    gathered: FloatArray
    """Each command's log odds."""
    latest: IntArray
    """The command that is held, the one that would be at the budget _PROBE, and the last frame's cue."""
    counts: FloatArray
    """The commands at _PROBE that were due in known rest; those found in the running pause, and its length."""
    scores: FloatArray


class BudgetCommander(CommandDetector):
    """`states` gives each class's position among the commands, as the detector scores them."""

    def __init__(self, detector: RestDetector, states: IntArray, level: BaselineTracker, hop_seconds: float) -> None:
        n_commands, self._detector, self._n_classes = len(detector.population), detector, len(states)
        classes = np.array([states.tolist().index(state) for state in range(n_commands)])
        self._level = level
        gathered, scores = np.zeros((2, n_commands))
        self._state = _State(classes, hop_seconds, np.ones(5), gathered, np.full(3, -1), np.zeros(3), scores)
        self._decide = Bound(_decide, self._state)
        self._above: FloatArray = np.zeros((1, n_commands))
        self._n_recent = 0
        self._n_kept = math.ceil(_KEPT_SECONDS / hop_seconds)
        self._recent: deque[Float32Array] = deque()

    def adopt(self, detector: RestDetector, budget: float, ignores_classes: bool) -> None:
        """With `ignores_classes` the detector only says whether, as when the cap has been found to be mirrored."""
        if detector is not self._detector and self._recent:
            recent = np.concatenate(self._recent)[-self._n_kept :]
            self._level.carry_over(self._detector(recent), detector(recent))
        self._detector = detector
        self._state.settings[[_BUDGET, _IGNORES_CLASSES]] = budget, ignores_classes

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        self._recent.append(frames.sets[UNCENTRED])
        commands = np.empty(len(fused), np.int64)
        self._n_recent += len(fused)
        while self._n_recent - len(self._recent[0]) >= self._n_kept:
            self._n_recent -= len(self._recent.popleft())
        self._above = self._level.push(frames.through(self._detector, UNCENTRED), frames.samples, frames.closed)
        self._decide(self._above, np.ascontiguousarray(fused), frames.cues, commands)
        return commands

    def levels(self) -> FloatArray:
        levels = np.zeros(self._n_classes)
        levels[self._state.classes] = self._above[-1] / self._state.settings[_THRESHOLD]
        return levels

    @staticmethod
    def detections(above: FloatArray, budget: float) -> IntArray:
        """The columns that the detector would command with no ensemble."""
        return _detections(above, budget)


@inline
def _threshold(budget: float) -> float:
    return math.sqrt(max(_ONE_A_MINUTE**2 + _SLOPE * math.log(1 / budget), _LOWEST**2))


@inline
def _next(held: int, held_above: float, chosen: int, chosen_above: float, threshold: float, strength: float) -> int:
    """A command lasts until another begins, or its score has fallen to RELEASE of the threshold.

    It ends sooner if its recent `strength` is great or the threshold is low, so as not to outlast a short pause.
    """
    if chosen != NO_CLASS and chosen_above > threshold:
        return chosen
    release = min(max(RELEASE * max(threshold, _ONE_A_MINUTE), _WEAKENED * strength), 0.9 * threshold)
    return held if held != NO_CLASS and held_above > release else NO_CLASS


@allocating_kernel
def _detections(above: FloatArray, budget: float) -> IntArray:
    commands, held, threshold = np.empty(len(above), np.int64), NO_CLASS, _threshold(budget)
    for frame in range(len(above)):
        best = int(np.argmax(above[frame]))
        held = commands[frame] = _next(held, above[frame, held], best, above[frame, best], threshold, 0.0)
    return commands


@inline
def _choose(state: _State, above: FloatArray, fused: FloatArray) -> int:
    """The command that leads now, if it has led for long enough to be sure. Else NO_CLASS."""
    classes, seconds, settings, gathered, _, _, _ = state
    best, best_odds, is_imagining = (
        0,
        -np.inf,
        highest(above) > max(_LEAST_IMAGINING, _IMAGINING * settings[_THRESHOLD]),
    )
    for k in range(len(classes)):
        odds = math.log(fused[classes[k]] + 0.01) + _VOTE * above[k]
        gathered[k] += (odds - gathered[k]) * min(seconds / _GATHERING, 1.0) if is_imagining else 0.0
        gathered[k] *= 1.0 if is_imagining else math.exp(-seconds / _FADING)
        if odds > best_odds:
            best = k
            best_odds = odds
    total = 0.0
    for k in range(len(classes)):
        total += math.exp(gathered[k] - gathered[best])
    needed = _SURE * settings[_THRESHOLD] / (2 if settings[_IGNORES_CLASSES] else 1)  # The votes are missing then.
    is_sure = total - 1 <= math.exp(-needed)
    return best if is_sure and fused[classes[best]] * len(fused) >= _LEAST_SHARE else NO_CLASS


@inline
def _count(state: _State, cue: int, has_begun: bool) -> None:
    """A pause is known to have been rest only once a cue ends it. A long one may have been free use.

    The thresholds' scale then takes a Newton step towards the one at which as many commands are found as are due.
    """
    _, seconds, settings, _, latest, counts, _ = state
    if cue >= 0 and cue != latest[_CUE] and 0 < counts[_PAUSE_SECONDS] <= LONGEST_PAUSE:
        due = _PROBE / 60 * counts[_PAUSE_SECONDS]
        counts[_DUE] = math.exp(-counts[_PAUSE_SECONDS] / _MEMORY) * counts[_DUE] + due
        excess = (counts[_PAUSE_FOUND] - due) / (counts[_DUE] + _EXPECTED)
        step = math.exp(excess * _SLOPE / (2 * _threshold(_PROBE) ** 2))
        settings[_SCALE] = min(max(settings[_SCALE] * step, _LEAST_SCALE), _MOST_SCALE)
    latest[_CUE] = cue
    if cue >= 0:
        counts[_PAUSE_FOUND] = 0.0
        counts[_PAUSE_SECONDS] = -SETTLING
    else:
        counts[_PAUSE_SECONDS] += seconds
        counts[_PAUSE_FOUND] += has_begun and counts[_PAUSE_SECONDS] > 0


@kernel
def _decide(state: _State, above: FloatArray, fused: FloatArray, cues: IntArray, commands: IntArray) -> None:
    classes, _, settings, _, latest, _, scores = state
    for frame in range(len(above)):
        for k in range(len(scores)):
            scores[k] = highest(above[frame]) if settings[_IGNORES_CLASSES] else above[frame, k]
        settings[_THRESHOLD] = settings[_SCALE] * _threshold(settings[_BUDGET])
        chosen = _choose(state, scores, fused[frame])
        probe = settings[_SCALE] * _threshold(_PROBE)
        probed = _next(latest[_PROBED], scores[latest[_PROBED]], chosen, scores[chosen], probe, 0.0)
        _count(state, cues[frame], probed != NO_CLASS and probed != latest[_PROBED])
        held = _next(
            latest[_HELD], scores[latest[_HELD]], chosen, scores[chosen], settings[_THRESHOLD], settings[_STRENGTH]
        )
        if held == NO_CLASS:
            settings[_STRENGTH] = settings[_THRESHOLD]
        else:
            settings[_STRENGTH] += (scores[held] - settings[_STRENGTH]) * min(state.seconds / _STRENGTH_SECONDS, 1.0)
        latest[_HELD] = held
        latest[_PROBED] = probed
        commands[frame] = NO_CLASS if held == NO_CLASS else classes[held]
