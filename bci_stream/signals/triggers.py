"""Events that are sent as a level: in a trigger channel, or in a table's column of markers."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from bci_stream.arrays import FloatArray

log = logging.getLogger(__name__)

_MOST_PER_SECOND, _GRACE = 20, 50


class Level:
    """Gives an event wherever the level takes a new value other than 0 or nothing."""

    def __init__(self) -> None:
        self._held = ""

    def push(self, texts: Iterable[str]) -> list[tuple[int, str]]:
        """The position and text of each event."""
        onsets = []
        for position, text in enumerate(texts):
            if text not in (self._held, "", "0"):
                onsets.append((position, text))
            self._held = text
        return onsets

    def release(self) -> None:
        self._held = ""


class TriggerChannel:
    """The same for numbers, of which the low 16 bits count. BioSemi keeps its status above them."""

    def __init__(self) -> None:
        self._level = Level()

    def push(self, values: FloatArray) -> list[tuple[int, str]]:
        codes = np.nan_to_num(values).astype(np.int64) & 0xFFFF
        changes = np.flatnonzero(np.diff(codes, prepend=-1))
        return [(int(changes[index]), text) for index, text in self._level.push(map(str, codes[changes].tolist()))]


class StreamTriggers:
    """The trigger channels of a stream. One that holds fractions, or never rests, is no trigger despite its name."""

    def __init__(self, columns: Sequence[int], names: Sequence[str], sfreq: float) -> None:
        self._channels = {column: TriggerChannel() for column in columns}
        self._n_events = dict.fromkeys(columns, 0)
        self._names, self._sfreq, self._n_samples = names, sfreq, 0

    def push(self, values: FloatArray) -> list[tuple[int, str]]:
        """The sample and text of each event in these rows of all the stream's channels."""
        first = self._n_samples
        self._n_samples += len(values)
        events = []
        for column, channel in list(self._channels.items()):
            levels = np.nan_to_num(values[:, column])
            onsets = channel.push(levels) if np.all(levels == np.rint(levels)) else None
            self._n_events[column] += len(onsets or ())
            if onsets is None or self._n_events[column] > _GRACE + _MOST_PER_SECOND * self._n_samples / self._sfreq:
                log.warning(f"Channel {self._names[column]} holds no codes, although it is named like a trigger.")
                del self._channels[column]
            else:
                events += [(first + position, text) for position, text in onsets]
        return sorted(events, key=lambda event: event[0])
