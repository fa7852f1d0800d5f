"""Events that are sent as a level: in a trigger channel, or in a table's column of markers."""

from collections.abc import Iterable

import numpy as np

from bci_stream.arrays import FloatArray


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


class TriggerChannel:
    """The same for numbers, of which the low 16 bits count. BioSemi keeps its status above them."""

    def __init__(self) -> None:
        self._level = Level()

    def push(self, values: FloatArray) -> list[tuple[int, str]]:
        codes = np.nan_to_num(values).astype(np.int64) & 0xFFFF
        changes = np.flatnonzero(np.diff(codes, prepend=-1))
        return [(int(changes[index]), text) for index, text in self._level.push(map(str, codes[changes].tolist()))]
