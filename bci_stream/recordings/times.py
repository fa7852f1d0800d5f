"""Placing annotations by their times, in a signal that may have pauses."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.signals.cues import Vocabulary
from bci_stream.signals.events import Event

_KNOWN = Vocabulary()
_UNIX_SECONDS = (1e9, 4e9)  # Only a Unix time lies between these, which are in the years 2001 and 2096.


class Annotation(NamedTuple):
    """Holds an event whose sample is not known yet. Its times are in seconds."""

    onset: float
    duration: float
    text: str


class SampleTimes(NamedTuple):
    """Says when some samples were taken, on the file's own clock. The others follow on at the sampling rate."""

    samples: IntArray
    seconds: FloatArray
    unit: float = 1.0
    """The seconds per number, where the file has written its times in another unit."""

    @classmethod
    def of_each(cls, seconds: FloatArray, unit: float = 1.0) -> "SampleTimes":
        return cls(np.arange(len(seconds)), seconds, unit)

    def of_breaks(self, breaks: Sequence[int], n_samples: int, sfreq: float) -> tuple[FloatArray, FloatArray]:
        """Return when each unbroken stretch begins, and when it ends."""
        edges = np.array([0, *breaks, n_samples])
        return self._at(edges[:-1], sfreq), self._at(edges[1:] - 1, sfreq) + 1 / sfreq

    def _at(self, samples: IntArray, sfreq: float) -> FloatArray:
        known = np.maximum(np.searchsorted(self.samples, samples, "right") - 1, 0)
        return np.asarray(self.seconds[known] + (samples - self.samples[known]) / sfreq)

    def place(
        self,
        annotations: Iterable[Annotation],
        breaks: Sequence[int],
        n_samples: int,
        sfreq: float,
    ) -> list[Event]:
        """Return the events that these annotations give. What falls into a pause, or outside the signal, gives none.

        A span that reaches across a pause has a part on each side. A cue of imagery has only the part that it begins
        in, as a trial is timed from its cue.
        """
        edges = [0, *breaks, n_samples]
        begins, ends = self.of_breaks(breaks, n_samples, sfreq)
        rising = np.maximum.accumulate(self.seconds)
        half = 0.5 / sfreq
        events = []
        for onset, duration, text in annotations:
            first = int(np.searchsorted(ends, onset + half, "right"))
            last = int(np.searchsorted(begins, max(onset + half, onset + duration - half), "right"))
            is_cue = _KNOWN.is_cue(text)
            for stretch in range(first, last):
                if is_cue and begins[stretch] > onset + half:
                    break
                time = max(onset, begins[stretch])
                known = max(int(np.searchsorted(rising, time + half, "right")) - 1, 0)
                sample = int(self.samples[known]) + round((time - rising[known]) * sfreq)
                is_whole = time == onset and onset + duration <= ends[stretch] + half
                seconds = duration if is_whole or is_cue else min(onset + duration, ends[stretch]) - time
                events.append(Event(min(max(sample, edges[stretch]), edges[stretch + 1] - 1), text, float(seconds)))
        return events


def as_date(seconds: float) -> datetime | None:
    """Return the moment that a Unix time stands for, or None for a number that is none."""
    return datetime.fromtimestamp(seconds, UTC) if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1] else None
