"""Text tables as people save them: any common encoding, delimiter and decimal mark, with titles and gaps."""

import csv
import logging
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_TEXT_BYTES, check_size
from bci_stream.recordings.formats.columns.sheet import Sheet, Words
from bci_stream.recordings.formats.parsers import parse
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
_CHUNK_CELLS = 2**13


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

    def _content(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines_of(self._text), 1):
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
        for number, line in self._content():
            if '"' in line:
                cells = next(csv.reader([line.strip(" ")], delimiter=self.delimiter, skipinitialspace=True))
            else:
                cells = line.split(None if self.delimiter == " " else self.delimiter)
            yield number, [cell.strip() for cell in cells]


class NumberTable(Table):
    """A table of samples. `header` is empty if there is none; `preamble` is the text above the numbers."""

    def __init__(self, table: Table, n_columns: int | None = None) -> None:
        super().__init__(table._text, table.delimiter)
        self.is_cut = False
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
            n_numbers, is_wide = sum(map(is_number, cells)), sum(map(bool, cells)) > len(self.numeric) / 2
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

    def data_rows(self) -> Iterator[Row]:
        """A header that occurs again, as where files were joined, is passed over."""
        width, needed = max(self.width, len(self.header)), self.numeric[-1] + 1
        rows = islice(self.rows(), self._skipped, None)
        for line, cells in rows:
            if any(cells[width:]) or len(cells) < needed:
                if len(cells) < needed and next(rows, None) is None:
                    self.is_cut = True
                    return
                raise BciStreamError(
                    f"Line {line} has {len(cells)} cells where the others have {self.width}. Mend or delete that line."
                )
            if cells != self.header:
                yield line, cells[:width] + [""] * (width - len(cells))

    def _tidy_sheet(self, name: str) -> Sheet | None:
        """By a compiled parser. None for a table with gaps in its signal, quotes or faults."""
        if self.decimal_mark != "." or len(self.header) > self.width:
            return None
        if self.header and all(map(is_number, self.header)):  # It would pass for a sample where it occurs again.
            return None
        end = len(self._text)
        while self._text.endswith("\n", 0, end):  # `rstrip` would copy the whole text.
            end -= 1
        body = self._text[len(self.preamble) + (self._first_line > 1) : end]
        parsed = parse(body, self.delimiter, self.width, set(range(self.width)) - set(self.numeric))
        if not parsed or any('"' in text or _COMMENT.match(text) for one in parsed.texts.values() for text in one):
            return None
        numbers, words, faults = parsed.numbers, {}, {}
        for column, known in sorted(parsed.texts.items()):
            texts, used = [text.strip() for text in known], numbers[:, column].astype(int)
            values, unread = self._column(texts)
            numbers[:, column] = values[used]
            if unread:
                words[column] = Words(np.where(np.isin(used, unread), used, -1), texts)
                row = next(iter(words[column]))
                faults[column] = self._fault(words[column][row], self._first_line + row)
        return Sheet(name, numbers, self.header, self.units, self.preamble, words, faults)

    def sheet(self, name: str) -> Sheet:
        return self._tidy_sheet(name) or self._any_sheet(name)

    def _any_sheet(self, name: str) -> Sheet:
        rows, parts = self.data_rows(), []
        words: dict[int, dict[int, str]] = {}
        faults: dict[int, str] = {}
        n_rows = 0
        while chunk := list(islice(rows, max(_CHUNK_CELLS // self.width, _PROBE_ROWS))):
            lines, cells = zip(*chunk, strict=True)
            parts.append(part := np.empty((len(chunk), len(cells[0]))))
            for column, texts in enumerate(zip(*cells, strict=True)):
                part[:, column], unread = self._column(texts)
                if unread:
                    words.setdefault(column, {}).update((n_rows + row, sys.intern(texts[row])) for row in unread)
                    faults.setdefault(column, self._fault(texts[unread[0]], lines[unread[0]]))
            n_rows += len(chunk)
        if self.is_cut:
            log.warning(f"{name} is cut short: its last line is incomplete, and is left out.")
        if not parts:
            raise BciStreamError("It holds no whole row of numbers, so no signal.")
        return Sheet(name, np.concatenate(parts), self.header, self.units, self.preamble, words, faults)

    def _column(self, texts: Sequence[str]) -> tuple[FloatArray, list[int]]:
        """The numbers, and the rows that hold other text."""
        if self.decimal_mark == ".":
            with suppress(ValueError):
                return np.array(texts, float), []
        read = {text: self._number(text) for text in set(texts)}
        unread = [row for row, text in enumerate(texts) if read[text] is None] if None in read.values() else []
        return np.array([read[text] for text in texts], float), unread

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
        for line, cells in self.data_rows():
            for cell in (cells[column] for column in self.numeric):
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
