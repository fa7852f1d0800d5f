"""Writing a recording as BrainVision. pybv writes the signal, but has no markers for bad spans and pauses."""

from collections.abc import Iterator
from datetime import UTC
from pathlib import Path

from bci_stream.recordings import notes
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import marks_bad

_MARKER_HEADER = """Brain Vision Data Exchange Marker File, Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile={stem}.eeg

[Marker Infos]
"""


def write_brainvision(recording: Recording, path: Path) -> None:
    import pybv

    pybv.write_brainvision(
        data=recording.data.T.astype(float) * 1e-6,
        sfreq=recording.sfreq,
        ch_names=list(recording.ch_names),
        fname_base=path.stem,
        folder_out=path.parent,
        resolution=1,
    )
    if recording.own_classes:
        with path.open("a", encoding="utf-8") as header:  # Its last section is that of comments.
            header.write(f"{notes.as_comment(recording.own_classes)}\n")
    lines = [f"Mk{number}={marker}\n" for number, marker in enumerate(_markers(recording), 1)]
    path.with_suffix(".vmrk").write_text(_MARKER_HEADER.format(stem=path.stem) + "".join(lines), encoding="utf-8")


def _markers(recording: Recording) -> Iterator[str]:
    """Yield each marker's type, text, position from 1, length in samples, and channel, where 0 is all of them."""
    if recording.start:
        yield f"New Segment,,1,1,0,{recording.start.astimezone(UTC):%Y%m%d%H%M%S%f}"
    for event in recording.events:
        if notes.is_break(event):
            yield f"New Segment,,{event.sample + 1},1,0"
        kind = "Bad Interval" if marks_bad(event.label) else "Comment"
        text = event.label.replace(",", r"\1")
        length = min(max(round(event.duration * recording.sfreq), 1), recording.n_samples - event.sample)
        yield f"{kind},{text},{event.sample + 1},{length},0"
