"""When a command begins and ends, and the threshold at which that keeps to a budget.

The rule runs at every one of the THRESHOLDS at once. So a stretch of known rest shows how many false commands each of
them gives, whether it is the calibration's or a pause between two cues.

The numbers were chosen on the training runs that `scripts/commands.py --design` uses.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.commands.rule import NO_CLASS, RELEASE
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.signals.trials import LONGEST_PAUSE, SETTLING

THRESHOLDS = np.arange(3, 80) / 10
"""In standard deviations above rest."""
_LEAD_SECONDS = 0.8  # The ensemble must have favoured a class for most of about so long,
_LEAD_SHARE = 0.875  # which is this share of it.
_LEAST_PROBABILITY = 0.7  # It favours none that is less likely than this fraction of chance.
_LATEST_RELEASE = 0.9  # However strong a command was, it lasts down to this share of the threshold.
# Over people, a threshold this high gives one false command a minute: alone, and where the ensemble checks it.
_USUAL_ALONE = 2.7
_USUAL_IF_CHECKED = 2.25
_USUAL_STEEPNESS = 1.6  # Each further deviation divides that rate by e to this power.
_USUAL_SECONDS = 90.0  # What is usual counts as so many seconds of the subject's own rest.


class RestCounts(NamedTuple):
    """Holds how many commands began at each of the THRESHOLDS in so many seconds of rest."""

    n_false: FloatArray
    seconds: float

    def rates(self, is_checked: bool) -> FloatArray:
        """Return the false commands a minute to expect, leaning on what is usual. They fall with the threshold."""
        usual = np.exp(_USUAL_STEEPNESS * ((_USUAL_IF_CHECKED if is_checked else _USUAL_ALONE) - THRESHOLDS))
        rates = (60 * self.n_false + _USUAL_SECONDS * usual) / (self.seconds + _USUAL_SECONDS)
        return np.maximum.accumulate(rates[::-1])[::-1]

    def rung(self, budget: float, is_checked: bool) -> int:
        """Return the position of the lowest threshold that keeps to the budget."""
        return int(np.sum(self.rates(is_checked)[:-1] > budget))


class _State(NamedTuple):
    classes: IntArray
    """The class of each command."""
    seconds: float
    leads: FloatArray
    """For each command, the share of the recent time in which the ensemble has favoured it."""
    held: IntArray
    """For each threshold, the command that is on. The next two also have a value for each."""
    peaks: FloatArray
    in_pause: FloatArray
    """How many commands have begun in the running pause."""
    pause: NDArray[np.void]
    """One record of that pause's `seconds`, which are negative while the subject settles."""


class Ladder:
    """Runs the rule at all THRESHOLDS. `classes` holds the class of each command."""

    def __init__(self, classes: IntArray, hop_seconds: float) -> None:
        peaks, in_pause = np.zeros((2, len(THRESHOLDS)))
        held = np.full(len(THRESHOLDS), NO_CLASS)
        pause = np.zeros(1, [("seconds", float)])
        self._state = _State(classes, hop_seconds, np.zeros(len(classes)), held, peaks, in_pause, pause)
        self._climb = Bound(_climb, self._state)

    def push(self, above: FloatArray, fused: FloatArray, is_cued: bool = False) -> NDArray[np.int16]:
        """Return the class that each threshold commands, or NO_CLASS: (n_frames, n_thresholds).

        `above` has each command's score above rest, and `fused` each class's probability.
        """
        commands = np.empty((len(above), len(THRESHOLDS)), np.int16)
        self._climb(np.ascontiguousarray(above), np.ascontiguousarray(fused), is_cued, commands)
        return commands

    def ended_pause(self) -> RestCounts | None:
        """Return the pause that a cue is about to end. A long one may have been free use, and not rest."""
        seconds = float(self._state.pause["seconds"][0])
        return RestCounts(self._state.in_pause.copy(), seconds) if 0 < seconds <= LONGEST_PAUSE else None


@kernel
def _climb(state: _State, above: FloatArray, fused: FloatArray, is_cued: bool, commands: NDArray[np.int16]) -> None:
    classes, seconds, _, held, peaks, in_pause, pause = state
    for frame in range(len(above)):
        pause[0]["seconds"] = -SETTLING if is_cued else pause[0]["seconds"] + seconds
        chosen = _agreed(state, above[frame], fused[frame])
        for rung in range(len(THRESHOLDS)):
            before = held[rung]
            if chosen != NO_CLASS and chosen != before and above[frame, chosen] > THRESHOLDS[rung]:
                held[rung] = chosen
                peaks[rung] = 0.0
                in_pause[rung] += 1
            if held[rung] != NO_CLASS:
                peaks[rung] = max(peaks[rung], above[frame, held[rung]])
                if above[frame, held[rung]] < min(RELEASE * peaks[rung], _LATEST_RELEASE * THRESHOLDS[rung]):
                    held[rung] = NO_CLASS
            if pause[0]["seconds"] <= 0:
                in_pause[rung] = 0.0
            commands[frame, rung] = NO_CLASS if held[rung] == NO_CLASS else classes[held[rung]]


@inline
def _agreed(state: _State, above: FloatArray, fused: FloatArray) -> int:
    """Return the command that has the highest score and that the ensemble has lately favoured, or else NO_CLASS.

    Only the order of the probabilities counts, so that every fusion rule gives about the same rate.
    """
    favoured = 0
    for k in range(len(above)):
        favoured = k if fused[state.classes[k]] > fused[state.classes[favoured]] else favoured
    is_likely = fused[state.classes[favoured]] * len(fused) >= _LEAST_PROBABILITY
    is_agreed = is_likely
    for k in range(len(above)):
        state.leads[k] += ((is_likely and k == favoured) - state.leads[k]) * (
            1 - math.exp(-state.seconds / _LEAD_SECONDS)
        )
        is_agreed &= above[favoured] >= above[k]
    return favoured if is_agreed and state.leads[favoured] >= _LEAD_SHARE else NO_CLASS
