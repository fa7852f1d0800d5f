"""What happens at a sample: events, and losses of samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

GRAZ_CUES = frozenset({"769", "770", "771", "772", "783"})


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


def without_arrow_durations(events: Iterable[Event]) -> list[Event]:
    """Drop the durations of Graz cues.

    Where a cue is a Graz code, its duration is how long the arrow showed, not how long the trial lasts.
    """
    return [replace(event, duration=0.0) if event.label in GRAZ_CUES else event for event in events]
