"""Text tables as people save them: any common encoding, delimiter and decimal mark, with titles and gaps."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import IntArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_TEXT_BYTES, check_size
from bci_stream.recordings.formats.columns.sheet import Sheet, Words
from bci_stream.signals.cues import marker_text
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_MISSING = {"", "nan", "na", "n/a", "null", "none", *_SPREADSHEET_ERRORS}
_NUMBER = re.compile(r"[+\-−]?((\d[\d.,'’ \u202f]*|[.,]\d+)(e[+-]?\d+)?|inf|nan)", re.IGNORECASE)
_COMMENT = re.compile(rf"(?!\W?({'|'.join(map(re.escape, _SPREADSHEET_ERRORS))}))\W?[%#]", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|[-–]?|m?s|sec|[mnuµμ]?v|\w*volts?", re.IGNORECASE)
_PROBE_ROWS = 200
_PROBE_BYTES = 2**16
_BLOCK_CHARACTERS = 2**21  # A table is parsed in blocks of about this size, which the cores share.
_NUMBER_STARTS = list(b"0123456789+-.")


class _Block(NamedTuple):
    """Holds lines of samples that all have the table's width, and the number that each has in the file."""

    text: bytes
    line_numbers: Sequence[int]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_marker(cell: str) -> str:
    """A cell as a marker or a label, with 2,0 as 2."""
    return marker_text(cell.replace(",", ".") if is_number(cell) else cell)


def _is_numbering(cells: list[str]) -> bool:
    """Whether this is a header of 0, 1, 2 and so on, as pandas writes for columns without names."""
    numbers = list(filter(is_number, cells))
    return len(numbers) > 2 and numbers == list(map(str, range(len(numbers))))


def read_text(path: Path) -> str:
    check_size(path.stat().st_size, MAX_TEXT_BYTES, "This text file")
    with path.open("rb") as file:
        if "\0" in decode_text(file.read(_PROBE_BYTES), partial=True):
            raise BciStreamError("It is not a text table, and its extension names no other known format.")
    return decode_text(path.read_bytes()).rstrip("\x1a\0")


def lines_of(text: str) -> Iterator[str]:
    """`text.split("\\n")`, a block at a time, since most callers need only the first lines."""
    start = 0
    while (end := text.find("\n", start + _PROBE_BYTES)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def text_table(path: Path) -> "Table":
    return Table(read_text(path))


class Table:
    def __init__(self, text: str, delimiter: str | None = None) -> None:
        self._text = text
        self.delimiter = delimiter or self._find_delimiter()

    def _content(self, text: str | None = None, first: int = 1) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines_of(self._text if text is None else text), first):
            if line[:1].isdigit() or (
                line.strip(' \t,;|"') and not _COMMENT.match(line) and line[:4].lower() != "sep="
            ):
                yield number, line

    def _find_delimiter(self) -> str:
        lines = [line for _, line in islice(self._content(), _PROBE_ROWS)]
        if not lines:
            raise BciStreamError("It holds no rows.")
        # Titles come first, so the later lines tell. Commas come last, as they may be decimal marks.
        later = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[len(lines) // 2 :]]
        for delimiter in "\t;|":
            if sum(delimiter in line for line in later) > len(later) / 2:
                return delimiter
        spaced = sum(bool(re.search(r"[^\s,] +[^\s,]", line)) and all(map(is_number, line.split())) for line in later)
        if spaced > len(later) / 2:
            return " "
        return "," if sum("," in line for line in later) > len(later) / 2 else "\t"

    def rows(self) -> Iterator[Row]:
        """Every line that is neither empty nor a comment."""
        return ((number, self._cells(line)) for number, line in self._content())

    def _cells(self, line: str) -> list[str]:
        if '"' in line:
            cells = next(csv.reader([line.strip(" ")], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(None if self.delimiter == " " else self.delimiter)
        return [cell.strip() for cell in cells]


class NumberTable(Table):
    """A table of samples. `header` is empty if there is none; `preamble` is the text above the numbers."""

    def __init__(self, table: Table, n_columns: int | None = None) -> None:
        super().__init__(table._text, table.delimiter)
        self._find_start()
        if self.delimiter == "," and self.width == 2:
            self._settle_lone_comma(n_columns)

    def _find_start(self) -> None:
        probe = list(islice(self.rows(), _PROBE_ROWS))
        later = [cells for _, cells in probe[len(probe) // 2 :]]
        votes = Counter(index for cells in later for index, cell in enumerate(cells) if is_number(cell))
        self.numeric = sorted(index for index, n_votes in votes.items() if n_votes > len(later) / 2)
        if not self.numeric:
            raise BciStreamError("It holds no column of numbers, so no signal.")

        def is_data(cells: list[str]) -> bool:
            values = [cells[index] for index in self.numeric if index < len(cells)]
            readable = all(is_number(value) or value.casefold() in _MISSING for value in values)
            return readable and any(map(is_number, values)) and len(values) > len(self.numeric) / 2

        named = [probe[0][1]] if len(probe) > 1 and _is_numbering(probe[0][1]) else []
        starts = (index for index, (_, cells) in enumerate(probe) if index >= len(named) and is_data(cells))
        self._skipped = next(starts, len(probe) // 2)
        for line, cells in probe[len(named) : self._skipped]:
            # A title may hold a number or two. A row like the data's is a damaged sample, and must not be skipped.
            n_numbers = sum(map(is_number, cells))
            is_wide = sum(map(bool, cells)) > len(self.numeric) / 2
            if n_numbers > max(2, len(self.numeric) / 2) or (named and n_numbers and len(cells) == len(later[0]) > 2):
                raise BciStreamError(f"Line {line} mixes numbers and text. Mend it, or begin it with # to skip it.")
            if is_wide:
                named.append(cells)
        self.units: list[str] = []
        if len(named) > 1 and all(map(_UNIT_CELL.fullmatch, named[-1])):
            self.units = [cell.strip("[]()") for cell in named.pop()]
        self.header = named[-1] if named else []
        self.width = Counter(map(len, later)).most_common(1)[0][0]
        self._first_line = probe[self._skipped][0]
        self.preamble = "\n".join(islice(lines_of(self._text), self._first_line - 1))

    def _settle_lone_comma(self, n_columns: int | None) -> None:
        """`12,5` is one number or two."""
        lines = [line.strip() for _, line in islice(self._content(), self._skipped, None)]
        if len(self.header) > 1 or n_columns == 2 or not all(re.fullmatch(r"[+-]?\d+(,\d+)?", x) for x in lines):
            return
        above = self._skipped and len(next(islice(self.rows(), self._skipped - 1, None))[1]) == 1
        if not (n_columns == 1 or above or any(re.search(r",0\d|^-0,", line) for line in lines)):
            raise BciStreamError(
                f"{lines[0]!r} could be one number with a decimal comma, or two columns. "
                "Name the one or two channels with --channels."
            )
        self.delimiter = "\t"
        self._find_start()

    def _blocks(self, name: str) -> Iterator[_Block]:
        """Yield the lines of samples a block at a time. Only a block that is not tidy is gone through line by line."""
        start = len(self.preamble) + (self._first_line > 1)
        first = self._first_line
        while start < len(self._text):
            end = self._text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self._text)
            text = self._text[start:end]
            encoded = text.encode(errors="replace") + b"\n" * (not text.endswith("\n"))
            characters = np.frombuffer(encoded, np.uint8)
            ends = np.flatnonzero(characters == ord("\n"))
            if '"' not in text and self._is_tidy(characters, ends):
                yield _Block(encoded, range(first, first + len(ends)))
            elif lines := dict(self._tidied(self._content(text, first), end, name)):
                yield _Block("\n".join(lines.values()).encode(errors="replace"), list(lines))
            first += len(ends)
            start = end

    def _is_tidy(self, characters: NDArray[np.uint8], ends: IntArray) -> bool:
        """Return whether each line begins as a number does, which the header does not, and has the table's width."""
        is_delimiter = characters == ord(self.delimiter)
        if self.delimiter == " ":
            is_delimiter = (is_delimiter | (characters == ord("\t"))) & (np.roll(characters, -1) > ord(" "))
        n_cells = np.diff(np.flatnonzero(is_delimiter).searchsorted(ends), prepend=0) + 1
        is_numeric = np.isin(characters[np.append(0, ends[:-1] + 1)], _NUMBER_STARTS)
        could_be_header = any(cell.encode()[0] in _NUMBER_STARTS for cell in self.header[:1] if cell)
        return bool(np.all(is_numeric & (n_cells == max(self.width, len(self.header))))) and not could_be_header

    def _tidied(self, lines: Iterator[tuple[int, str]], end: int, name: str) -> Iterator[tuple[int, str]]:
        """Give each line the table's width. A header that occurs again, as where files were joined, is passed over."""
        width = max(self.width, len(self.header))
        needed = self.numeric[-1] + 1
        for number, line in lines:
            cells = self._cells(line)
            if len(cells) < needed and not any(lines) and not any(self._content(self._text[end:])):
                log.warning(f"{name} is cut short: its last line is incomplete, and is left out.")
            elif len(cells) < needed or any(cells[width:]):
                raise BciStreamError(
                    f"Line {number} has {len(cells)} cells where the others have {self.width}. "
                    "Mend or delete that line."
                )
            elif cells != self.header:
                escaped = [cell.replace('"', '""') for cell in cells] if '"' in line else cells
                yield number, '"' + f'"{self.delimiter}"'.join((escaped + [""] * width)[:width]) + '"'

    def _parsed(self, block: _Block) -> Sheet:
        """Parse a block. pandas reads the plain numbers, and `_number` each distinct cell that it leaves as text."""
        import pandas

        frame = pandas.read_csv(
            io.BytesIO(block.text),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=None,
            decimal=self.decimal_mark,
            dtype={column: "category" for column in range(self.width) if column not in self.numeric},
            keep_default_na=False,
            na_values=["", "nan", "NaN"],
            low_memory=False,
        )
        words: dict[int, Words] = {}
        faults = {}
        for column in frame.select_dtypes(exclude="number"):
            codes, distinct = pandas.factorize(frame[column])
            texts = [*(str(cell).strip() for cell in distinct), ""]  # An empty cell has the code -1.
            values = [self._number(text) for text in texts]
            frame[column] = np.array(values, float)[codes]
            if (is_word := np.array([value is None for value in values])[codes]).any():
                words[column] = Words(np.where(is_word, codes, -1), texts)
                faults[column] = self._fault(texts[codes[is_word.argmax()]], block.line_numbers[is_word.argmax()])
        return Sheet("", frame.to_numpy(float), words=words, faults=faults)

    def sheet(self, name: str) -> Sheet:
        from joblib import Parallel, cpu_count, delayed

        n_threads = min(len(self._text) // _BLOCK_CHARACTERS + 1, cpu_count())
        parts = Parallel(n_threads, require="sharedmem", batch_size=1)(map(delayed(self._parsed), self._blocks(name)))
        if not parts:
            raise BciStreamError("It holds no whole row of numbers, so no signal.")
        faults = {column: fault for part in reversed(parts) for column, fault in part.faults.items()}
        words = {column: Words.joined([part.words_in(column) for part in parts]) for column in sorted(faults)}
        numbers = np.concatenate([part.numbers for part in parts])
        return Sheet(name, numbers, self.header, self.units, self.preamble, words, faults)

    def _fault(self, cell: str, line: int) -> str:
        return (
            f"Line {line} holds {cell[:40]!r} where a number with the decimal mark {self.decimal_mark!r} "
            "belongs. Mend it, or empty the cell to mark a gap."
        )

    def _number(self, cell: str) -> float | None:
        if cell.casefold() in _MISSING:
            return np.nan
        grouping = "." if self.decimal_mark == "," else ","
        whole, mark, fraction = re.sub(r"['’ \u202f]", "", cell).partition(self.decimal_mark)
        if _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        try:
            return None if grouping in whole else float((whole + "." * len(mark) + fraction).replace("−", "-"))
        except ValueError:
            return None

    @cached_property
    def decimal_mark(self) -> str:
        """Decided by the first number that can be read in one way only."""
        sign = '"' if self.delimiter == "," else ","
        lines = (line for _, line in islice(self._content(), self._skipped, None))
        if sign not in self._text or not any(sign in line for line in lines):
            return "."
        doubtful = None
        for line, cells in islice(self.rows(), self._skipped, None):
            for cell in (cells[column] for column in self.numeric if column < len(cells)):
                marks = [character for character in cell if character in ".,"]
                if marks and is_number(cell):
                    if not _GROUPED[marks[-1]].fullmatch(cell):
                        return marks[-1]
                    if len(marks) > 1:
                        return "." if marks[-1] == "," else ","
                    doubtful = doubtful or ((line, cell) if marks == [","] else None)
        if doubtful and self.delimiter != ";":
            raise BciStreamError(
                f"In line {doubtful[0]}, the comma in {doubtful[1]!r} could mark decimals or thousands. "
                "Save the table with decimal points and no thousands marks."
            )
        return "," if doubtful else "."
