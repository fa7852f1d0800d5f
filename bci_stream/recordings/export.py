"""A recording as FIF, EDF or BrainVision, for other programs."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bci_stream.errors import BciStreamError
from bci_stream.files import put_in_place, unfinished
from bci_stream.overwriting import RECORDING, check_outputs
from bci_stream.recordings import notes
from bci_stream.recordings.formats.brainvision_writer import write_brainvision
from bci_stream.recordings.formats.edf_writer import write_edf
from bci_stream.recordings.interpreting import NOT_KEPT
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import ABORTED, REJECTED
from bci_stream.signals.events import Event
from bci_stream.signals.roles import AUX, CONSTANT, COUNTER, LABEL, RUN, TIME, TRIAL, TRIGGER, is_eeg

log = logging.getLogger(__name__)

_OURS = "bci-stream/"
_COMPANIONS = {".fif": (), ".edf": (), ".vhdr": (".vmrk", ".eeg")}
_LONGEST_TRIAL = 60.0  # In seconds: how far before an abort its cue is looked for.
# What such channels say is in the export's events and rate, or was not wanted.
_NO_SIGNALS = (TRIGGER, TIME, LABEL, TRIAL, RUN, COUNTER, NOT_KEPT, "cues", "it counts", f"it {CONSTANT}")
_TYPES = {"eog": r"eog|\b[lr]oc\b", "ecg": "e[ck]g", "emg": "emg", "resp": r"\bresp"}


class Export(NamedTuple):
    recording: Recording
    """It holds the other signals after the EEG, and all that matters as plain annotations."""
    types: list[str]
    """MNE's type of each channel."""


def for_others(recording: Recording) -> Export:
    """Prepare a recording for other programs, without our own markers. An aborted trial is a rejected one."""
    events = [event for event in recording.events if not event.label.startswith(_OURS)]
    cues = recording.cues
    for abort in (event for event in recording.events if event.label == ABORTED):
        cue = next((cue for cue in reversed(cues) if cue.sample <= abort.sample), None)
        if cue in events and cue and abort.sample < cue.end(recording.sfreq, _LONGEST_TRIAL, recording.losses):
            events[events.index(cue)] = replace(cue, duration=max(abort.sample - cue.sample, 2) / recording.sfreq)
            events.append(Event(cue.sample, REJECTED))
    events += [*map(notes.of_loss, recording.losses), *map(notes.of_cut, recording.cuts)]
    signals = [name for name, reason in recording.left_out.items() if not reason.startswith(_NO_SIGNALS)]
    whole = recording.including(signals)
    if omitted := [name for name in recording.left_out if name not in whole.ch_names]:
        log.info(f"The export of {recording.name} leaves out {name_list(omitted)}. Cues are kept as annotations.")
    others = whole.ch_names[len(recording.ch_names) :]
    types = ["eeg"] * len(recording.ch_names) + [_type(name, recording.left_out.get(name, "")) for name in others]
    return Export(replace(whole, events=events, breaks=[], losses=[], others=None), types)


def _type(name: str, reason: str) -> str:
    return next((kind for kind, sign in _TYPES.items() if re.search(sign, f"{name} {reason}", re.IGNORECASE)), "misc")


def as_plain_text(export: Export) -> Recording:
    """Return the recording for a format that has a line for each annotation, and no types of channels."""
    recording, types = export
    typed = zip(recording.ch_names, types, strict=True)
    names = [AUX + name if kind != "eeg" and is_eeg(name) else name for name, kind in typed]
    return replace(
        recording,
        ch_names=list(map(one_line, names)),
        events=[replace(event, label=one_line(event.label)) for event in recording.events],
        classes=list(map(one_line, recording.classes)),
    )


def one_line(text: str) -> str:
    return re.sub(r"\s*[\0-\x1f\x7f\x85\u2028\u2029][\s\0-\x1f]*", " ", text).strip()


def files_of(path: Path) -> list[Path]:
    """Return the files that an export to `path` writes. Only a very large FIF file has further parts."""
    if path.suffix not in _COMPANIONS:
        raise BciStreamError(f"The name's ending chooses the format, and must be .fif, .edf or .vhdr, unlike {path}.")
    return [path, *map(path.with_suffix, _COMPANIONS[path.suffix])]


def export_recording(recording: Recording, path: Path) -> None:
    export = for_others(recording)
    plain = as_plain_text(export)
    plain = replace(plain, events=[*plain.events, *map(notes.of_bad_channel, recording.bads)])
    # Large FIF files come in parts, and BrainVision's files name each other, so all are first written by their names.
    with unfinished(path) as folder:
        folder.mkdir()
        if path.suffix == ".fif":
            _write_fif(export, folder / path.name)
        elif path.suffix == ".edf":
            write_edf(plain, folder / path.name)
        else:
            write_brainvision(plain, folder / path.name)
        written = {path.with_name(file.name): file for file in folder.iterdir()}
        check_outputs([(part, RECORDING) for part in written.keys() - files_of(path)])
        put_in_place(written)


def _write_fif(export: Export, path: Path) -> None:
    """FIF has no Unicode. MNE reads a character back from its code, but only if that has six digits."""
    from bci_stream.recordings.mne_objects import as_raw

    def coded(text: str) -> str:
        return re.sub(r"[^\0-\x7f]|&", lambda match: f"&#{ord(match[0]):06};", text)

    raw = as_raw(*export)
    raw.annotations.rename({text: coded(text) for text in set(raw.annotations.description)}, verbose="error")
    raw.rename_channels({name: coded(name) for name in raw.ch_names if not name.isascii()}, verbose="error")
    raw.save(path, fmt="double", verbose="error")
