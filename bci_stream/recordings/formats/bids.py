"""The tables that BIDS puts beside a recording, or in a folder above it: events.tsv and channels.tsv."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.table import cell_marker, is_number, text_table
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, plain_name
from bci_stream.signals.cues import BREAK, Vocabulary
from bci_stream.signals.events import Event
from bci_stream.signals.roles import AUX, is_eeg

log = logging.getLogger(__name__)

_LABEL_COLUMNS = ("trial_type", "value", "event_type")
_FIRST_COLUMNS = {"events": "onset", "channels": "name"}
_EEG_TYPES = ("eeg", "csd", "ecog", "seeg", "dbs", "n/a", "")


def _table_for(recording: Path, kind: str) -> Path | None:
    """By the inheritance principle, the nearest table whose name has no part that the recording's lacks."""
    if not re.fullmatch(r"sub-.+_i?eeg", recording.stem):
        return None
    own = {*recording.stem.split("_"), kind}
    for folder in recording.absolute().parents:
        tables = [path for path in folder.glob(f"*{kind}.tsv") if set(path.stem.split("_")) <= own and path.is_file()]
        if tables or not re.fullmatch(r"i?eeg|(sub|ses)-.+", folder.name):
            return max(sorted(tables), key=lambda path: path.stem.count("_"), default=None)
    return None


def _rows(recording: Path, kind: str) -> list[dict[str, str]]:
    if (path := _table_for(recording, kind)) is None:
        return []
    with reading(path):
        rows, needed = [cells for _, cells in text_table(path).rows()], _FIRST_COLUMNS[kind]
        start = next((number for number, cells in enumerate(rows) if needed in map(_column_key, cells)), None)
        if start is None:
            raise BciStreamError(f"It has no column headed {needed}, which BIDS requires.")
    header = list(map(_column_key, rows[start]))
    filled = (cells + [""] * len(header) for cells in rows[start + 1 :] if len(cells) > 1 or len(header) == 1)
    return [dict(zip(header, cells, strict=False)) for cells in filled]


def _column_key(name: str) -> str:
    return re.sub(r"[ -]+", "_", name.casefold())


def has_column(path: Path, name: str | None) -> bool:
    """In the events.tsv beside this recording."""
    return name is not None and any(_column_key(name) in row for row in _rows(path, "events")[:1])


def with_sidecars(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    channels = _rows(path, "channels")
    types = {channel_key(row.get("name", "")): row.get("type", "") for row in channels}
    bads = [plain_name(row.get("name", "")) for row in channels if row.get("status", "").casefold() == "bad"]
    recording = replace(recording, bads=[*recording.bads, *bads])
    kinds = {name: types.get(channel_key(name), "") for name in recording.ch_names if is_eeg(name)}
    others = {name: kind for name, kind in kinds.items() if kind.casefold() not in _EEG_TYPES}
    if others and len(others) < len(kinds):
        reasons = {plain_name(name): f"{kind}, by channels.tsv" for name, kind in others.items()}
        names = [AUX + name if name in others else name for name in recording.ch_names]
        recording = replace(recording, ch_names=names, left_out={**recording.left_out, **reasons})
    rows = _rows(path, "events")
    return _with_events(recording, rows, options) if rows else recording


def _with_events(recording: Recording, rows: list[dict[str, str]], options: ReadOptions) -> Recording:
    """The table takes the place of the recording's own events, unless only those hold cues."""
    vocabulary = Vocabulary(options.events)
    if options.label_column and _column_key(options.label_column) not in rows[0]:
        return recording
    names = [_column_key(options.label_column)] if options.label_column else _LABEL_COLUMNS
    columns = [_events(rows, name, recording.sfreq) for name in names if name in rows[0]]
    if not columns:
        log.warning(f"events.tsv has no column trial_type. Name one of {', '.join(rows[0])} with --label-column.")
    tests = (vocabulary.is_mapped, vocabulary.is_cue, bool)
    choices = [*columns, *([] if options.label_column else [list(recording.events)])]
    chosen = next((one for test in tests for one in choices if any(test(event.label) for event in one)), [])
    if n_outside := sum(not 0 <= event.sample < recording.n_samples for event in chosen):
        log.warning(f"{n_outside} events of events.tsv lie outside the signal. The recording may be cut short.")
    breaks = [event for event in recording.events if vocabulary.label(event.label) == BREAK]
    return replace(recording, events=list(dict.fromkeys([*chosen, *breaks])))


def _text(cell: str) -> str:
    """Take off the mark by which an export keeps a spreadsheet from running a cell."""
    return cell_marker(cell[1:] if re.match(r"""'[-=+@"]""", cell) else cell)


def _events(rows: list[dict[str, str]], column: str, sfreq: float) -> list[Event]:
    events = []
    for number, row in enumerate(rows, 1):
        onset = row.get("onset", "")
        duration = row.get("duration", "")
        if "n/a" in (onset.casefold(), row[column].casefold()) or not row[column]:
            continue
        if not is_number(onset) or not math.isfinite(float(cell_marker(onset))):
            raise BciStreamError(f"Row {number} of its events.tsv has no onset in seconds.")
        seconds = float(cell_marker(duration)) if is_number(duration) else 0.0
        seconds = seconds if 0 < seconds < math.inf else 0.0
        events.append(Event(round(float(cell_marker(onset)) * sfreq), _text(row[column]), seconds))
    return events
