"""A recording as FIF, EDF or BrainVision, for other programs."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files import put_in_place, unfinished
from bci_stream.overwriting import RECORDING, check_outputs
from bci_stream.recordings import notes
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import ABORTED, REJECTED
from bci_stream.signals.events import Event

log = logging.getLogger(__name__)

_OURS = "bci-stream/"
_COMPANIONS = {".fif": (), ".edf": (), ".vhdr": (".vmrk", ".eeg")}
_COARSE = 0.5
"""In microvolts, a step of EDF's 16 bits that is worth a warning."""


def for_others(recording: Recording) -> Recording:
    """With all that matters as plain annotations, and none of our own markers. An aborted trial is a rejected one."""
    events = [event for event in recording.events if not event.label.startswith(_OURS)]
    cues = recording.cues
    for abort in (event for event in recording.events if event.label == ABORTED):
        cue = next((cue for cue in reversed(cues) if cue.sample <= abort.sample), None)
        if cue in events and cue and abort.sample < cue.end(recording.sfreq, 60, recording.losses):
            events[events.index(cue)] = replace(cue, duration=max(abort.sample - cue.sample, 2) / recording.sfreq)
            events.append(Event(cue.sample, REJECTED))
    events += [*map(notes.of_loss, recording.losses), *(Event(at, "BAD boundary") for at in recording.cuts)]
    return replace(recording, events=events, breaks=[], losses=[])


def files_of(path: Path) -> list[Path]:
    """Those that an export to `path` writes. Only a very large FIF file has further parts."""
    if path.suffix not in _COMPANIONS:
        raise BciStreamError(f"The name's ending chooses the format, and must be .fif, .edf or .vhdr, unlike {path}.")
    return [path, *map(path.with_suffix, _COMPANIONS[path.suffix])]


def export_recording(recording: Recording, path: Path) -> None:
    recording = for_others(recording)
    if path.suffix != ".fif":
        recording = replace(recording, events=[*recording.events, *map(notes.of_bad_channel, recording.bads)])
    # Large FIF files come in parts, and BrainVision's files name each other, so all are first written by their names.
    write = {".fif": _write_fif, ".edf": _write_edf, ".vhdr": _write_brainvision}[path.suffix]
    with unfinished(path) as folder:
        folder.mkdir()
        write(recording, folder / path.name)
        written = {path.with_name(file.name): file for file in folder.iterdir()}
        check_outputs([(part, RECORDING) for part in written.keys() - files_of(path)])
        put_in_place(written)


def _write_fif(recording: Recording, path: Path) -> None:
    recording.to_mne().save(path, fmt="double", verbose="error")


def _write_edf(recording: Recording, path: Path) -> None:
    from bci_stream.recordings.formats.edf_writer import write_edf

    data = recording.data
    if (step := np.nanmax(np.fmax.reduce(data) - np.fmin.reduce(data), initial=0) / 2**16) > _COARSE:
        log.warning(f"EDF's 16 bits give this signal steps of up to {step:.1f} µV. FIF and BrainVision keep it whole.")
    write_edf(recording, path)


def _write_brainvision(recording: Recording, path: Path) -> None:
    import pybv

    events = [
        {
            "onset": int(event.sample),
            "duration": min(max(round(event.duration * recording.sfreq), 1), recording.n_samples - int(event.sample)),
            "description": event.label.replace(",", r"\1"),
            "type": "Comment",
        }
        for event in recording.events
    ]
    pybv.write_brainvision(
        data=recording.data.T.astype(float) * 1e-6,
        sfreq=recording.sfreq,
        ch_names=list(recording.ch_names),
        fname_base=path.stem,
        folder_out=path.parent,
        events=events or None,
        resolution=1,
    )
