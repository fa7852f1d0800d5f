"""Reading XDF, the file format of LSL, through pyxdf."""

import json
import logging
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_layout, check_size, check_version
from bci_stream.recordings.formats.xdf_writer import JOURNAL, JOURNAL_VERSION, MAGIC, SAMPLES, STREAM_HEADER
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import CLASSES, marker_text
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, EventAssembler
from bci_stream.signals.stamps import MARKER_REACH, OTHER_CLOCK, BreakFinder, nearest_samples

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
    stamps, names, scales = streams[signal_id]["time_stamps"], signal.ch_names, signal.scales(options.unit)
    classes = [*CLASSES, *(label for other in descriptions.values() for label in other.classes)]
    if journals:
        # Our own recordings say how the live run saw the stream, which spares placing anything a second time.
        entries = [json.loads(entry[0]) for entry in streams[journals[0]]["time_series"]]
        events = [Event(entry["sample"], entry["label"], entry["duration"]) for entry in entries if "label" in entry]
        for entry in entries:
            names = entry.get("channels", names)
            scales = scales if options.unit else np.array(entry.get("scales", scales))
            classes += entry.get("classes", [])
        breaks = []
    else:
        placed = [marker for key in marker_ids for marker in _placed_markers(streams[key], stamps, path)]
        events = [event for event in EventAssembler().push(placed) if event.label != END]
        breaks = BreakFinder(signal.sfreq).push(stamps)
    recording = Recording(streams[signal_id]["time_series"], signal.sfreq, names, events, breaks, classes)
    return recording.scaled(scales)


def _placed_markers(stream: Any, stamps: FloatArray, path: Path) -> list[tuple[int, str]]:
    times, name = stream["time_stamps"], stream["info"]["name"][0]
    if not len(times):
        return []
    if (apart := max(stamps.min() - times.max(), times.min() - stamps.max())) > OTHER_CLOCK:
        log.warning(
            f"In {path.name}, the markers of {name} and the signal are stamped by different clocks, "
            f"{apart:.0f} s apart, and the file does not say how they relate. The markers are left out."
        )
        return []
    samples = nearest_samples(stamps, times)
    markers = zip(samples.tolist(), stream["time_series"], np.abs(stamps[samples] - times), strict=True)
    return [(sample, marker_text(values[0])) for sample, values, off in markers if off < MARKER_REACH]


def _choose_signal(descriptions: dict[int, StreamDescription], wanted: str | None) -> int:
    signals = {key: other for key, other in descriptions.items() if other.sfreq and not other.is_text}
    if not signals:
        raise BciStreamError("It holds no signal: no stream has both a sampling rate and samples.")
    if wanted is not None:
        chosen = [key for key, other in signals.items() if wanted in (other.name, other.text("source_id"), str(key))]
    else:
        inputs = [key for key, other in signals.items() if not other.text("desc/bci_stream/output")]
        chosen = [key for key in inputs if signals[key].text("type").casefold() == "eeg"] or inputs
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
