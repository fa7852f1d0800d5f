"""Events as LSL markers, which have a time and a value but no duration, and the many ways that they are sent."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from bci_stream.signals.cues import CLASSES, Vocabulary, marker_text
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event, Loss, is_moment
from bci_stream.signals.triggers import Level

END = "bci-stream/end"
"""This marker stands on the last sample of a replay."""
MAX_LATENESS = 30.0
"""A cue may be announced this many seconds late, and its trial's evidence is still complete."""
LOSS = "bci-stream/loss="
"""This prefix and a number say that so many samples were lost just before the marker."""
SETTING = "bci-stream/set="
"""This prefix and JSON say that the decoder's settings were changed before the marker's sample."""
FEEDBACK = "bci-stream/feedback="
"""This prefix and real, none or sham say what the subject was shown in the run."""
_DURATION = "bci-stream/duration="
_LATENESS = "bci-stream/late="
_TIME = re.compile(r"time|stamp|clock|onset|duration|latency|index", re.IGNORECASE)
_VALUE = re.compile(r"(marker|event|trigger|stimulus)?[ _]?(value|code|label|id)?(?<=.)", re.IGNORECASE)
_LOOKS_LIKE_TIME = re.compile(r"\d{7,}|\d+[.:-][\d.:T +Z-]+")
_LONGEST_STALL = 1.0  # After so many seconds without a sample, a level that comes again is a new event.
_KNOWN = Vocabulary()


def marker_texts(event: Event) -> list[str]:
    """Return an event's markers, which share its timestamp: any duration and lateness, and then its label."""
    extras = ((_DURATION, event.duration), (_LATENESS, event.lateness))
    return [*(f"{prefix}{value!r}" for prefix, value in extras if value), event.label]


def loss_event(loss: Loss) -> Event:
    return Event(loss.sample, f"{LOSS}{loss.n_missing}", lateness=loss.lateness)


def as_loss(event: Event) -> Loss | None:
    """Return the inverse of `loss_event`; None for any other event."""
    n_missing = _number(event.label, LOSS) if event.label.startswith(LOSS) else 0
    return Loss(event.sample, round(n_missing), event.lateness) if n_missing else None


def _number(text: str, prefix: str) -> float:
    try:
        value = float(text.removeprefix(prefix))
    except ValueError:
        return 0.0
    return value if 0 < value < 1e15 else 0.0


class MarkerReader:
    """Turns one marker stream's rows into events, however the sender lays them out. Their samples are left at 0."""

    def __init__(self, description: StreamDescription) -> None:
        self._labels = description.labels
        self._is_text = description.is_text
        self._holds_durations = "annotation" in description.kind and not self._is_text and all(self._labels)
        self._columns = [index for index, label in enumerate(self._labels) if not _TIME.search(label)]
        self._columns = self._columns or list(range(len(self._labels)))
        self._named_value = next((index for index in self._columns if _VALUE.fullmatch(self._labels[index])), None)
        # A sampled stream repeats its level. Some senders state a rate and still send only now and then.
        self._longest_hold = 2.5 / description.sfreq if description.sfreq else None
        self._level = Level()
        self._last_stamp = -math.inf
        self._duration = self._lateness = 0.0

    def push(self, rows: Iterable[Sequence[Any]], stamps: Iterable[float]) -> list[tuple[int, Event]]:
        """Return each event, with the position of its row."""
        events = []
        for position, (row, stamp) in enumerate(zip(rows, stamps, strict=True)):
            text, duration = self._text(row) if self._is_text else self._code(row, stamp)
            if self._longest_hold is not None and not self._is_onset(text, stamp, self._longest_hold):
                continue
            if text.startswith(_DURATION):
                self._duration = _number(text, _DURATION)
            elif text.startswith(_LATENESS):
                self._lateness = _number(text, _LATENESS)
            else:
                events.append((position, Event(0, text, duration or self._duration, round(self._lateness))))
                self._duration = self._lateness = 0.0
        return events

    def _is_onset(self, text: str, stamp: float, longest_hold: float) -> bool:
        if stamp - self._last_stamp > max(longest_hold, _LONGEST_STALL):
            self._level.release()
        self._last_stamp = stamp
        return bool(self._level.push([text]))

    def _text(self, row: Sequence[Any]) -> tuple[str, float]:
        """Return the text of a row of several columns: the one named as the value, else a known cue, else the first
        that is no time.
        """
        if self._named_value is not None:
            return marker_text(row[self._named_value]), 0.0
        texts = [marker_text(row[column]) for column in self._columns]
        known = (text for text in texts if _KNOWN.label(text) in CLASSES)
        timeless = (text for text in texts if text and not _LOOKS_LIKE_TIME.fullmatch(text))
        return next(known, None) or next(timeless, texts[0]), 0.0

    def _code(self, row: Sequence[Any], stamp: float) -> tuple[str, float]:
        """Return the text and duration of a row of numbers.

        One column per kind of marker gives that column's name or number. Otherwise the value is the marker.
        """
        values = {column: float(row[column]) for column in self._columns}
        if self._holds_durations:
            column = next((column for column, value in values.items() if value), None)
            if column is None:
                return "", 0.0
            label = self._labels[column]
            return label, 0.0 if is_moment(label, values[column]) else values[column]
        if self._named_value is not None or len(values) == 1:
            return marker_text(row[self._named_value or self._columns[0]]), 0.0
        codes = {column: value for column, value in values.items() if value.is_integer() and abs(value) < 1e6}
        codes = {column: value for column, value in codes.items() if not 0 < stamp - 2 < value < stamp + 2} or codes
        active = [column for column, value in codes.items() if value]
        if len(codes) == len(values) and len(active) == 1 and codes[active[0]] == 1:
            return self._labels[active[0]] or str(active[0] + 1), 0.0
        return marker_text(codes[active[0]]) if active else "0", 0.0
