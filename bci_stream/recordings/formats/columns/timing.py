"""A sheet's rate and gaps: from what it states, the user, its time column or the device, in that order."""

import logging
import re
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.columns.devices import is_unix_time
from bci_stream.recordings.formats.columns.roles import Columns
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.filling import without_gaps
from bci_stream.signals.roles import TIME
from bci_stream.signals.stamps import Gaps, find_gaps, rate_from_stamps

log = logging.getLogger(__name__)

_STATED_RATE = re.compile(
    r"(?:\b(?:sampl\w+[ _]?(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b(?:\W*hz)?[^\w\n]*(?:eeg_)?|time:(?=\d+hz))"
    r"(\d+(?:\.\d+|,\d+(?![\d,]))?)\s*(khz)?",
    re.IGNORECASE,
)
_UNITS = {1.0: r"s|secs?|seconds?", 1e-3: r"ms|msec|millis(econds)?", 1e-6: r"[uµμ]s|micros(econds)?"}
_SLOWEST, _TOLERANCE = 10, 0.02


class Timing(NamedTuple):
    sfreq: float
    gaps: Gaps
    stamps: FloatArray | None


def find_timing(sheet: Sheet, columns: Columns, options: ReadOptions) -> Timing:
    known, device = _stated_rate(sheet, columns) or options.sfreq, columns.device
    found = (_stamps(sheet, columns, column, known) for column in columns.of_kind(TIME))
    stamps = next((stamps for stamps in found if stamps is not None), None)
    if stamps is None:
        if known is None and len(device.rates) == 1:
            known = device.rates[0]
            log.warning(f"{sheet.name} states no rate, so {known:g} Hz is assumed, as for {device.name}. See --sfreq.")
        elif known is None and any(column in sheet.numeric for column in columns.of_kind(TIME)):
            raise BciStreamError(
                'Its time column may count seconds, milliseconds or samples. Head it "time (s)" or "time (ms)", '
                "or give the rate with --sfreq."
            )
        return Timing(options.rate(known), Gaps([], []), None)
    measured = rate_from_stamps(stamps, [known] if known else device.rates)
    plain = rate_from_stamps(stamps)
    if abs(plain / (known or measured) - 1) > _TOLERANCE:
        log.warning(
            f"{sheet.name} is read at {known or measured:g} Hz, although its timestamps suggest {plain:.4g} Hz."
        )
    elif measured < _SLOWEST and not known:
        log.warning(f"{sheet.name} has only {measured:.3g} rows a second, too few for EEG. Record every sample.")
    steps = np.diff(stamps)
    # Whole seconds can tell the rate, but not where samples are missing.
    is_coarse = np.median(steps[steps > 0]) >= 0.5 and measured >= _SLOWEST
    pace = plain if abs(plain / (known or measured) - 1) > _TOLERANCE else known or measured
    return Timing(known or measured, Gaps([], []) if is_coarse else find_gaps(stamps, pace, sheet.name)[0], stamps)


def _stated_rate(sheet: Sheet, columns: Columns) -> float | None:
    for column, name in enumerate(columns.names):
        if name.casefold() == "sampling rate" and sheet.numbers[0, column] > 0:  # Old OpenViBE: in the first row only.
            return float(sheet.numbers[0, column])
    match = _STATED_RATE.search(sheet.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def _stamps(sheet: Sheet, columns: Columns, column: int, known_rate: float | None) -> FloatArray | None:
    """A time column in seconds; None where it cannot be told what it counts."""
    is_text = column not in sheet.numeric
    stamps = _dates(sheet.texts(column)) if is_text else np.asarray(sheet.numbers[:, column], float)
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return None
    trend = np.arange(len(stamps)) * np.ptp(stamps[known]) / np.ptp(known)
    stamps = np.where(np.isfinite(stamps), stamps, trend + without_gaps(stamps - trend))
    if not (rate := rate_from_stamps(stamps)) > 0 or np.mean(np.diff(stamps) < 0) > 0.25:
        return None
    said = f"{columns.names[column]} {''.join(sheet.units[column : column + 1])}".casefold()
    named = [factor for factor, unit in _UNITS.items() if re.search(rf"(?<![a-z])({unit})(?![a-z])", said)]
    if is_text:
        return stamps
    if is_unix_time(stamps[0]):
        return np.asarray(stamps / 1000 ** int(np.log10(stamps[0] / 1e9) // 3))
    if named:
        return np.asarray(stamps * named[0])
    for expected in [known_rate] if known_rate else columns.device.rates:
        if factors := [factor for factor in _UNITS if abs(rate / factor / expected - 1) < 0.12]:
            return np.asarray(stamps * factors[0])
    return stamps if rate >= _SLOWEST else None


def _dates(texts: list[str]) -> FloatArray:
    """ISO dates or times of day, in seconds; NaN for anything else."""
    spelled = [re.sub(r"^(?=\d\d:)", "1970-01-01T", text) or "NaT" for text in texts]
    try:
        dates = np.array(spelled, "datetime64[us]")
    except ValueError:
        return np.full(len(texts), np.nan)
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / 1e6)
