"""What MNE leaves out of EDF and BDF: checking the header, signals at other rates, triggers, and discontinuities."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS
from bci_stream.recordings import notes
from bci_stream.recordings.interpreting import with_gaps
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.times import Annotation, SampleTimes
from bci_stream.signals.channels import channel_key, electrode_of, name_list, plain_name
from bci_stream.signals.events import Event
from bci_stream.signals.roles import TRIGGER, is_trigger, other_kind, signal_among
from bci_stream.signals.triggers import stored_triggers, warn_of_no_codes
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\x00]*)\x00")
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_BLOCK = 2**16
NO_DATE = datetime(1985, 1, 1, tzinfo=UTC)
"""The start that a file states if the true one is unknown, or has been taken out."""
EQUIPMENT = "bci-stream"


class Signal(NamedTuple):
    label: str
    unit: str
    gain: float
    offset: float
    start: int
    """In bytes, within a record."""
    length: int
    """In samples per record."""

    @property
    def name(self) -> str:
        return self.label.strip("\0 ")


@dataclass(frozen=True)
class EdfLayout:
    """Sizes are in bytes, and `width` is that of a sample."""

    width: int
    header_size: int
    record_size: int
    n_records: int
    signals: list[Signal]
    annotations: list[Signal]
    discontinuous: bool
    start: datetime | None
    """When the header says that the file begins."""
    is_ours: bool


def _number(field: str) -> float:
    return float(field.partition("\0")[0].replace(",", "."))


def checked_layout(path: Path) -> EdfLayout:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin-1")
        width = 3 if fixed[0] == "\xff" else 2
        # Emotiv writes a date in place of the version.
        if (width == 3) != (path.suffix.lower() == ".bdf") or not re.fullmatch(r"[\d. \0]+|\xffBIOSEMI", fixed[:8]):
            raise BciStreamError(f"It does not begin like a {path.suffix.lower()} file. Is its extension right?")
        n_records = int(_number(fixed[236:244]))
        n_signals = int(_number(fixed[252:256]))
        if not 0 < n_signals <= MAX_CHANNELS + 1:
            raise BciStreamError(f"Its header states {n_signals} signals, and the limit is {MAX_CHANNELS}.")
        if path.stat().st_size < (header_size := 256 * (n_signals + 1)):
            raise BciStreamError("It is cut short within its header.")
        fields = [[file.read(size).strip().decode("latin-1") for _ in range(n_signals)] for size in _FIELD_WIDTHS]
    signals, record_size = [], 0
    for label, _, unit, *ranges, _, length in zip(*fields, strict=True):
        low, high, digital_low, digital_high = map(_number, ranges)
        gain = (high - low) / ((digital_high - digital_low) or 1)
        signals.append(
            Signal(label, unit.strip("\0"), gain, low - gain * digital_low, record_size, int(_number(length)))
        )
        record_size += width * signals[-1].length
    texts = [signal for signal in signals if signal.label[1:].startswith("DF Annotations")]
    present = (path.stat().st_size - header_size) // max(record_size, 1)
    if min(signal.length for signal in signals) < 0 or present < max(n_records, 1):
        raise BciStreamError(f"It is cut short: its header states {n_records} records, and it holds {present}.")
    signals = [signal for signal in signals if signal.length and signal not in texts]
    marks = fixed[193:197] == "DF+D", _stated_start(fixed), EQUIPMENT in fixed[88:168].split()
    return EdfLayout(width, header_size, record_size, present, signals, texts, *marks)


def _stated_start(fixed: str) -> datetime | None:
    """Return the start in the header's first 256 characters. Its years of two digits run from 1985 to 2084."""
    with suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(r"\d+", f"{fixed[168:176]} {fixed[176:184]}"))
        year = NO_DATE.year + (year - NO_DATE.year) % 100
        start = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        return None if start == NO_DATE else start
    return None


def read_annotations(path: Path, layout: EdfLayout) -> tuple[FloatArray, list[Annotation]]:
    """Return when each record begins, which is NaN if it does not say, and the annotations.

    Both count seconds from the header's start.
    """
    starts = np.full(layout.n_records, np.nan)
    annotations = []
    with path.open("rb") as file:
        for record in range(layout.n_records if layout.annotations else 0):
            found = []
            for signal in layout.annotations:
                file.seek(layout.header_size + record * layout.record_size + signal.start)
                found += _ANNOTATION.findall(file.read(layout.width * signal.length) + b"\0")
            if found and not found[0][2].partition(b"\x14")[0]:
                starts[record] = float(found[0][0])
            for onset, duration, texts in found:
                own = filter(None, texts.split(b"\x14"))
                annotations += [Annotation(float(onset), float(duration or 0), _text(text)) for text in own]
    return starts, list(dict.fromkeys(annotations))


@lru_cache(maxsize=1024)
def _text(stored: bytes) -> str:
    """MNE writes an annotation once for each channel that it is about. Only our own notes need to know which."""
    text = decode_text(stored, partial=True)
    return text if notes.is_about_values(Event(0, text)) else notes.without_channel(text)


def assembled(
    path: Path, layout: EdfLayout, options: ReadOptions, read: Callable[[list[Signal]], Recording]
) -> Recording:
    """The recording at the rate of its EEG. `read` gives signals that share a rate."""
    if not layout.signals:
        raise BciStreamError(
            "It holds annotations only, and no signal. Give it with --labels, beside the signal's file."
        )
    chosen = options.label_among([signal.name for signal in layout.signals])
    triggers = [signal for signal in layout.signals if is_trigger(signal.name)]
    triggers = triggers if chosen is None else [layout.signals[chosen]]
    apart = [one for one in layout.signals if one.name.casefold() in ("status", "trigger")]
    apart += [] if chosen is None else triggers
    signals = [signal for signal in layout.signals if signal not in apart]
    if not signals:
        raise BciStreamError("It holds no EEG channel.")
    length = _length_of_eeg(signals, options)
    # Names for all signals need all of them side by side.
    is_all_named = len(options.channels or ()) == len(signals)
    own = [signal for signal in signals if signal.length == length]
    recording = read(own)
    recording = _with_annotations(recording, path, layout)
    for other in dict.fromkeys(signal.length for signal in signals if signal.length != length):
        group = [signal for signal in signals if signal.length == other]
        names, rate = [signal.name for signal in group], recording.sfreq * other / length
        more = _resampled(partial(read, group), names, Fraction(length, other), recording)
        if is_all_named:
            recording, own = recording.joined(more), own + group
            continue
        reasons = {plain_name(name): other_kind(name) or f"a signal at {rate:g} Hz" for name in names}
        recording = recording.setting_aside(more, reasons)
        if (lost := list(filter(electrode_of, names))) and not options.keep:
            log.warning(f"In {path.name}, {name_list(lost)} have another rate, and are left out. --keep takes them in.")
    recording = recording.picked(np.argsort([signal.start for signal in own]).tolist())
    events = [event for signal in triggers for event in _trigger_events(path, layout, signal, length, recording.sfreq)]
    left_out = {**recording.left_out, **{signal.name: TRIGGER for signal in apart}}
    return with_gaps(
        replace(recording, events=[*recording.events, *events], left_out=left_out, has_unit=layout.is_ours)
    )


def _length_of_eeg(signals: list[Signal], options: ReadOptions) -> int:
    """The samples per record that most of the EEG has."""
    wanted = set(map(channel_key, options.keep or ()))
    eeg = [signals[index] for index in signal_among([other_kind(signal.name) for signal in signals])] or signals
    placed = [signal for signal in eeg if electrode_of(signal.name)]
    kept = [signal for signal in signals if channel_key(signal.name) in wanted]
    counts = Counter(signal.length for signal in kept or placed or eeg)
    # Without electrodes' names, slow sensors may well outnumber the EEG.
    return max(counts, key=lambda length: (counts[length], length)) if placed and not kept else max(counts)


def _resampled(read: Callable[[], Recording], names: list[str], ratio: Fraction, like: Recording) -> Recording:
    """Read only when it is first used, and then whole, so that no sample depends on the blocks it is asked for in."""

    loaded: list[FloatArray] = []

    def whole() -> FloatArray:
        from scipy.signal import resample_poly

        if not loaded:
            loaded.append(resample_poly(read().data, ratio.numerator, ratio.denominator, padtype="line"))
        return loaded[0]

    return Recording(
        LazySamples((like.n_samples, len(names)), lambda first, end: whole()[first:end]), like.sfreq, names
    )


def _trigger_events(path: Path, layout: EdfLayout, signal: Signal, length: int, sfreq: float) -> list[Event]:
    """Some writers mean the stored integers as the codes, as BioSemi does, and others the scaled values."""
    records = np.memmap(path, np.uint8, "r", layout.header_size, (layout.n_records, layout.record_size))

    def blocks(gain: float, offset: float) -> Iterator[FloatArray]:
        for first in range(0, layout.n_records, step := _BLOCK // signal.length + 1):
            part = records[first : first + step, signal.start : signal.start + layout.width * signal.length]
            parts = part.reshape(-1, layout.width)
            top = parts[:, -1].astype(np.int8).astype(float) * 256 ** (layout.width - 1)
            yield gain * (top + parts[:, :-1] @ 256.0 ** np.arange(layout.width - 1)) + offset

    scalings = [(signal.gain, signal.offset), (1.0, 0.0)]
    for gain, offset in scalings[layout.width == 3 and signal.name.casefold() == "status" :]:
        if (found := stored_triggers(signal.name, blocks(gain, offset), sfreq * signal.length / length)) is not None:
            return [Event(sample * length // signal.length, text) for sample, text in found]
    warn_of_no_codes(signal.name)
    return []


def _with_annotations(recording: Recording, path: Path, layout: EdfLayout) -> Recording:
    """Put breaks between records that do not follow on, and place the annotations by their records' times."""
    starts, annotations = read_annotations(path, layout)
    sfreq = recording.sfreq
    length = recording.n_samples // layout.n_records
    jumps = np.empty(0, int)
    if layout.discontinuous:
        if np.isnan(starts).any():
            raise BciStreamError(
                f"It is discontinuous, but record {np.isnan(starts).argmax()} does not state its time."
            )
        jumps = np.flatnonzero(np.abs(np.diff(starts) * sfreq - length) > 0.5) + 1
    firsts = np.append(0, jumps)
    times = SampleTimes(firsts * length, np.nan_to_num(starts[firsts]))
    breaks = (jumps * length).tolist()
    events = times.place(annotations, breaks, recording.n_samples, sfreq)
    start = layout.start and layout.start + timedelta(seconds=times.seconds[0])
    return replace(recording, events=events, breaks=breaks, times=times, start=start)
