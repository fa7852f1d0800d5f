"""Writing a recording as EDF+.

EDFlib, on which EDFbrowser and pyEDFlib rest, refuses a file unless each record starts at an exact multiple of the
records' duration. So times are reckoned in decimals here, and never in floating point.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array
from bci_stream.errors import BciStreamError
from bci_stream.files import replacing
from bci_stream.recordings import notes
from bci_stream.recordings.formats.edf import EQUIPMENT, NO_DATE
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.events import Event
from bci_stream.signals.filling import without_gaps
from bci_stream.signals.roles import is_eeg

log = logging.getLogger(__name__)

_FIELD_WIDTH = 8
_LABEL_WIDTH = 16
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_LOWEST = -(2**15)
_HIGHEST = 2**15 - 1
_LARGEST_VALUE = 9_999_999  # A larger number of microvolts does not fit a field, and is written in volts.
_COARSE = 0.5  # A step of so many microvolts between 16-bit values is worth a warning.
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905


def write_edf(recording: Recording, path: Path) -> None:
    """EDF has no missing values, so gaps become straight lines. They are annotated, and so is any padding."""
    length, duration = _record_layout(recording.sfreq, recording.n_samples)
    n_records = math.ceil(recording.n_samples / length)
    padding = n_records * length - recording.n_samples
    labels = _labels(recording.ch_names)
    data = recording.data
    events = [*recording.events, *map(notes.of_cut, recording.breaks), *map(notes.of_class, recording.own_classes)]
    events += [notes.of_missing(span, recording.sfreq) for span in _missing(~np.isfinite(data), labels)]
    if padding:
        events.append(Event(recording.n_samples, notes.SKIPPED, padding / recording.sfreq))
    start = recording.start
    if start and not 0 <= start.year - NO_DATE.year < 100:
        log.warning(f"EDF holds dates from 1985 to 2084, so the start date {start:%Y-%m-%d} is left out.")
        start = None
    texts = _annotation_records(events, n_records, length, duration, start)

    records = np.zeros((n_records, len(labels) * length + texts.shape[1]), "<i2")
    signals: list[list[object]] = []
    steps = []
    for index, label in enumerate(labels):
        digital, (unit, low, high) = _digitised(data[:, index], label)
        records[:, index * length : (index + 1) * length] = np.pad(digital, (0, padding), "edge").reshape(-1, length)
        signals.append([label, "", unit, low, high, _LOWEST, _HIGHEST, "", length, ""])
        steps += [(float(high) - float(low)) / 2**16] if unit and is_eeg(label) else []
    if max(steps, default=0) > _COARSE:
        log.warning(
            f"EDF's 16 bits give this signal steps of up to {max(steps):.1f} µV. FIF and BrainVision keep it whole."
        )
    records[:, len(labels) * length :] = texts
    signals.append(["EDF Annotations", "", "", -1, 1, _LOWEST, _HIGHEST, "", texts.shape[1], ""])
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(_header(signals, n_records, duration, start))
        file.write(records.data)


def _record_layout(sfreq: float, n_samples: int) -> tuple[int, Decimal]:
    """Return the samples per data record, and its duration as the header's eight characters can hold it.

    First comes the exact rate, then the least padding of the last record, then a length near one second.
    """

    def duration(length: int) -> str:
        return f"{length / sfreq:.{_FIELD_WIDTH}f}"[:_FIELD_WIDTH]

    def badness(length: int) -> tuple[float, ...]:
        rate = length / float(duration(length))
        return rate != sfreq, max(abs(rate / sfreq - 1), 1e-6), -n_samples % length, abs(length - sfreq)

    best = min(range(max(1, round(sfreq / 32)), round(2 * sfreq) + 2), key=badness)
    return best, Decimal(duration(best)).normalize()


def _labels(ch_names: Sequence[str]) -> list[str]:
    """Return distinct labels of ASCII. Those that the limits would make alike end in their number."""
    labels = [name.encode("ascii", "replace").decode()[:_LABEL_WIDTH].strip() for name in ch_names]
    labels = [f"{one[: _LABEL_WIDTH - 5]}#{at}" if labels.count(one) > 1 else one for at, one in enumerate(labels, 1)]
    if changed := [name for name, label in zip(ch_names, labels, strict=True) if name != label]:
        log.warning(f"EDF holds 16 ASCII characters of a channel's name, which changes {name_list(changed)}.")
    return labels


def _missing(is_missing: BoolArray, labels: Sequence[str]) -> Iterator[notes.Missing]:
    """Yield the spans that all channels lack, and then each one's own. A channel without any value is simply flat."""
    in_all = is_missing.all(axis=1)
    columns = {label: column & ~in_all for label, column in zip(labels, is_missing.T, strict=True) if not column.all()}
    for label, column in {"": in_all, **columns}.items():
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2)
        yield from (notes.Missing(start, stop, label) for start, stop in edges.tolist())


def _digitised(channel: Float32Array, label: str) -> tuple[np.ndarray, list[str]]:
    """Return a channel's 16-bit values, with the header's fields for its unit, its lowest value and its highest."""
    values = without_gaps(channel)
    unit = "uV"
    if np.abs(values).max() > _LARGEST_VALUE:  # It is another sensor's, whose unit we do not know.
        values = values / 1e6
        unit = ""
    if np.abs(values).max() > _LARGEST_VALUE:
        raise BciStreamError(f"Channel {label} has values that are too large for EDF. Export it as FIF.")
    low = _field(values.min(), math.floor)
    high = _field(values.max() if values.max() > float(low) else values.max() + 1, math.ceil)
    steps = (values - float(low)) / (float(high) - float(low)) * (_HIGHEST - _LOWEST)
    return np.rint(steps + _LOWEST).astype(np.int16), [unit, low, high]


def _field(value: float, rounding: Callable[[float], int]) -> str:
    """Return the nearest number in this direction that fits a field of the header."""
    texts = (f"{Decimal(rounding(value * 10**places)).scaleb(-places):f}" for places in range(6, -1, -1))
    return next(text for text in texts if len(text) <= _FIELD_WIDTH)


def _annotation_records(
    events: Sequence[Event], n_records: int, length: int, duration: Decimal, start: datetime | None
) -> np.ndarray:
    """Return each record's own start and its share of the annotations, as 16-bit words."""
    offset = Decimal(start.microsecond if start else 0).scaleb(-6)

    def seconds(value: Decimal) -> str:
        return f"{round(value, 7).normalize():f}"

    records = [f"+{seconds(offset + record * duration)}\x14\x14\0".encode() for record in range(n_records)]
    for number, event in enumerate(sorted(events, key=lambda event: event.sample)):
        onset = seconds(offset + int(event.sample) * duration / length)
        lasting = f"\x15{seconds(Decimal(event.duration))}" if event.duration else ""
        # Spread evenly, they need the least room in each record.
        records[number * n_records // len(events)] += f"+{onset}{lasting}\x14{event.label}\x14\0".encode(
            errors="replace"
        )
    size = 2 * math.ceil(max(map(len, records)) / 2)
    return np.frombuffer(b"".join(record.ljust(size, b"\0") for record in records), "<i2").reshape(n_records, -1)


def _header(signals: Sequence[Sequence[object]], n_records: int, duration: Decimal, start: datetime | None) -> bytes:
    is_dated = start and start.date() != NO_DATE.date()
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start and is_dated else "X"
    fields = [
        ("0", 8),
        ("X X X X", 80),
        (f"Startdate {date} X X {EQUIPMENT}", 80),
        (f"{start or NO_DATE:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(signals) + 1), 8),
        ("EDF+C", 44),
        (n_records, 8),
        (f"{duration:f}", 8),
        (len(signals), 4),
    ]
    fields += [(signal[at], width) for at, width in enumerate(_SIGNAL_FIELD_WIDTHS) for signal in signals]
    return "".join(str(value).ljust(width) for value, width in fields).encode("ascii")
