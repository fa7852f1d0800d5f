"""What each column of a sheet holds: by the user's word, the device, its name, and else its content."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS
from bci_stream.recordings.formats.columns.cues import holds_labels, holds_pulses
from bci_stream.recordings.formats.columns.devices import Device, find_device, is_unix_time, match_layout
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import electrode_of, numbered_names
from bci_stream.signals.roles import (
    COUNTER,
    LABEL,
    TIME,
    TRIGGER,
    describe_others,
    named_by_user,
    other_content,
    other_kind,
    signal_among,
)
from bci_stream.signals.units import microvolts_per

log = logging.getLogger(__name__)

LIKE_LABELS, LIKE_MARKERS = "labels, by its content", "markers, by its content"
_TEXT, _EMPTY = "text", "few numbers or none"
_UNIT_IN_NAME = re.compile(r"(?P<name>.+?)(\s*[(\[]|_)(?P<unit>[mnuµμ]?v|\w*volts?)[)\]]?", re.IGNORECASE)
_GROUPS = {"eeg": None, "time": TIME, "marker": TRIGGER}


@dataclass
class Columns:
    device: Device
    names: list[str]
    units: list[str]
    kinds: list[str | None]
    """None for EEG."""

    def of_kind(self, *kinds: str | None) -> list[int]:
        return [index for index, kind in enumerate(self.kinds) if kind in kinds]


def find_columns(sheet: Sheet, options: ReadOptions) -> Columns:
    if sheet.width > MAX_CHANNELS:
        raise BciStreamError(f"It has {sheet.width} columns, and the limit is {MAX_CHANNELS}. Save a row per sample.")
    device = find_device(sheet)
    stated = re.findall(device.names, sheet.preamble, re.IGNORECASE | re.MULTILINE) if device.names else []
    listed = " ".join(stated).split()
    if layout := match_layout(device, sheet):
        columns, guesses = _by_layout(sheet, device, layout, listed), {}
    else:
        columns = _by_name(sheet, device, list(sheet.header) or listed)
        guesses = _by_content(sheet, columns)
    if options.channels:
        for index, name in named_by_user(columns.names, options.channels, columns.of_kind(None), sheet.numeric).items():
            columns.names[index], columns.kinds[index] = name, other_kind(name) if name else COUNTER
            if columns.kinds[index] is None and index not in sheet.numeric:
                columns.kinds[index] = _EMPTY
            guesses.pop(index, None)
    if (chosen := options.label_among(columns.names)) is not None:
        for index in columns.of_kind(LABEL, TRIGGER, LIKE_LABELS, LIKE_MARKERS):
            columns.kinds[index] = "cues, but not those of --label-column"
        columns.kinds[chosen] = TRIGGER if other_kind(columns.names[chosen]) == TRIGGER else LABEL
        guesses.pop(chosen, None)
    if guesses and not options.keep:
        log.warning(describe_others(guesses, columns.names, sheet.name))
    _settle_signal(sheet, columns, options)
    return columns


def _by_layout(sheet: Sheet, device: Device, layout: re.Match[str], listed: list[str]) -> Columns:
    kinds: list[str | None] = [f"other data of {device.name}"] * sheet.width
    for group in layout.groupdict():
        for index in range(*layout.span(group)):
            kinds[index] = _GROUPS[group]
    columns = Columns(device, [f"column {index + 1}" for index in range(sheet.width)], [""] * sheet.width, kinds)
    eeg = columns.of_kind(None)
    for number, index in enumerate(eeg):
        columns.names[index] = listed[number] if len(listed) == len(eeg) else f"{device.prefix}{number + 1}"
        kinds[index] = other_kind(columns.names[index])
    return columns


def _by_name(sheet: Sheet, device: Device, header: list[str]) -> Columns:
    if header and (unnamed := [index for index in sheet.numeric if index >= len(header)]):
        raise BciStreamError(f"Its header names {len(header)} columns, but column {unnamed[0] + 1} holds numbers.")
    stated = dict(enumerate(header)) or dict(zip(sheet.numeric, numbered_names(len(sheet.numeric)), strict=True))
    columns = Columns(device, [], [], [])
    for index in range(sheet.width):
        name = stated.get(index, "")
        match = _UNIT_IN_NAME.fullmatch(name)
        unit = match["unit"] if match else "".join(sheet.units[index : index + 1])
        name = match["name"] if match else name
        columns.names.append(name or f"column {index + 1}")
        columns.units.append(unit if microvolts_per(unit) else "")
        if device.markers and re.fullmatch(device.markers, name, re.IGNORECASE):
            columns.kinds.append(TRIGGER)
        else:
            columns.kinds.append(other_kind(name) if name or index not in sheet.numeric else COUNTER)
    return columns


def _by_content(sheet: Sheet, columns: Columns) -> dict[int, str]:
    """Judge the columns whose names say nothing. Returns the numeric ones that it has taken out of the signal."""
    names, kinds, device, guesses = columns.names, columns.kinds, columns.device, {}
    has_others = len(columns.of_kind(None)) > 1
    for index in columns.of_kind(None):
        is_numeric = index in sheet.numeric
        if electrode_of(names[index]) or (device.eeg and re.fullmatch(device.eeg, names[index], re.IGNORECASE)):
            if not is_numeric:
                log.warning(f"Column {names[index]} holds few numbers or none, and is left out.")
                kinds[index] = _EMPTY
            continue
        if has_others and holds_labels(sheet, index):
            kinds[index] = LIKE_LABELS
        elif has_others and holds_pulses(sheet, index):
            kinds[index] = LIKE_MARKERS
        elif not is_numeric:
            example = next(iter(sheet.words.get(index, {}).values()), "")
            kinds[index] = TIME if re.search(r"\d:\d\d:\d\d", example) else _TEXT if example else _EMPTY
        elif device.name and sheet.header:
            kinds[index] = f"other data of {device.name}"
        if is_numeric and kinds[index] in (LIKE_LABELS, LIKE_MARKERS) and not device.name:
            guesses[index] = "holds a few whole numbers, like labels"
    eeg = columns.of_kind(None)
    own = [names[index] for index in eeg]
    judged = {} if device.eeg else other_content(sheet.excerpt[:, eeg], own, lambda: sheet.overview()[:, eeg])
    for position, what in judged.items():
        index, values = eeg[position], sheet.excerpt[:, eeg[position]]
        is_clock = what.startswith("counts") and (is_unix_time(values[0]) or np.any(values % 1 > 0))
        kinds[index], guesses[index] = TIME if is_clock else f"it {what}", what
    return guesses


def _settle_signal(sheet: Sheet, columns: Columns, options: ReadOptions) -> None:
    """Without EEG, another signal will do. So will the only column of numbers that is no time, whatever its name."""
    numeric = sheet.numeric
    spare = [index for index in numeric if columns.kinds[index] != TIME]
    signal = [numeric[at] for at in signal_among([columns.kinds[index] for index in numeric])]
    signal = signal or (spare if len(spare) == 1 or options.keep else [])
    if not signal:
        listed = "; ".join(f"{columns.names[index]}: {columns.kinds[index]}" for index in numeric[:8])
        raise BciStreamError(f"None of its columns seems to hold EEG ({listed}). Name those to use with --keep.")
    for index in signal:
        if index in sheet.faults:
            raise BciStreamError(sheet.faults[index])
        columns.kinds[index] = None
