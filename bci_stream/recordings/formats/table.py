"""Text tables as people save them: any common encoding, delimiter and decimal mark, with titles and gaps."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from bci_stream.arrays import FloatArray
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
_MOST_TITLES = 12
_PROBE_BYTES = 2**16
_BLOCK_CHARACTERS = 2**22  # A table is parsed in blocks of about this size.
_SPARE_BLANKS = re.compile(r" (?: *$|(?<![^ \n] ) *)", re.MULTILINE)  # All but one space between two cells.


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_marker(cell: str) -> str:
    """A cell as a marker or a label, with 2,0 as 2."""
    return marker_text(cell.replace(",", ".") if is_number(cell) else cell)


def is_units_row(cells: list[str]) -> bool:
    return all(map(_UNIT_CELL.fullmatch, cells))


def _is_numbering(cells: list[str], following: list[str]) -> bool:
    """Return whether this row is a header that numbers the columns, from 0 as pandas does, or from 1."""
    numbers = list(filter(is_number, cells))
    if len(numbers) <= 2 or numbers[0] not in ("0", "1"):
        return False
    # A first sample might be 1, 2, 3. But then the next is of whole numbers too, and has text where this one has.
    is_unlike = len(numbers) < sum(map(is_number, following)) or any("." in cell or "," in cell for cell in following)
    return numbers == [str(int(numbers[0]) + step) for step in range(len(numbers))] and (numbers[0] == "0" or is_unlike)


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
        self._repeated_headers: list[int] = []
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

        named = []
        numbered = (
            at for at, (one, other) in enumerate(pairwise(probe[:_MOST_TITLES])) if _is_numbering(one[1], other[1])
        )
        first = next(numbered, -1) + 1
        if any(is_data(cells) for _, cells in probe[: max(first - 1, 0)]):
            first = 0
        if first:
            named.append(probe[first - 1][1])
        starts = (index for index, (_, cells) in enumerate(probe) if index >= first and is_data(cells))
        self._skipped = next(starts, len(probe) // 2)
        for line, cells in probe[first : self._skipped]:
            # A title may hold a number or two. A row like the data's is a damaged sample, and must not be skipped.
            n_numbers = sum(map(is_number, cells))
            is_wide = sum(map(bool, cells)) > len(self.numeric) / 2
            if n_numbers > max(2, len(self.numeric) / 2) or (named and n_numbers and len(cells) == len(later[0]) > 2):
                raise BciStreamError(f"Line {line} mixes numbers and text. Mend it, or begin it with # to skip it.")
            if is_wide:
                named.append(cells)
        self.units: list[str] = []
        if len(named) > 1 and is_units_row(named[-1]):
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

    def _blocks(self, name: str, room: FloatArray) -> Iterator[Sheet]:
        """Parse the samples into `room`, a block at a time. Only an untidy block is gone through line by line."""
        start = len(self.preamble) + (self._first_line > 1)
        first = self._first_line
        n_rows = 0
        has_numeric_header = any(map(is_number, self.header[:1]))
        while start < len(self._text):
            end = self._text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self._text)
            text = self._text[start:end]
            block = None
            if 0 in self.numeric and '"' not in text and not has_numeric_header:
                with suppress(ValueError):  # Some line has another width.
                    block = self._parsed(text, range(first, first + len(text)), room)
            # A comment, an empty row and a repeated header all begin with something other than a number.
            if block and not np.isnan(block.numbers[:, 0]).any():
                first += len(block.numbers)
            else:
                lines = dict(self._tidied(self._content(text, first), end, name))
                block = self._parsed("\n".join(lines.values()), list(lines), room) if lines else None
                first += text.count("\n")
                restarts = n_rows + np.searchsorted(list(lines), self._repeated_headers)
                block = block and replace(block, restarts=restarts.tolist())
                self._repeated_headers.clear()
            if block:
                room = room[len(block.numbers) :]
                n_rows += len(block.numbers)
                yield block
            start = end

    def _tidied(self, lines: Iterator[tuple[int, str]], end: int, name: str) -> Iterator[tuple[int, str]]:
        """Give each line the table's width. A header that occurs again, as where files were joined, is noted."""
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
            elif cells == self.header:
                self._repeated_headers.append(number)
            else:
                escaped = [cell.replace('"', '""') for cell in cells] if '"' in line else cells
                yield number, '"' + f'"{self.delimiter}"'.join((escaped + [""] * width)[:width]) + '"'

    def _parsed(self, text: str, line_numbers: Sequence[int], room: FloatArray) -> Sheet:
        """Parse lines of the table's width. pyarrow reads the plain numbers, and `_number` each other distinct cell."""
        import pyarrow.csv

        if self.delimiter == " ":
            text = _SPARE_BLANKS.sub("", text.replace("\t", " "))
        names = list(map(str, range(room.shape[1])))
        types = {name: "string" for column, name in enumerate(names) if column not in self.numeric}
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(text.encode(errors="replace")),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**19),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], decimal_point=self.decimal_mark),
        )
        numbers = room[: table.num_rows]
        words: dict[int, Words] = {}
        faults = {}
        for column, cells in enumerate(table.columns):
            if cells.type in ("double", "int64"):
                np.concatenate(cells.chunks, out=numbers[:, column])
                continue
            coded = cells.cast("string").fill_null("").combine_chunks().dictionary_encode()
            codes = coded.indices.to_numpy()
            texts = [cell.strip() for cell in coded.dictionary.to_pylist()]
            values = [self._number(text) for text in texts]
            numbers[:, column] = np.array(values, float)[codes]
            if (is_word := np.array([value is None for value in values])[codes]).any():
                words[column] = Words(np.where(is_word, codes, -1), texts)
                faults[column] = self._fault(texts[codes[is_word.argmax()]], line_numbers[is_word.argmax()])
        return Sheet("", numbers, words=words, faults=faults)

    def sheet(self, name: str) -> Sheet:
        width = max(self.width, len(self.header))
        room = np.empty((min(self._text.count("\n"), len(self._text) // (self.numeric[-1] + 1)) + 1, width), order="F")
        if not (parts := list(self._blocks(name, room))):
            raise BciStreamError("It holds no whole row of numbers, so no signal.")
        faults = {column: fault for part in reversed(parts) for column, fault in part.faults.items()}
        words = {column: Words.joined([part.words_in(column) for part in parts]) for column in sorted(faults)}
        numbers = room[: sum(len(part.numbers) for part in parts)]
        restarts = [row for part in parts for row in part.restarts]
        return Sheet(name, numbers, self.header, self.units, self.preamble, words, faults, restarts=restarts)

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
