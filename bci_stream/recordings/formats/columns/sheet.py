"""A table of samples, whether it came from text, a workbook or an array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bci_stream.arrays import FloatArray

_EXCERPT = 4096


@dataclass(frozen=True)
class Sheet:
    name: str
    numbers: FloatArray
    """(n_rows, n_columns), with NaN where a cell is empty or holds text. It may be mapped from disk."""
    header: Sequence[str] = ()
    units: Sequence[str] = ()
    preamble: str = ""
    """What the file says about itself outside the table."""
    words: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    """The cells that hold text, by column and row."""
    faults: Mapping[int, str] = field(default_factory=dict)
    """By column, what to tell a user if it should have held numbers only."""
    is_array: bool = False
    """Whether NumPy, pandas or MATLAB saved it, and not a device's own program."""

    @property
    def width(self) -> int:
        return int(self.numbers.shape[1])

    @cached_property
    def excerpt(self) -> FloatArray:
        """Rows from the middle, to judge the columns by."""
        first = max(len(self.numbers) - _EXCERPT, 0) // 2
        return np.asarray(self.numbers[first : first + _EXCERPT], float)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers, in the middle or over the whole."""
        if self.is_array and not self.words:
            return list(range(self.width))
        shares = np.maximum(*(np.mean(~np.isnan(rows), axis=0) for rows in (self.excerpt, self.numbers)))
        return np.flatnonzero(shares > min(0.5, shares.max() / 2)).tolist()

    def texts(self, column: int) -> list[str]:
        """Empty where a cell holds a number."""
        words = self.words.get(column, {})
        return [words.get(row, "") for row in range(len(self.numbers))]
