"""Signals in text: OpenBCI GUI, BrainFlow, muse-lsl, OpenViBE and any table of samples."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.table import NumberTable, cell_marker, is_number
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording, without_gaps
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.events import Event
from bci_stream.signals.roles import BOOKKEEPING_NAME, MARKER_NAME, TIME_NAME, is_eeg
from bci_stream.signals.stamps import find_gaps, nearest_samples, rate_from_stamps
from bci_stream.signals.triggers import Level
from bci_stream.signals.units import microvolts_per

log = logging.getLogger(__name__)

_UNIT_IN_NAME = re.compile(r"(?P<name>.+?)(\s*[(\[]|_)(?P<unit>[mnuµμ]?v|\w*volts?)[)\]]?", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"(?:\b(?:sampl\w+[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\b(?:\W*hz)?[^\w\n]*|time:)(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.IGNORECASE,
)
_EVENT_COLUMNS = ("event id", "event date", "event duration")
# BrainFlow writes no header. Its count of columns tells the board: Ganglion, Cyton, Cyton with Daisy.
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}


@dataclass
class _Columns:
    signal: list[int]
    names: list[str]
    time: int | None = None
    markers: list[int] = field(default_factory=list)


def read_text(path: Path, options: ReadOptions) -> Recording:
    table = NumberTable(path, len(options.channels) if options.channels else None)
    header = [name.casefold() for name in table.header]
    columns = _named_columns(table, header) if header else _unnamed_columns(table)
    if not columns.signal:
        raise BciStreamError("None of its columns holds a signal.")
    samples = table.numbers(columns.signal)
    names = []
    for place, (column, name) in enumerate(zip(columns.signal, columns.names, strict=True)):
        match = _UNIT_IN_NAME.fullmatch(name)
        names.append(match["name"] if match else name)
        stated_unit = match["unit"] if match else "".join(table.units[column : column + 1])
        samples[:, place] *= options.scale(stated_unit if microvolts_per(stated_unit) else "uV")
    if n_gaps := int(np.isnan(samples).any(axis=1).sum()):
        log.warning(f"{path.name} has {n_gaps} rows with an empty cell. They count as gaps.")

    stated = _stated_rate(table, header)
    stamps = None if columns.time is None else _stamps(table, columns.time, stated or options.sfreq)
    sfreq = stated or options.sfreq or options.rate(None if stamps is None else rate_from_stamps(stamps))
    if stamps is not None and not stated and abs(rate_from_stamps(stamps) / sfreq - 1) > 0.02:
        sfreq = rate_from_stamps(stamps)
    events = [event for column in columns.markers for event in _column_events(table, column)]
    if set(_EVENT_COLUMNS) <= set(header) and stamps is not None:
        events += _openvibe_events(table, [header.index(name) for name in _EVENT_COLUMNS], stamps)
    if stamps is None:
        return Recording(samples, sfreq, names, events)
    gaps, _ = find_gaps(stamps, sfreq, path.name)
    return Recording(samples, sfreq, names, events, gaps.breaks, losses=gaps.losses)


def _named_columns(table: NumberTable, header: list[str]) -> _Columns:
    times = [index for index, name in enumerate(header) if TIME_NAME.fullmatch(name)]
    markers = [index for index, name in enumerate(header) if MARKER_NAME.fullmatch(name)]
    others = [
        index for index, name in enumerate(header) if index in times + markers or BOOKKEEPING_NAME.fullmatch(name)
    ]
    # OpenBCI's and muse-lsl's files have many other columns of numbers.
    muse = ("tp9", "af7", "af8", "tp10") if "right aux" in header else ()
    named = [index for index, name in enumerate(header) if name.startswith("exg channel") or name in muse]
    signal = []
    for index in named or [index for index in range(len(header)) if index not in others]:
        if index in table.numeric or np.mean([is_number(text) for text in table.texts(index)]) > 0.5:
            signal.append(index)
        elif is_eeg(header[index]):
            log.warning(f"Column {table.header[index]} holds few numbers or none, and is left out.")
    if unnamed := [index for index in table.numeric if index >= len(header)]:
        raise BciStreamError(f"Its header names {len(header)} columns, but column {unnamed[0] + 1} holds numbers.")
    return _Columns(signal, [table.header[index] for index in signal], times[0] if times else None, markers)


def _unnamed_columns(table: NumberTable) -> _Columns:
    numeric = table.numeric
    if "openbci" in table.preamble.casefold():
        stated = re.search(r"number of channels\W+(\d+)", table.preamble, re.IGNORECASE)
        n_channels = int(stated[1]) if stated else next((n for n in (16, 8) if len(numeric) > n + 3), 4)
        return _Columns(numeric[1 : n_channels + 1], numbered_names(len(numeric[1 : n_channels + 1])))
    line, first = next(table.data_rows())
    if len(numeric) > 3 and 1e9 < table.number(first[numeric[-2]], line) < 4e9:
        if len(numeric) not in _BRAINFLOW_CHANNELS:
            raise BciStreamError(
                f"It looks like a BrainFlow file, but no known board has {len(numeric)} columns. "
                'Add a header row that names the EEG columns and "timestamp", and leaves the others empty.'
            )
        n_channels = _BRAINFLOW_CHANNELS[len(numeric)]
        return _Columns(numeric[1 : n_channels + 1], numbered_names(n_channels), numeric[-2], [numeric[-1]])
    return _Columns(numeric, numbered_names(len(numeric)))


def _stated_rate(table: NumberTable, header: list[str]) -> float | None:
    if "sampling rate" in header:  # Old OpenViBE: in the first row only.
        line, cells = next(table.data_rows())
        return table.number(cells[header.index("sampling rate")], line)
    match = _STATED_RATE.search(table.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def _stamps(table: NumberTable, column: int, known_rate: float | None) -> FloatArray | None:
    """The time column in seconds; None where it cannot be told what it counts."""
    stamps: FloatArray
    if column not in table.numeric:
        try:
            texts = [re.sub(r"^(?=\d\d:)", "1970-01-01T", text) for text in table.texts(column)]
            stamps = np.array(texts, "datetime64[us]").astype(np.int64) / 1e6
        except ValueError:
            return None
        return stamps if rate_from_stamps(stamps) > 1 else None
    stamps = table.numbers([column])[:, 0]
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return None
    trend = np.arange(len(stamps)) * np.ptp(stamps[known]) / np.ptp(known)
    stamps = np.where(np.isfinite(stamps), stamps, trend + without_gaps(stamps - trend))
    match = TIME_NAME.fullmatch(table.header[column].casefold()) if table.header else None
    unit = match["unit"] if match else None
    if unit == "ms" or 1e12 < stamps[0] < 4e12:
        stamps = stamps / 1000
    elif unit is None and known_rate:
        return next((s for s in (stamps, stamps / 1000) if abs(rate_from_stamps(s) / known_rate - 1) < 0.1), None)
    elif unit is None and not rate_from_stamps(stamps) >= 10:
        raise BciStreamError(
            'Its time column may count seconds, milliseconds or samples. Head it "time (s)" or "time (ms)", '
            "or give the rate with --sfreq."
        )
    return stamps if rate_from_stamps(stamps) > 0 else None


def _column_events(table: NumberTable, column: int) -> list[Event]:
    return [Event(row, text) for row, text in Level().push(map(cell_marker, table.texts(column)))]


def _openvibe_events(table: NumberTable, columns: list[int], stamps: FloatArray) -> list[Event]:
    """The columns of ids, dates and durations each hold a row's events, separated by colons."""
    events = []
    for line, cells in table.data_rows():
        if cells[columns[0]]:
            fields = [cells[column].split(":") for column in columns]
            if len(set(map(len, fields))) > 1:
                raise BciStreamError(f"Line {line} does not give each event an id, a date and a duration.")
            for code, date, duration in zip(*fields, strict=True):
                onset, seconds = (float(text.replace(",", ".") or 0) for text in (date, duration))
                events.append(Event(int(nearest_samples(stamps, np.array([onset]))[0]), code, seconds))
    return events
