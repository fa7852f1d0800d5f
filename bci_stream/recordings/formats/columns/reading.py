"""A sheet as a recording."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS
from bci_stream.recordings.formats.columns.cues import Cues, Run, column_runs, label_cues, marker_cues
from bci_stream.recordings.formats.columns.devices import is_unix_time
from bci_stream.recordings.formats.columns.orientation import upright
from bci_stream.recordings.formats.columns.roles import LIKE_LABELS, LIKE_MARKERS, Columns, find_columns
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.times import SampleTimes, as_date
from bci_stream.signals.channels import name_list, numbered_names, plain_names
from bci_stream.signals.cues import CLASSES, Vocabulary, marker_text
from bci_stream.signals.events import Event
from bci_stream.signals.filling import without_gaps
from bci_stream.signals.roles import LABEL, RUN, TIME, TRIAL, TRIGGER
from bci_stream.signals.stamps import Gaps, certain_rate, find_gaps, nearest_samples, rate_from_stamps, wanders

log = logging.getLogger(__name__)

_STATED_RATE = re.compile(
    r"(?:\b(?:sampl\w+[ _]?(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b(?:\W*hz)?[^\w\n]*(?:eeg_)?|time:(?=\d+hz))"
    r"(\d+(?:\.\d+|,\d+(?![\d,]))?)\s*(khz)?",
    re.IGNORECASE,
)
_UNITS = {1.0: r"s|secs?|seconds?", 1e-3: r"ms|msec|millis(econds)?", 1e-6: r"[uµμ]s|micros(econds)?"}
_SLOWEST, _TOLERANCE = 10, 0.02
_OPENVIBE_COLUMNS = ("event id", "event date", "event duration")


class Timing(NamedTuple):
    sfreq: float
    gaps: Gaps
    stamps: FloatArray | None = None
    unit: float = 1.0
    """The seconds per number of the time column."""


def find_timing(sheet: Sheet, columns: Columns, options: ReadOptions) -> Timing:
    known, device = _stated_rate(sheet, columns) or options.sfreq, columns.device
    stamps, unit = next(filter(None, (_stamps(sheet, columns, at, known) for at in columns.of_kind(TIME))), (None, 1.0))
    if stamps is None:
        if known is None and len(device.rates) == 1:
            known = device.rates[0]
            log.warning(f"{sheet.name} states no rate, so {known:g} Hz is assumed, as for {device.name}. See --sfreq.")
        elif known is None and any(column in sheet.numeric for column in columns.of_kind(TIME)):
            raise BciStreamError(
                'Its time column may count seconds, milliseconds or samples. Head it "time (s)" or "time (ms)", '
                "or give the rate with --sfreq."
            )
        return Timing(options.rate(known), Gaps([], []))
    sfreq = known or certain_rate(stamps, device.rates)
    plain = rate_from_stamps(stamps)
    pace = sfreq
    if abs(plain / sfreq - 1) > _TOLERANCE and not (plain < sfreq and wanders(stamps, plain)):
        log.warning(f"{sheet.name} is read at {sfreq:g} Hz, although its timestamps suggest {plain:.4g} Hz.")
        pace = plain
    elif sfreq < _SLOWEST and not known:
        log.warning(f"{sheet.name} has only {sfreq:.3g} rows a second, too few for EEG. Record every sample.")
    steps = np.diff(stamps)
    # Whole seconds can tell the rate, but not where samples are missing.
    is_coarse = np.median(steps[steps > 0]) >= 0.5 and plain >= _SLOWEST
    return Timing(sfreq, Gaps([], [], stamps) if is_coarse else find_gaps(stamps, pace, sheet.name)[0], stamps, unit)


def _stated_rate(sheet: Sheet, columns: Columns) -> float | None:
    for column, name in enumerate(columns.names):
        if name.casefold() == "sampling rate" and sheet.numbers[0, column] > 0:  # Old OpenViBE: in the first row only.
            return float(sheet.numbers[0, column])
    match = _STATED_RATE.search(sheet.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def _stamps(sheet: Sheet, columns: Columns, column: int, known_rate: float | None) -> tuple[FloatArray, float] | None:
    """Return a time column in seconds, and its own unit. None where it cannot be told what it counts."""
    is_text = column not in sheet.numeric
    stamps = as_seconds(sheet.texts(column)) if is_text else np.asarray(sheet.numbers[:, column], float)
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return None
    if len(known) < len(stamps):
        trend = np.arange(len(stamps)) * np.ptp(stamps[known]) / np.ptp(known)
        stamps = np.where(np.isfinite(stamps), stamps, trend + without_gaps(stamps - trend))
    if not (rate := rate_from_stamps(stamps)) > 0 or np.mean(np.diff(stamps) < 0) > 0.25:
        return None
    unit = (
        1.0 if is_text else time_unit(f"{columns.names[column]} {''.join(sheet.units[column : column + 1])}", stamps[0])
    )
    expected = [known_rate] if known_rate else columns.device.rates
    fitting = (factor for one in expected for factor in _UNITS if abs(rate / factor / one - 1) < 0.12)
    unit = unit or next(fitting, 1.0 if rate >= _SLOWEST else None)
    return (np.asarray(stamps * unit), unit) if unit else None


def time_unit(heading: str, example: float) -> float | None:
    """Return the seconds per number of a time column, if it holds Unix times or its heading names a unit."""
    if is_unix_time(example):
        return float(1 / 1000 ** int(np.log10(example / 1e9) // 3))
    named = (
        factor for factor, unit in _UNITS.items() if re.search(rf"(?<![a-z])({unit})(?![a-z])", heading.casefold())
    )
    return next(named, None)


def as_seconds(texts: Sequence[str]) -> FloatArray:
    """Return ISO dates or times of day in seconds, and NaN for anything else."""
    spelled = [re.sub(r"^(?=\d\d:)", "1970-01-01T", re.sub(r"^(?=\d:)", "0", text)) or "NaT" for text in texts]
    try:
        dates = np.array(spelled, "datetime64[us]")
    except ValueError:
        return np.full(len(texts), np.nan)
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / 1e6)


def from_sheet(sheet: Sheet, options: ReadOptions) -> Recording:
    sheet = upright(sheet, options)
    if not len(sheet.numbers):
        raise BciStreamError("It holds no signal.")
    columns = find_columns(sheet, options)
    eeg = columns.of_kind(None)
    is_sample = _rows_with_samples(sheet, columns)
    signal = sheet if is_sample is None else _only(sheet, is_sample)
    timing = find_timing(signal, columns, options)
    cues, breaks = _cues(sheet, columns, timing, options)
    events = cues.events
    if is_sample is not None:
        before = np.minimum(np.cumsum(is_sample) - is_sample, is_sample.sum() - 1)
        events = [replace(one, sample=int(before[one.sample])) for one in events]
        breaks = before[breaks].tolist()
    if not sheet.is_array and (n_gaps := int(np.isnan(signal.numbers[:, eeg]).any(axis=1).sum())):
        log.warning(f"{sheet.name} has {n_gaps} rows with an empty cell. They count as gaps.")

    order = [*eeg, *(index for index, kind in enumerate(columns.kinds) if kind)]
    names = dict(zip(order, plain_names([columns.names[index] for index in order]), strict=True))
    usual = ["uV" if kind else str(columns.device.microvolts) for kind in columns.kinds]
    scales = np.array([options.scale(unit or other) for unit, other in zip(columns.units, usual, strict=True)])
    whole = Recording(signal.numbers, timing.sfreq, [names[index] for index in range(sheet.width)])
    recording = replace(
        whole.scaled(scales).picked(eeg),
        ch_names=[columns.names[index] if options.verbatim else names[index] for index in eeg],
        events=events,
        breaks=[*timing.gaps.breaks, *breaks],
        losses=timing.gaps.losses,
        classes=(*CLASSES, *cues.classes),
        left_out={names[index]: kind for index, kind in enumerate(columns.kinds) if kind},
        has_roles=True,
    )
    if (seconds := timing.gaps.times) is not None:
        recording = replace(recording, times=SampleTimes.of_each(seconds, timing.unit), start=as_date(seconds[0]))
    # Stored models may know a device's columns by their positions.
    is_renamed = bool(columns.device.name) and not sheet.header and (sheet.is_array or columns.device.prefix != "ch")
    if is_renamed and 2 * sheet.width <= MAX_CHANNELS:
        numbered = replace(whole.picked(sheet.numeric), ch_names=numbered_names(len(sheet.numeric)))
        recording = recording.setting_aside(numbered.scaled(options.scale()), {})
    spare = [index for index in sheet.numeric if columns.kinds[index]]
    return recording.setting_aside(whole.scaled(scales).picked(spare), {}) if spare else recording


def _rows_with_samples(sheet: Sheet, columns: Columns) -> BoolArray | None:
    """Some programs give a marker a row of its own, which is no gap. None if there is no such row."""
    marked = [row for column in columns.of_kind(TRIGGER) for row in sheet.words.get(column, ())]
    is_sample = np.ones(len(sheet.numbers), bool)
    is_sample[marked] = np.isfinite(sheet.numbers[marked][:, columns.of_kind(None)]).any(axis=1)
    return None if is_sample.all() else is_sample


def _only(sheet: Sheet, rows: BoolArray) -> Sheet:
    places = (np.cumsum(rows) - 1).tolist()
    words = {at: {places[row]: text for row, text in cells.items() if rows[row]} for at, cells in sheet.words.items()}
    return replace(sheet, numbers=sheet.numbers[rows], words=words)


def _changes(sheet: Sheet, columns: list[int]) -> list[int]:
    """A column that changes at nearly every row is no number of trials or runs, whatever its name."""
    found = [[run.start for run in column_runs(sheet, column)[1:]] for column in columns]
    return sorted({start for starts in found if len(starts) < len(sheet.numbers) / 8 for start in starts})


def _cues(sheet: Sheet, columns: Columns, timing: Timing, options: ReadOptions) -> tuple[Cues, list[int]]:
    """Also the rows at which another subject, run or stored trial begins."""
    keys, sfreq, events = [name.casefold() for name in columns.names], timing.sfreq, []
    if set(_OPENVIBE_COLUMNS) <= set(keys) and timing.stamps is not None and options.label_column is None:
        events += _openvibe_events(sheet, [keys.index(name) for name in _OPENVIBE_COLUMNS], timing.stamps)
    elif "event id" in keys and options.label_column is None:
        columns.kinds[keys.index("event id")] = TRIGGER
    chatter = columns.device.chatter
    for column in columns.of_kind(TRIGGER):
        found = marker_cues(column_runs(sheet, column), columns.names[column], sfreq, options).events
        events += [event for event in found if not (chatter and event.label.startswith(chatter))]
    breaks = _changes(sheet, columns.of_kind(RUN))
    breaks += sheet.restarts if timing.stamps is None else []
    if (chosen := _label_column(sheet, columns, options, guess=not events)) is None:
        return Cues(events), breaks
    column, runs = chosen
    trials = _changes(sheet, columns.of_kind(TRIAL))
    if timing.stamps is None:
        # Without times, trials that fill the table from end to end are stored ones, and not continuous.
        breaks += trials if {run.start for run in runs[1:]} <= set(trials) else []
    else:
        restarts = (np.flatnonzero(np.diff(timing.stamps) < -0.4) + 1).tolist()
        trials, breaks = sorted({*trials, *restarts}), breaks + restarts
        if restarts and options.cue_time is None and np.all(timing.stamps[[0, *restarts]] < 0):
            options = replace(options, cue_time=-float(timing.stamps[0]))
    cues = label_cues(runs, columns.names[column], sfreq, options, sorted({*trials, *breaks}))
    return Cues(events + cues.events, cues.classes), breaks


def _label_column(sheet: Sheet, columns: Columns, options: ReadOptions, guess: bool) -> tuple[int, list[Run]] | None:
    """Of several, the one that holds cues, else one that changes. With `guess`, also one that is not named so."""
    vocabulary = Vocabulary(options.events)
    candidates = columns.of_kind(LABEL) + columns.of_kind(LIKE_LABELS) + columns.of_kind(LIKE_MARKERS)
    runs = {column: column_runs(sheet, column) for column in candidates}
    texts = {column: {run.text for run in own} for column, own in runs.items()}
    cued = [column for column in candidates if any(map(vocabulary.is_cue, texts[column]))]
    eligible = [column for column in candidates if guess or column in cued or columns.kinds[column] == LABEL]
    if len(eligible) > 1 and not cued and all(columns.kinds[column] == LIKE_MARKERS for column in eligible):
        listed = name_list([columns.names[column] for column in eligible])
        log.warning(f"In {sheet.name}, any of {listed} may hold the cues. Choose one with --label-column.")
        return None
    if not eligible:
        return None
    best = max(eligible, key=lambda column: (column in cued, len(texts[column]) > 1, columns.kinds[column] == LABEL))
    if rivals := [columns.names[column] for column in eligible if column != best and len(texts[column]) > 1]:
        log.warning(
            f"The cues of {sheet.name} are taken from {columns.names[best]}, and not from {name_list(rivals)}. "
            "--label-column chooses another."
        )
    for column in set(candidates) - {best}:
        columns.kinds[column] = f"{columns.kinds[column]} (not used)"
    return best, runs[best]


def _openvibe_events(sheet: Sheet, columns: list[int], stamps: FloatArray) -> list[Event]:
    """The columns of ids, dates and durations each hold a row's events, separated by colons."""
    rows = {*np.flatnonzero(np.isfinite(sheet.numbers[:, columns[0]])).tolist(), *sheet.words.get(columns[0], ())}
    timed = []
    for row in sorted(rows):
        cells = [sheet.words.get(column, {}).get(row, marker_text(sheet.numbers[row, column])) for column in columns]
        fields = [cell.replace("nan", "").split(":") for cell in cells]
        if len(set(map(len, fields))) > 1:
            raise BciStreamError(f"Sample {row + 1} does not give each event an id, a date and a duration.")
        for code, *times in zip(*fields, strict=True):
            onset, seconds = (float(text.replace(",", ".") or 0) for text in times)
            timed.append((code, onset, seconds))
    samples = nearest_samples(stamps, np.array([onset for _, onset, _ in timed]))
    return [Event(int(at), code, seconds) for at, (code, _, seconds) in zip(samples, timed, strict=True)]
