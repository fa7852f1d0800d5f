"""What happens at a sample: events, and losses of samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from bci_stream.signals.cues import is_graz_cue

LONGEST_PULSE = 0.5
"""In seconds. What lasts no longer marks a moment."""
_LONGEST_REPEAT = 0.25  # A marker that comes again within so many seconds is the same cue.
_ARROW = 1.25  # The Graz protocol shows its arrow for so many seconds,
_LONGEST_ARROW = 2.0  # and no variant of it for as long as this.
_ROUNDING = 0.01  # Durations are stored in whole samples, and may be off by so many seconds.


class Loss(NamedTuple):
    """Says that `n_missing` samples were lost just before `sample`.

    Unlike after other breaks, time goes on across it.
    """

    sample: int
    n_missing: int
    lateness: int = 0
    """How many samples after `sample` a live run learned of it."""

    def shortened(self, start: int, end: int) -> int:
        """Return the new end of a trial, which stays the same in time."""
        return max(self.sample, end - self.n_missing) if start < self.sample < end else end


@dataclass(frozen=True)
class Event:
    """An annotation or a marker. One whose label is a class is a cue.

    Attributes:
        sample: The index of the sample that it falls on.
        label: Its text, such as "left".
        duration: In seconds, or 0 if it has none.
        lateness: How many samples after `sample` a live run learned of it.
    """

    sample: int
    label: str
    duration: float = 0.0
    lateness: int = field(default=0, compare=False, repr=False)

    def end(self, sfreq: float, trial_length: float, losses: Iterable[Loss] = ()) -> int:
        """Return the sample after the trial that this event opens, unless a break or another cue comes first."""
        n_samples = round(self.duration * sfreq)
        # Formats that must give every event a duration give a point in time one sample.
        end = self.sample + (n_samples if n_samples > 1 else round(trial_length * sfreq))
        for loss in losses:
            end = loss.shortened(self.sample, end)
        return end


AnyEvent = Event | Loss
"""An entry in the one list by which cues, losses, breaks and settings travel from an inlet or a file to a pipeline."""


def is_moment(marker: str, duration: float) -> bool:
    """Return whether a cue's duration is only that of the trigger pulse or of the arrow, and not the trial's."""
    is_arrow = abs(duration - _ARROW) < _ROUNDING or (duration < _LONGEST_ARROW and is_graz_cue(marker))
    return is_arrow or duration <= LONGEST_PULSE


class Repeats:
    """Tells a cue that is sent again, as on each frame of the screen or by both a trigger and a marker.

    Where cues `are_settled` already, as in a replay, only one on the very same sample is a repeat.
    """

    def __init__(self, sfreq: float, are_settled: bool = False) -> None:
        self._reach = 0 if are_settled else _LONGEST_REPEAT * sfreq
        self._last: Event | None = None

    def is_repeat(self, cue: Event) -> bool:
        """Take in the next cue, and return whether it only repeats the one before."""
        last = self._last
        self._last = cue
        return last is not None and last.label == cue.label and abs(cue.sample - last.sample) <= self._reach

    def restart(self) -> None:
        """After a break, any cue is a new one."""
        self._last = None
