"""What MNE leaves out of EDF and BDF: checking the header against the file, and discontinuous records."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS
from bci_stream.recordings.recording import Recording
from bci_stream.signals.events import Event

_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\x00]*)\x00")


@dataclass(frozen=True)
class EdfLayout:
    """Sizes in bytes. `annotations` are the (offset, size) of the annotation signals within a record."""

    header_size: int
    record_size: int
    n_records: int
    annotations: list[tuple[int, int]]
    discontinuous: bool


def checked_layout(path: Path) -> EdfLayout:
    with path.open("rb") as file:
        fixed = file.read(256)
        width = 3 if fixed[:1] == b"\xff" else 2
        if (width == 3) != (path.suffix.lower() == ".bdf") or fixed[:8].strip(b" \0") not in (b"0", b"\xffBIOSEMI"):
            raise BciStreamError(f"It does not begin like a {path.suffix.lower()} file. Is its extension right?")
        n_records, n_signals = int(fixed[236:244].strip(b"\0")), int(fixed[252:256].strip(b"\0"))
        if not 0 < n_signals <= MAX_CHANNELS + 1:
            raise BciStreamError(f"Its header states {n_signals} signals, and the limit is {MAX_CHANNELS}.")
        fields = file.read(256 * n_signals)
    if len(fields) < 256 * n_signals:
        raise BciStreamError("It is cut short within its header.")
    sizes = [width * int(fields[216 * n_signals + 8 * i :][:8].strip(b"\0")) for i in range(n_signals)]
    notes = [i for i in range(n_signals) if fields[16 * i + 1 :].startswith(b"DF Annotations")]
    if len(notes) == n_signals:
        raise BciStreamError("It holds annotations only, and no signal.")
    header_size = 256 * (n_signals + 1)
    present = (path.stat().st_size - header_size) // max(sum(sizes), 1)
    if min(sizes) < 0 or present < max(n_records, 1):
        raise BciStreamError(f"It is cut short: its header states {n_records} records, and it holds {present}.")
    annotations = [(sum(sizes[:index]), sizes[index]) for index in notes]
    return EdfLayout(header_size, sum(sizes), present, annotations, fixed[193:197] == b"DF+D")


def with_discontinuities(recording: Recording, path: Path, layout: EdfLayout) -> Recording:
    """Put breaks between records that do not follow on, and place the annotations by their record's time."""
    starts, notes = [], []
    with path.open("rb") as file:
        for record in range(layout.n_records):
            found = []
            for offset, size in layout.annotations:
                file.seek(layout.header_size + record * layout.record_size + offset)
                found += _ANNOTATION.findall(file.read(size) + b"\0")
            if not found:
                raise BciStreamError(f"It is discontinuous, but record {record} does not state its time.")
            starts.append(float(found[0][0]))
            notes += [(float(a), float(b or 0), text) for a, b, texts in found for text in texts.split(b"\x14") if text]

    length, sfreq = recording.n_samples // layout.n_records, recording.sfreq
    events = []
    for onset, duration, text in notes:
        record = max(int(np.searchsorted(starts, onset + 0.5 / sfreq)) - 1, 0)
        within = min(round((onset - starts[record]) * sfreq), length)
        events.append(Event(record * length + within, text.decode(errors="replace"), duration))
    jumps = np.flatnonzero(np.abs(np.diff(starts) * sfreq - length) > 0.5) + 1
    return replace(recording, events=events, breaks=(jumps * length).tolist())
