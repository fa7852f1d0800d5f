"""Events that are sent as a level: in a trigger channel, or in a table's column of markers."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals.cues import BREAK, IDLE_HIGH
from bci_stream.signals.roles import AUX

log = logging.getLogger(__name__)

_MOST_PER_SECOND = 20
_GRACE = 50
# How far a code may be from a whole number, after a file has scaled it to 16 bits and back.
_ROUNDING = 0.02
_NEW_EPOCH = 1 << 16  # A BioSemi sets this bit of its channel Status when it starts or resumes saving.


class Level:
    """Gives an event wherever the level takes a new value other than 0 or nothing."""

    def __init__(self) -> None:
        self._held = ""

    def push(self, texts: Iterable[str]) -> list[tuple[int, str]]:
        """Return the position and text of each event."""
        onsets = []
        for position, text in enumerate(texts):
            if text not in (self._held, "", "0"):
                onsets.append((position, text))
            self._held = text
        return onsets

    def release(self) -> None:
        self._held = ""


class TriggerChannel:
    """Does the same for numbers, of which the low 16 bits count, as BioSemi keeps its status above them.

    -1 stays -1. Where a channel with the `name` Status says that saving has resumed, there is a break.
    """

    def __init__(self, name: str) -> None:
        self._level = Level()
        self._is_status = name.removeprefix(AUX).strip().casefold() == "status"
        self._was_new = True

    def push(self, values: FloatArray) -> list[tuple[int, str]]:
        whole = np.nan_to_num(values).astype(np.int64)
        is_negative = (whole < 0) & (whole > -128)
        codes = np.where(is_negative, whole, whole & 0xFFFF)
        codes = np.where(codes >= IDLE_HIGH, codes & 0xFF, codes)
        changes = np.flatnonzero(np.diff(codes, prepend=2**16))
        onsets = [(int(changes[index]), text) for index, text in self._level.push(map(str, codes[changes].tolist()))]
        if not self._is_status:
            return onsets
        is_new = np.append(self._was_new, (whole & _NEW_EPOCH > 0) & ~is_negative)
        self._was_new = bool(is_new[-1])
        return [(position, BREAK) for position in np.flatnonzero(is_new[1:] & ~is_new[:-1]).tolist()] + onsets


def is_restless(n_events: int, seconds: float) -> bool:
    """Return whether there are more events than any experiment sends, as from an analogue input."""
    return n_events > _GRACE + _MOST_PER_SECOND * seconds


def warn_of_no_codes(name: str) -> None:
    log.warning(f"Channel {name} holds no codes, although it is named like a trigger. It gives no events.")


def stored_triggers(name: str, blocks: Iterable[FloatArray], sfreq: float) -> list[tuple[int, str]] | None:
    """Return the sample and text of each event in a channel, or None if it holds fractions or never rests."""
    channel = TriggerChannel(name)
    events = []
    n_samples = 0
    for block in map(np.nan_to_num, blocks):
        events += [(n_samples + position, text) for position, text in channel.push(np.rint(block))]
        n_samples += len(block)
        if np.abs(block - np.rint(block)).max(initial=0) > _ROUNDING or is_restless(len(events), n_samples / sfreq):
            return None
    return events


class StreamTriggers:
    """Reads the trigger channels of a stream.

    One that holds fractions, or never rests, is no trigger despite its name.
    """

    def __init__(self, columns: Sequence[int], names: Sequence[str], sfreq: float) -> None:
        self._channels = {column: TriggerChannel(names[column]) for column in columns}
        self._n_events = dict.fromkeys(columns, 0)
        self._names = names
        self._sfreq = sfreq
        self._n_samples = 0

    def push(self, values: FloatArray) -> list[tuple[int, str]]:
        """Return the sample and text of each event in these rows of all the stream's channels."""
        first = self._n_samples
        self._n_samples += len(values)
        events = []
        for column, channel in list(self._channels.items()):
            levels = np.nan_to_num(values[:, column])
            onsets = channel.push(levels) if np.all(levels == np.rint(levels)) else None
            self._n_events[column] += len(onsets or ())
            if onsets is None or is_restless(self._n_events[column], self._n_samples / self._sfreq):
                warn_of_no_codes(self._names[column])
                del self._channels[column]
            else:
                events += [(first + position, text) for position, text in onsets]
        return events and sorted(events, key=lambda event: event[0])
