"""Reading XDF, the file format of LSL, through pyxdf."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_layout, check_size, check_version
from bci_stream.recordings.formats.journal import read_journal
from bci_stream.recordings.formats.xdf_writer import JOURNAL, JOURNAL_VERSION, MAGIC, SAMPLES, STREAM_HEADER
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import CLASSES
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, MarkerReader, as_loss
from bci_stream.signals.roles import AUX, describe_others, is_eeg, other_content
from bci_stream.signals.stamps import find_gaps
from bci_stream.signals.triggers import StreamTriggers

log = logging.getLogger(__name__)
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    descriptions, n_values, end = _survey(path)
    signal_id = _choose_signal({key: value for key, value in descriptions.items() if n_values[key]}, options.xdf_stream)
    signal = descriptions[signal_id]
    check_layout(signal.sfreq, signal.n_channels)
    journals = [key for key, other in descriptions.items() if other.text("desc/bci_stream/output") == JOURNAL]
    for key in journals:
        check_version(int(descriptions[key].text("desc/bci_stream/version")), JOURNAL_VERSION, "recording")
    marker_ids = journals or [key for key, other in descriptions.items() if other.is_markers and key != signal_id]

    with path.open("rb") as file:
        source = path if end == path.stat().st_size else BytesIO(file.read(end))
    loaded, _ = pyxdf.load_xdf(source, [signal_id, *marker_ids], dejitter_timestamps=False)
    streams = {stream["info"]["stream_id"]: stream for stream in loaded}
    values, stamps = streams[signal_id]["time_series"], streams[signal_id]["time_stamps"]
    classes = [*CLASSES, *(label for other in descriptions.values() for label in other.classes)]
    recording = Recording(values, signal.sfreq, signal.ch_names, classes=classes, name=path.name)
    scales = signal.scales(options.unit)
    if journals:
        journal = read_journal([entry[0] for entry in streams[journals[0]]["time_series"]])
        scales = scales if options.unit or journal.scales is None else np.array(journal.scales)
        was_decoded = any(other.text("desc/bci_stream/output") == "decisions" for other in descriptions.values())
        recording = journal.applied_to(recording, options, was_decoded)
    else:
        markers = [(descriptions[key], streams[key]) for key in marker_ids]
        recording = _with_markers(recording, stamps, markers)
        triggers = StreamTriggers(signal.triggers(options.channels), signal.ch_names, signal.sfreq).push(values)
        recording = replace(recording, events=[*recording.events, *(Event(*trigger) for trigger in triggers)])
    recording = recording.scaled(scales)
    if signal.aliases:
        numbered = recording.picked(list(signal.aliases.values()))
        recording = replace(recording, others=Recording(numbered.samples, signal.sfreq, list(signal.aliases)))
    return recording if journals or options.channels else _judged_by_content(recording)


def _judged_by_content(recording: Recording) -> Recording:
    names = list(recording.ch_names)
    eeg = [index for index, name in enumerate(names) if is_eeg(name)]
    own = [names[index] for index in eeg]
    if found := other_content(recording.excerpt()[:, eeg], own):
        log.warning(describe_others(found, own, recording.name))
    for position in found:
        names[eeg[position]] = AUX + own[position]
    return replace(recording, ch_names=names)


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


def _survey(path: Path) -> tuple[dict[int, StreamDescription], dict[int, int], int]:
    """The streams, how many values each holds, and where the last whole chunk ends.

    pyxdf sizes arrays by the counts in the file, so those are checked against the chunks' lengths first.
    """
    size = path.stat().st_size
    descriptions, n_values, end = {}, {}, len(MAGIC)
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise BciStreamError("It does not begin like an .xdf file. Is its extension right?")
        check_size(size, MAX_LOADED_BYTES, "It")
        for tag, length in _chunks(file, size):
            end = file.tell() + length
            if tag == STREAM_HEADER:
                key = int.from_bytes(file.read(4), "little")
                descriptions[key] = StreamDescription.parse(file.read(length - 4).decode(errors="replace"))
                n_values[key] = 0
            elif tag == SAMPLES:
                key = int.from_bytes(file.read(4), "little")
                count = (_varying_integer(file) or 0) * descriptions[key].n_channels
                if count > length:
                    raise BciStreamError(f"It is damaged: a chunk of {length} bytes claims {count} values.")
                n_values[key] += count
    if end < size and any(n_values.values()):
        log.warning(f"{path.name} is cut short or damaged: its last {size - end} bytes are left out.")
    return descriptions, n_values, end


def _chunks(file: BinaryIO, size: int) -> Iterator[tuple[int, int]]:
    """Each whole chunk's tag and the length of its content, with the file at the content's start."""
    while (length := _varying_integer(file)) is not None and 2 <= length <= size - file.tell():
        end = file.tell() + length
        yield struct.unpack("<H", file.read(2))[0], length - 2
        file.seek(end)


def _varying_integer(file: BinaryIO) -> int | None:
    width = file.read(1)
    return int.from_bytes(file.read(width[0]), "little") if width in (b"\x01", b"\x04", b"\x08") else None
