"""Signals in text, as a sheet of columns: any table of samples, and OpenBCI's hexadecimal SD card files."""

import logging
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CONFIG_BYTES
from bci_stream.recordings.formats.columns.devices import SD_CARD
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.formats.table import NumberTable, Table, lines_of, read_text
from bci_stream.recordings.options import ReadOptions
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

# A counter, 24 bits for each channel, and now and then 16 bits for each of three other sensors.
_SD_ROW = re.compile(r"[0-9A-F]{2}((?:,[0-9A-F]{6})+)(?:,[0-9A-F]{4}){0,3},?\s*")
_PROBE_LINES = 60


def text_sheet(path: Path, options: ReadOptions, table: Table | None = None) -> Sheet:
    """`table` is the file's content, if that is not plain text."""
    if table is None:
        text = read_text(path)
        lines = list(islice(lines_of(text), _PROBE_LINES))
        rows = [line for line in lines if _SD_ROW.fullmatch(line)]
        if len(rows) > len(lines) / 2 and re.search(r"[A-F]|,000", "".join(rows)):
            return _sd_card(text.split("\n"), path.name)
        table = Table(text)
    sheet = NumberTable(table, len(options.channels) if options.channels else None).sheet(path.name)
    if path.suffix.lower() == ".easy" and (info := path.with_suffix(".info")).is_file():
        with info.open("rb") as file:
            return replace(sheet, preamble=decode_text(file.read(MAX_CONFIG_BYTES), partial=True))
    return sheet


def _sd_card(lines: list[str], name: str) -> Sheet:
    """Other lines are the board's notes, or the padding of a block. A row that is broken off becomes a gap."""
    rows = [match[1] if (match := _SD_ROW.fullmatch(line)) else "" for line in lines if line[2:3] == ","]
    width = int(np.bincount([len(row) for row in rows if row]).argmax())
    if len(rows[-1]) != width:
        log.warning(f"{name} is cut short: its last line is incomplete, and is left out.")
        rows.pop()
    is_whole = np.array([len(row) == width for row in rows])
    if is_whole.mean() < 0.5:
        raise BciStreamError("It looks like a file from OpenBCI's SD card, but most of its lines are incomplete.")
    digits = "".join(row for row in rows if len(row) == width).replace(",", "")
    parts = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(-1, width // 7, 3)
    counts = np.full((len(rows), width // 7), np.nan, np.float32)
    counts[is_whole] = (
        parts[..., 0].astype(np.int8) * np.float32(2**16) + parts[..., 1] * np.float32(256) + parts[..., 2]
    )
    return Sheet(name, counts, preamble=SD_CARD)
