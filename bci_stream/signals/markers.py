"""Events as LSL markers, which have a time and a text but no duration."""

import math
from collections.abc import Iterable, Iterator

from bci_stream.signals.events import Event

END = "bci-stream/end"
"""Stands on the last sample of a replay."""
MAX_LATENESS = 30.0
"""A cue may be announced this many seconds late, and its trial's evidence is still complete."""
_DURATION = "bci-stream/duration="


def marker_texts(event: Event) -> list[str]:
    """An event's markers, which share its timestamp: its duration if it has one, then its label."""
    return [f"{_DURATION}{event.duration!r}", event.label] if event.duration else [event.label]


class EventAssembler:
    """The inverse of `marker_texts`, for markers that arrive one by one."""

    def __init__(self) -> None:
        self._duration = 0.0

    def push(self, markers: Iterable[tuple[int, str]]) -> Iterator[Event]:
        for sample, text in markers:
            if text.startswith(_DURATION):
                try:
                    self._duration = float(text.removeprefix(_DURATION))
                except ValueError:
                    self._duration = 0.0
            else:
                duration, self._duration = self._duration, 0.0
                yield Event(sample, text, duration if 0 < duration < math.inf else 0.0)
