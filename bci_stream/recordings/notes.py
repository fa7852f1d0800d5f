"""Losses and bad channels as annotations, for the formats that have no other place for them."""

import re
from collections.abc import Iterable

from bci_stream.signals.events import Event, Loss

_LOSS, _BAD_CHANNEL = re.compile(r"BAD_lost_(\d{1,12})(?:_late_(\d{1,12}))?"), "channel marked bad: "


def of_loss(loss: Loss) -> Event:
    return Event(loss.sample, f"BAD_lost_{loss.n_missing}" + (f"_late_{loss.lateness}" if loss.lateness else ""))


def of_bad_channel(name: str) -> Event:
    return Event(0, _BAD_CHANNEL + name)


def taken_from(events: Iterable[Event]) -> tuple[list[Event], list[Loss], list[str]]:
    """The other events, the losses, and the bad channels."""
    others, losses, bads = [], [], []
    for event in events:
        if match := _LOSS.fullmatch(event.label):
            losses.append(Loss(event.sample, int(match[1]), int(match[2] or 0)))
        elif event.label.startswith(_BAD_CHANNEL):
            bads.append(event.label.removeprefix(_BAD_CHANNEL))
        else:
            others.append(event)
    return others, losses, bads
