"""What our exports note as annotations, in the formats that have no other place for it."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from bci_stream.signals.events import Event, Loss

_LOSS = re.compile(r"BAD_lost_(\d{1,12})(?:_late_(\d{1,12}))?")
_CUT = "BAD boundary"
_BAD_CHANNEL = "channel marked bad: "
_CLASS = "class: "
_MISSING = "BAD_missing"
_OF_CHANNEL = "@@"  # After this, MNE expects the channel that an annotation is about.
SKIPPED = "BAD_ACQ_SKIP"
"""MNE's annotation of what was not recorded, and is filled with zeros."""


class Missing(NamedTuple):
    """Says that the stored values from `start` up to `stop` stand for nothing: in one channel, or else in all."""

    start: int
    stop: int
    channel: str = ""


@dataclass
class Notes:
    events: list[Event] = field(default_factory=list)
    """The annotations that are no notes."""
    losses: list[Loss] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)


def of_loss(loss: Loss) -> Event:
    return Event(loss.sample, f"BAD_lost_{loss.n_missing}" + (f"_late_{loss.lateness}" if loss.lateness else ""))


def of_cut(sample: int) -> Event:
    return Event(sample, _CUT)


def is_break(event: Event) -> bool:
    return event.label == _CUT or _LOSS.fullmatch(event.label) is not None


def of_bad_channel(name: str) -> Event:
    return Event(0, _BAD_CHANNEL + name)


def of_class(label: str) -> Event:
    return Event(0, _CLASS + label)


def of_missing(span: Missing, sfreq: float) -> Event:
    label = _MISSING + (_OF_CHANNEL + span.channel if span.channel else "")
    return Event(span.start, label, (span.stop - span.start) / sfreq)


def as_missing(event: Event, sfreq: float) -> Missing | None:
    label, _, channel = event.label.partition(_OF_CHANNEL)
    if label != _MISSING and label.upper() != SKIPPED:
        return None
    return Missing(event.sample, event.sample + round(event.duration * sfreq), channel)


def is_about_values(event: Event) -> bool:
    """Return whether an annotation only stands in for NaN."""
    return event.label.partition(_OF_CHANNEL)[0] == _MISSING


def without_channel(text: str) -> str:
    return text.partition(_OF_CHANNEL)[0]


def as_comment(classes: Iterable[str]) -> str:
    """Return the classes as one line of ASCII, for a format that has room for a comment."""
    return f"bci-stream classes={json.dumps(list(classes))}"


def classes_in(comment: str) -> list[str]:
    with suppress(ValueError):
        if match := re.search(r"bci-stream classes=(\[.*\])", comment):
            return list(map(str, json.loads(match[1])))
    return []


def taken_from(events: Iterable[Event]) -> Notes:
    events = list(events)
    labels = {event.label for event in events}
    notes = Notes()
    for event in events:
        if match := _LOSS.fullmatch(event.label):
            notes.losses.append(Loss(event.sample, int(match[1]), int(match[2] or 0)))
        elif event.label.startswith(_BAD_CHANNEL):
            notes.bads.append(event.label.removeprefix(_BAD_CHANNEL))
        elif not event.sample and event.label.startswith(_CLASS) and event.label.removeprefix(_CLASS) in labels:
            notes.classes.append(event.label.removeprefix(_CLASS))
        else:
            notes.events.append(event)
    return notes
