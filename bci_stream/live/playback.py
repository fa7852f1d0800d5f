"""A file that BrainFlow recorded, played as its board sent it.

BrainFlow's own playback blanks the markers and stamps each row anew, a few percent too slowly on a busy machine.
The losses that are found in a file would then depend on the machine's load.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.live.liblsl import now

_JUMP_BACK = 1.0
"""A stamp that is so many seconds before the last one begins another recording, which follows at once."""


class Playback:
    """`layout` is BrainFlow's description of the board. The file begins at the first call of `get_board_data`."""

    def __init__(self, file: str | None, layout: Mapping[str, Any]) -> None:
        self._table, self._stamp_column = _read(file, layout), layout["timestamp_channel"]
        stamps = self._table[:, self._stamp_column]
        steps = np.diff(stamps, prepend=stamps[0])
        steps = np.where(np.isfinite(steps) & (steps > -_JUMP_BACK), steps, 0)
        self._due = np.maximum.accumulate(np.cumsum(steps))
        self._start: float | None = None
        self._n_played = 0

    def get_board_data(self) -> FloatArray:
        """As a BoardShim's: the samples since the last call, (n_columns, n_samples), stamped on LSL's clock."""
        if self._start is None:
            self._start = now()
        rows = slice(self._n_played, int(self._due.searchsorted(now() - self._start, "right")))
        self._n_played = rows.stop
        table = self._table[rows].T.copy()
        table[self._stamp_column] = self._start + self._due[rows]
        return table


def _read(file: str | None, layout: Mapping[str, Any]) -> FloatArray:
    if not file or not Path(file).is_file():
        raise BciStreamError("The playback board needs a file that BrainFlow recorded. Give it with --port.")
    try:
        with Path(file).open(encoding="ascii") as lines, warnings.catch_warnings(action="error"):
            table = np.loadtxt((line.replace(",", " ") for line in lines), comments=None, ndmin=2)
    except (ValueError, UserWarning):
        raise BciStreamError(
            f"{file} is no file that BrainFlow recorded: those hold rows of numbers, and no header. "
            f"To play any other recording, use: bci-stream replay {file}"
        ) from None
    if table.shape[1] != layout["num_rows"]:
        raise BciStreamError(
            f"{file} has {table.shape[1]} columns, and a file of the {layout['name']} board has "
            f"{layout['num_rows']}. Name the board that recorded it, as in --board playback:cyton."
        )
    return table
