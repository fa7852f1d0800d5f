"""A subject's runs as a BIDS data set. It states only what the recordings say, and keeps what the lab has added."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC
from itertools import count
from pathlib import Path
from typing import Any

from bci_stream.errors import BciStreamError
from bci_stream.files import clear_leftovers, put_in_place, unfinished
from bci_stream.lab import bids_tables as tables
from bci_stream.lab.bids_tables import NOT_KNOWN, Row
from bci_stream.lab.subject import SubjectFolder, entity
from bci_stream.recordings.export import Export, as_plain_text, for_others
from bci_stream.recordings.formats.brainvision_writer import write_brainvision
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key
from bci_stream.signals.cues import CLASSES
from bci_stream.version import __version__

log = logging.getLogger(__name__)

_BIDS_VERSION = "1.9.0"
_BLOCK = 2**20
_COUNTED_TYPES = ("EEG", "EOG", "ECG", "EMG")
_EVENT_COLUMNS = ("onset", "duration", "trial_type", "value", "sample")
_EVENTS_SIDECAR = {
    "trial_type": {"Description": "The class of a cue, or the text of another marker."},
    "value": {"Description": "A number for the trial_type, which is the same in all runs."},
    "sample": {"Description": "The sample at the onset, counted from 0."},
}
_PARTICIPANTS_SIDECAR = {
    "age": {"Description": "The age at the first session.", "Units": "year"},
    "sex": {"Description": "The sex, such as F or M."},
    "hand": {"Description": "The dominant hand, such as R or L."},
}
# BIDS requires these, and a recording does not say them.
_UNSTATED = dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), NOT_KNOWN)
_README = "This data set was exported by bci-stream. Describe the study, its subjects and its equipment here.\n"


class _Numbers(dict[str, str]):
    """Gives each trial type the number that it has in the data set already, or else a new one."""

    def __init__(self, root: Path) -> None:
        for path in sorted(root.glob("sub-*/**/*_events.tsv")):
            for row in tables.read_table(path):
                if (text := row.get("trial_type", "")) not in self and self._is_free(number := row.get("value", "")):
                    self[text] = number

    def _is_free(self, number: str) -> bool:
        return number.isdecimal() and number not in self.values()

    def __missing__(self, text: str) -> str:
        usual = str(CLASSES.index(text) + 1) if text in CLASSES else text
        further = map(str, count(max(len(CLASSES), len(self)) + 1))
        self[text] = usual if self._is_free(usual) else next(filter(self._is_free, further))
        return self[text]


def export_bids(
    subject: SubjectFolder, root: Path, overwrite: bool = False, read: Callable[[Path], Recording] = read_recording
) -> list[Path]:
    """Write or complete each run, and return those. One that is there in full needs `overwrite`."""
    if not (paths := subject.all_runs()):
        raise BciStreamError(f"{subject.folder} holds no run to export.")
    if root.resolve().is_relative_to(subject.folder.resolve()) or root.resolve() == subject.folder.resolve().parent:
        raise BciStreamError(f"{root} holds the subjects' own files. Give the BIDS data set a folder of its own.")
    numbers = _Numbers(root)
    written = []
    problems = []
    for path in paths:
        try:
            recording = read(path)
        except BciStreamError as error:
            problems.append(error)
            continue
        header = _header_path(subject, path, root)
        header.parent.mkdir(parents=True, exist_ok=True)
        _describe_data_set(root, subject.name)
        export = for_others(replace(recording, bads=[*recording.bads, *subject.left_out]))
        if _write_run(export, header, _task_entries(subject, path), numbers, overwrite):
            written.append(header)
        _list_scan(header, recording)
    if len(problems) == len(paths):
        raise problems[0]
    for problem in problems:
        log.warning(f"A run is left out. {problem}")
    return written


def _header_path(subject: SubjectFolder, run: Path, root: Path) -> Path:
    entities = {
        "sub": subject.name,
        "ses": entity(run, "ses"),
        "task": entity(run, "task") or "unknown",
        "acq": "simulated" if subject.is_simulated(run) else "",
        "run": entity(run, "run"),
    }
    parts = [f"{key}-{value}" for key, value in entities.items() if value]
    return root.joinpath(*parts[: 2 if entities["ses"] else 1], "eeg", "_".join([*parts, "eeg.vhdr"]))


def _task_entries(subject: SubjectFolder, run: Path) -> dict[str, str]:
    entries = {"TaskName": entity(run, "task") or "unknown"}
    if (score := subject.score(run)).classes:
        entries["TaskDescription"] = f"Cued trials of {', '.join(score.classes)}. Feedback: {score.feedback}."
    return entries


def _describe_data_set(root: Path, subject: str) -> None:
    if not (description := root / "dataset_description.json").exists():
        entries = {"Name": root.resolve().name, "BIDSVersion": _BIDS_VERSION, "DatasetType": "raw"}
        tables.write_sidecar(description, entries | {"GeneratedBy": [{"Name": "bci-stream", "Version": __version__}]})
    if not any(root.glob("README*")):
        tables.write_text(root / "README", _README)
    if not any(root.glob("participants.*")):
        tables.write_sidecar(root / "participants.json", _PARTICIPANTS_SIDECAR)
    unknown = dict.fromkeys(_PARTICIPANTS_SIDECAR, NOT_KNOWN)
    tables.add_row(root / "participants.tsv", {"participant_id": f"sub-{subject}", **unknown})


def _list_scan(header: Path, recording: Recording) -> None:
    owner = "_".join(part for part in header.name.split("_") if part.startswith(("sub-", "ses-")))
    time = f"{recording.start.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z" if recording.start else NOT_KNOWN
    tables.add_row(header.parent.parent / f"{owner}_scans.tsv", {"filename": f"eeg/{header.name}", "acq_time": time})


def _write_run(export: Export, header: Path, task: dict[str, str], numbers: _Numbers, overwrite: bool) -> bool:
    """Return whether anything was written. The signal is put in place last, so a run that has it in full is whole."""

    def beside(ending: str) -> Path:
        return header.with_name(header.name.removesuffix("eeg.vhdr") + ending)

    recording = as_plain_text(export)
    recording = replace(recording, ch_names=list(map(tables.text_cell, recording.ch_names)))
    clear_leftovers(header)
    with unfinished(header) as folder:
        folder.mkdir()
        write_brainvision(recording, folder / header.name)
        for ending, rows in (
            ("events.tsv", _event_rows(recording, numbers, tables.read_table(beside("events.tsv")))),
            ("channels.tsv", _channel_rows(recording, export, tables.read_table(beside("channels.tsv")))),
        ):
            tables.write_table(folder / beside(ending).name, rows, _EVENT_COLUMNS if ending == "events.tsv" else ())
        for ending, usual, measured in (
            ("eeg.json", _UNSTATED | task, _measured(export)),
            ("events.json", _EVENTS_SIDECAR, {}),
        ):
            tables.write_sidecar(folder / beside(ending).name, usual | tables.read_sidecar(beside(ending)) | measured)
        signal = beside("eeg.eeg")
        files = {
            header.with_name(file.name): file for file in sorted(folder.iterdir(), key=lambda one: one.suffix == ".eeg")
        }
        if signal.exists() and not overwrite:
            if not _begins_with(files[signal], signal):
                log.warning(f"{header.name} is there already, and differs from this run. --overwrite replaces it.")
                return False
            if signal.stat().st_size == files[signal].stat().st_size:
                files = {place: file for place, file in files.items() if not place.exists()}
            if not files:
                log.warning(f"{header.name} is there already, and is left as it is. --overwrite writes it anew.")
        put_in_place(files)
    return bool(files)


def _begins_with(whole: Path, part: Path) -> bool:
    with whole.open("rb") as longer, part.open("rb") as shorter:
        return all(longer.read(len(block)) == block for block in iter(lambda: shorter.read(_BLOCK), b""))


def _measured(export: Export) -> dict[str, Any]:
    recording, types = export
    counts = {f"{kind}ChannelCount": types.count(kind.lower()) for kind in _COUNTED_TYPES}
    return {"SamplingFrequency": recording.sfreq, "RecordingDuration": recording.n_samples / recording.sfreq, **counts}


def _channel_rows(recording: Recording, export: Export, earlier: Iterable[Row]) -> list[Row]:
    """A channel keeps all that the lab has entered for it, and is bad if either the lab or the recording says so."""
    entered = {channel_key(row.get("name", "")): row for row in earlier}
    bads = set(map(channel_key, recording.bads))
    rows = []
    for name, plain, kind in zip(recording.ch_names, export.recording.ch_names, export.types, strict=True):
        usual = {
            "name": name,
            "type": kind.upper(),
            "units": NOT_KNOWN if kind == "misc" else "µV",
            "status": NOT_KNOWN,
        }
        status = {"status": "bad"} if channel_key(plain) in bads else {}
        rows.append(usual | entered.get(channel_key(name), {}) | {"name": name} | status)
    return rows


def _event_rows(recording: Recording, numbers: _Numbers, earlier: Iterable[Row]) -> list[Row]:
    """An event keeps the columns that the lab has added. A row that the lab has added stays too."""
    own: dict[int, list[Row]] = {}
    for event in recording.events:
        text = tables.text_cell(event.label)
        cells = (
            f"{event.sample / recording.sfreq:.7f}",
            f"{event.duration:.7g}",
            text,
            numbers[text],
            str(event.sample),
        )
        own.setdefault(int(event.sample), []).append(dict(zip(_EVENT_COLUMNS, cells, strict=True)))
    added = []
    for row in earlier:
        sample = round(_seconds(row) * recording.sfreq)
        alike = [one for one in own.get(sample, ()) if one["trial_type"] == row.get("trial_type")]
        if alike or (sample in own and row.get("value", "").isdecimal()):
            (alike or own[sample])[0].update({name: cell for name, cell in row.items() if name not in _EVENT_COLUMNS})
        else:
            added.append(row)
    return sorted([*(row for rows in own.values() for row in rows), *added], key=_seconds)


def _seconds(row: Row) -> float:
    try:
        return float(row.get("onset", ""))
    except ValueError:
        return -1.0
