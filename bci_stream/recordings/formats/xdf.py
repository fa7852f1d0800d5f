"""Reading XDF, the file format of LSL, through pyxdf, after a first pass that finds the streams and any damage."""

import logging
import mmap
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyxdf

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_layout, check_size, check_version
from bci_stream.recordings.formats.journal import read_journal
from bci_stream.recordings.formats.xdf_writer import (
    BOUNDARY_ID,
    CLOCK_OFFSET,
    JOURNAL,
    JOURNAL_VERSION,
    MAGIC,
    SAMPLES,
    STREAM_HEADER,
)
from bci_stream.recordings.interpreting import judged_by_content
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.times import SampleTimes
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import CLASSES
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, MarkerReader, as_loss
from bci_stream.signals.stamps import certain_rate, find_gaps, rate_from_stamps
from bci_stream.signals.triggers import stored_triggers, warn_of_no_codes

log = logging.getLogger(__name__)

_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


@dataclass
class Survey:
    descriptions: dict[int, StreamDescription] = field(default_factory=dict)
    n_values: dict[int, int] = field(default_factory=dict)
    sound: list[tuple[int, int]] = field(default_factory=list)
    """The stretches of bytes that hold whole chunks."""

    def source(self, path: Path) -> Path | BytesIO:
        """For pyxdf."""
        if self.sound == [(0, path.stat().st_size)]:
            return path
        joined = BytesIO()
        with path.open("rb") as file:
            for start, end in self.sound:
                file.seek(start)
                joined.write(file.read(end - start))
        joined.seek(0)
        return joined


class _DamageError(Exception):
    pass


def survey(path: Path) -> Survey:
    """After damage it goes on at the next boundary chunk, which is there for that purpose."""
    found, size, first_damage = Survey(), path.stat().st_size, ""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[: len(MAGIC)] != MAGIC:
            raise BciStreamError("It does not begin like an .xdf file. Is its extension right?")
        check_size(size, MAX_LOADED_BYTES, "It")
        start, at = 0, len(MAGIC)
        while at < size:
            try:
                at = _take_chunk(data, at, found)
            except _DamageError as damage:
                found.sound.append((start, at))
                first_damage = first_damage or str(damage)
                boundary = data.find(BOUNDARY_ID, at)
                start = at = size if boundary < 0 else boundary + len(BOUNDARY_ID)
        if start < at:
            found.sound.append((start, at))
    if n_lost := size - sum(end - start for start, end in found.sound):
        if not any(found.n_values.values()):
            raise BciStreamError(f"It is cut short or damaged before its first sample: {first_damage}.")
        if len(found.sound) == 1:
            log.warning(f"{path.name} is cut short or damaged: its last {n_lost} bytes are left out.")
        else:
            log.warning(f"{path.name} is damaged: {n_lost} bytes within it are left out, and what follows is read.")
    return found


def _take_chunk(data: mmap.mmap, at: int, found: Survey) -> int:
    """Returns where the next one begins."""
    length, start = _varying_integer(data, at)
    if not 2 <= length <= len(data) - start:
        raise _DamageError("a chunk reaches past the end")
    tag, key = (int.from_bytes(data[start + first : start + end], "little") for first, end in ((0, 2), (2, 6)))
    if tag == STREAM_HEADER:
        try:
            found.descriptions[key] = StreamDescription.parse(data[start + 6 : start + length].decode(errors="replace"))
        except ParseError:
            raise _DamageError("a stream's header is no XML") from None
        found.n_values[key] = 0
    elif tag in (SAMPLES, CLOCK_OFFSET) and key not in found.descriptions:
        raise _DamageError("a chunk belongs to no stream")
    elif tag == SAMPLES:
        stream, (count, first) = found.descriptions[key], _varying_integer(data, start + 6)
        # Each sample has a flag and perhaps a stamp of 8 bytes. Text has at least its length.
        least = count * (1 + stream.n_channels * _VALUE_BYTES.get(stream.text("channel_format"), 2))
        if not least <= start + length - first <= (length if stream.is_text else least + 8 * count):
            raise _DamageError(f"a chunk of {length} bytes claims {count} samples")
        found.n_values[key] += count * stream.n_channels
    return start + length


def _varying_integer(data: mmap.mmap, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    if at >= len(data) or data[at] not in (1, 4, 8):
        raise _DamageError("a chunk has no length")
    return int.from_bytes(data[at + 1 : at + 1 + data[at]], "little"), at + 1 + data[at]


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    found = survey(path)
    descriptions = found.descriptions
    signal_id = _choose_signal(
        {key: one for key, one in descriptions.items() if found.n_values[key]}, options.xdf_stream
    )
    signal = descriptions[signal_id]
    check_layout(signal.sfreq or 1, signal.n_channels)
    journals = [key for key, other in descriptions.items() if other.text("desc/bci_stream/output") == JOURNAL]
    for key in journals:
        check_version(int(descriptions[key].text("desc/bci_stream/version")), JOURNAL_VERSION, "recording")
    # The journal counts samples, and no longer fits once some have been cut out.
    follows_journal = bool(journals) and len(found.sound) == 1
    marker_ids = [key for key, other in descriptions.items() if other.is_markers and key != signal_id]
    marker_ids = [] if follows_journal else marker_ids

    loaded, header = pyxdf.load_xdf(found.source(path), [signal_id, *journals, *marker_ids], dejitter_timestamps=False)
    streams = {stream["info"]["stream_id"]: stream for stream in loaded}
    values, stamps = streams[signal_id]["time_series"], streams[signal_id]["time_stamps"]
    classes = [*CLASSES, *(label for other in descriptions.values() for label in other.classes)]
    recording = Recording(values, _rate(signal, stamps, options), signal.ch_names, classes=classes, name=path.name)
    recording = replace(recording, times=SampleTimes.of_each(stamps), start=_start(header))
    scales = signal.scales(options.unit)
    if journals:
        journal = read_journal([entry[0] for entry in streams[journals[0]]["time_series"]])
        scales = scales if options.unit or journal.scales is None else np.array(journal.scales)
        was_decoded = any(other.text("desc/bci_stream/output") == "decisions" for other in descriptions.values())
        recording = journal.applied_to(recording, options, was_decoded)
    if not follows_journal:
        recording = _with_markers(recording, stamps, [(descriptions[key], streams[key]) for key in marker_ids])
    if not follows_journal or options.label_column:
        recording = _with_triggers(recording, signal, options)
    recording = recording.scaled(scales)
    if signal.aliases:
        numbered = recording.picked(list(signal.aliases.values()))
        recording = replace(recording, others=Recording(numbered.samples, recording.sfreq, list(signal.aliases)))
    return replace(recording, has_unit=True) if journals else judged_by_content(recording, options)


def _start(header: Any) -> datetime | None:
    """Return when the file was begun, as LabRecorder and we note it."""
    with suppress(LookupError, TypeError, ValueError):
        start = datetime.fromisoformat(header["info"]["datetime"][0])
        return start if start.tzinfo else start.replace(tzinfo=UTC)
    return None


def _rate(signal: StreamDescription, stamps: FloatArray, options: ReadOptions) -> float:
    """The nominal rate, unless there is none, or the stamps bear out the user's instead."""
    if signal.sfreq and not options.sfreq:
        return signal.sfreq
    measured = rate_from_stamps(stamps) if options.sfreq else certain_rate(stamps)
    if signal.sfreq and options.sfreq:
        return min(signal.sfreq, options.sfreq, key=lambda rate: abs(rate - measured))
    if not options.sfreq:
        log.warning(f'Stream "{signal.name}" states no rate, and its stamps suggest {measured:g} Hz. See --sfreq.')
    return options.sfreq or measured


def _with_triggers(recording: Recording, signal: StreamDescription, options: ReadOptions) -> Recording:
    names = list(recording.ch_names)
    chosen = options.label_among(
        options.channels if options.channels and len(options.channels) == len(names) else names
    )
    events = list(recording.events)
    for column in signal.triggers(options.channels) if chosen is None else [chosen]:
        if (found := stored_triggers(names[column], [recording.samples[:][:, column]], recording.sfreq)) is None:
            warn_of_no_codes(names[column])
        events += [Event(*onset) for onset in found or ()]
    return replace(recording, events=events)


def _with_markers(recording: Recording, stamps: FloatArray, streams: list[tuple[StreamDescription, Any]]) -> Recording:
    """With the gaps that the stamps show, and the events of these marker streams."""
    timed = []
    for description, stream in streams:
        times = stream["time_stamps"].tolist()
        found = MarkerReader(description).push(stream["time_series"], times)
        timed += [(times[row], description.name, event) for row, event in found if event.label != END]
    timed.sort(key=lambda entry: entry[0])
    gaps, samples = find_gaps(stamps, recording.sfreq, recording.name, [time for time, _, _ in timed])
    events = [replace(event, sample=at) for at, (_, _, event) in zip(samples, timed, strict=True) if at is not None]
    for description, _ in streams:
        own = [(at, time) for at, (time, name, _) in zip(samples, timed, strict=True) if name == description.name]
        _warn_of_unplaced([time for at, time in own if at is None], len(own), stamps, description.name, recording.name)
    marked = [loss for event in events if (loss := as_loss(event))]
    losses = {loss.sample: loss for loss in [*gaps.losses, *marked]}
    events = [event for event in events if not as_loss(event)]
    recording = replace(recording, times=SampleTimes.of_each(stamps if gaps.times is None else gaps.times))
    return replace(recording, events=events, breaks=gaps.breaks, losses=list(losses.values()))


def _warn_of_unplaced(times: list[float], n_markers: int, stamps: FloatArray, stream: str, file: str) -> None:
    """A few markers before or after the signal are usual, and not worth a word."""
    within = [time for time in times if stamps[0] < time < stamps[-1]]
    if len(times) == n_markers > 0 and not within:
        apart = max(stamps.min() - max(times), min(times) - stamps.max())
        log.warning(
            f"In {file}, the markers of {stream} lie {apart:.0f} s from the signal, and are left out. They may be "
            "stamped by different clocks, and the file does not say how those relate."
        )
    elif within or len(times) > n_markers / 4:
        log.warning(
            f"In {file}, {len(times)} of the {n_markers} markers of {stream} are stamped where the signal has no "
            "sample, and are left out. The signal may have a gap there, or its clock may have jumped."
        )


def _choose_signal(descriptions: dict[int, StreamDescription], wanted: str | None) -> int:
    signals = {key: other for key, other in descriptions.items() if other.sfreq and not other.is_text}
    signals = signals or {
        key: other for key, other in descriptions.items() if other.kind == "eeg" and not other.is_text
    }
    if not signals:
        raise BciStreamError("It holds no signal: no stream has both a sampling rate and samples.")
    if wanted is not None:
        chosen = [key for key, other in signals.items() if wanted in (other.name, other.text("source_id"), str(key))]
    else:
        inputs = [key for key, other in signals.items() if not other.text("desc/bci_stream/output")]
        inputs = [key for key in inputs if not signals[key].is_markers] or inputs
        chosen = [key for key in inputs if signals[key].kind == "eeg"] or inputs
    if len(chosen) != 1:
        listed = name_list([f"{other.name} (id {key})" for key, other in signals.items()])
        raise BciStreamError(f"Its signals are {listed}. Choose one by name or id with --xdf-stream.")
    return chosen[0]
