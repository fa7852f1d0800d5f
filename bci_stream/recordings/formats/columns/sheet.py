"""A table of samples, whether it came from text, a workbook or an array."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bci_stream.arrays import FloatArray, IntArray

_EXCERPT = 4096


class Words(Mapping[int, str]):
    """A column's cells of text, by row. `codes` gives each row's position in `texts`, or -1 if it holds none."""

    def __init__(self, codes: IntArray, texts: Sequence[str]) -> None:
        self.codes, self.texts = codes, texts

    @classmethod
    def of(cls, words: Mapping[int, str], n_rows: int) -> "Words":
        if isinstance(words, Words):
            return words
        codes = np.full(n_rows, -1)
        known = dict[str, int]()
        codes[list(words)] = [known.setdefault(text, len(known)) for text in words.values()]
        return cls(codes, list(known))

    @classmethod
    def joined(cls, parts: Sequence["Words"]) -> "Words":
        offsets = np.cumsum([0, *(len(part.texts) for part in parts)])
        codes = [
            np.where(part.codes >= 0, part.codes + offset, -1) for part, offset in zip(parts, offsets, strict=False)
        ]
        return cls(np.concatenate(codes), [text for part in parts for text in part.texts])

    def __getitem__(self, row: int) -> str:
        if not 0 <= row < len(self.codes) or self.codes[row] < 0:
            raise KeyError(row)
        return self.texts[self.codes.item(row)]

    def __iter__(self) -> Iterator[int]:
        return map(int, np.flatnonzero(self.codes >= 0))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.codes >= 0))

    def counts(self) -> Counter[str]:
        """How often each text occurs."""
        found = Counter[str]()
        for text, count in zip(self.texts, np.bincount(self.codes + 1)[1:].tolist(), strict=False):
            found[text] += count
        return +found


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
    restarts: Sequence[int] = ()
    """The rows before which the header comes again, as where files were joined."""

    @property
    def width(self) -> int:
        return int(self.numbers.shape[1])

    @cached_property
    def excerpt(self) -> FloatArray:
        """Rows from the middle, to judge the columns by."""
        first = max(len(self.numbers) - _EXCERPT, 0) // 2
        return np.asarray(self.numbers[first : first + _EXCERPT], float)

    def overview(self) -> FloatArray:
        """Return rows from all over the sheet."""
        return np.asarray(self.numbers[:: len(self.numbers) // _EXCERPT + 1], float)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers, in the middle or over the whole."""
        if self.is_array and not self.words:
            return list(range(self.width))
        shares = np.maximum(*(np.mean(~np.isnan(rows), axis=0) for rows in (self.excerpt, self.numbers)))
        return np.flatnonzero(shares > min(0.5, shares.max() / 2)).tolist()

    def texts(self, column: int) -> list[str]:
        """Empty where a cell holds a number."""
        words = self.words_in(column)
        return list(np.array([*words.texts, ""], object)[words.codes])

    def words_in(self, column: int) -> Words:
        return Words.of(self.words.get(column, {}), len(self.numbers))
