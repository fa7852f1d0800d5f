"""The layouts in which the BCI Competitions and BNCI Horizon 2020 publish their data."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.arrays import from_plain_arrays, holds_signal, with_parts_joined
from bci_stream.recordings.formats.label_files import read_labels
from bci_stream.recordings.formats.table import NumberTable, text_table
from bci_stream.recordings.formats.toolboxes import GRAZ_CUE_TIME, find_header, from_biosig, from_toolbox, rejections
from bci_stream.recordings.formats.variables import (
    Variables,
    class_names,
    find_key,
    load_variables,
    names_of,
    records,
    split_parts,
)
from bci_stream.recordings.joining import concatenated, from_trials
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import electrode_of, numbered_names
from bci_stream.signals.cues import CLASSES, UNKNOWN, Vocabulary
from bci_stream.signals.events import Event

log = logging.getLogger(__name__)

# Competition II, set III stores none of these: they are from its description.
_SET_III_SHAPE, _SET_III_RATE, _SET_III_NAMES = (1152, 3), 128.0, ("C3", "Cz", "C4")
_TRIAL_START = "768"
_SET_2A_NAMES = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()  # noqa: SIM905
_SET_2015_NAMES = "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4".split()  # noqa: SIM905
_NAMED_IN_2A = ("Fz", "C3", "Cz", "C4", "Pz")
_FISTS_AND_FEET = re.compile(r"(?<![a-z])S\d{3}[_-]?R(05|06|09|10|13|14)(?!\d)", re.IGNORECASE)
# By what a file of Berlin's layout calls itself: its classes where it does not name them, and a trial's seconds.
_BERLIN_SETS = {"IVc_al_test": (["left", "foot"], 1.0), "IVb": (["left", "foot"], 3.5), "IVc": (["left", "foot"], 3.5)}
_EOG_NAMES = ["EOG1", "EOG2", "EOG3"]
# By count of columns and rate, the channels and the cue's time in a trial.
_BNCI_LAYOUTS: dict[tuple[int, float], tuple[list[str], float]] = {
    (25, 250): (_SET_2A_NAMES + _EOG_NAMES, 2.0),  # 001-2014, which is Competition IV, set 2a
    (6, 250): ([*_SET_III_NAMES, *_EOG_NAMES], 3.0),  # 004-2014, which is set 2b
    (15, 512): ([], 3.0),  # 002-2014
    (13, 512): (_SET_2015_NAMES, 0.0),  # 001-2015
}


def read_arrays(path: Path, options: ReadOptions) -> Recording:
    stored = load_variables(path)
    variables, first_test = with_parts_joined(stored)
    recording = _from_variables(variables, path, options, is_split=variables is not stored)
    return _with_test_trials(recording, first_test) if first_test else recording


def _with_test_trials(recording: Recording, first: int) -> Recording:
    return replace(recording, test_trials=frozenset(range(first, len(recording.cues))))


def _from_variables(variables: Variables, path: Path, options: ReadOptions, is_split: bool = False) -> Recording:
    trials = variables.get("x" if is_split else "X", ())
    if np.shape(trials)[:2] == _SET_III_SHAPE and (is_split or ("y" in variables and options.sfreq is None)):
        return _set_iii(trials, variables.get("y"), None, options)
    signal = variables.get(find_key(variables, ["s", "data", "signal"]) or "")
    if isinstance(signal, np.ndarray) and signal.ndim < 3 and (header := find_header(variables, options)):
        return from_biosig(signal, header, options)
    if "cnt" in variables and "nfo" in variables:
        return _berlin(variables, options)
    if {"s", "etyp", "epos"} <= variables.keys():
        return _graz_npz(variables, options)
    if (runs := records(variables.get("data"))) and all("X" in run for run in runs):
        return _bnci(runs, path, options)
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    holders = {name: struct for name, struct in structs.items() if holds_signal(struct)}
    parts = split_parts(holders)
    if len(holders) == len(parts) > 1:
        own = [_from_variables(part, path, options) for part in parts.values()]
        joined = concatenated(own)
        return _with_test_trials(joined, len(joined.cues) - len(own[-1].cues)) if "test" in parts else joined
    for candidate in (variables, *structs.values()):
        if recording := from_toolbox(candidate, options):
            return recording
    if len(holders) == 1 and _size(holder := next(iter(holders.values()))) > _size(variables):
        variables = {**{name: value for name, value in variables.items() if name not in holders}, **holder}
    return from_plain_arrays(variables, path, options)


def _size(variables: Variables) -> int:
    return max((value.size for value in variables.values() if isinstance(value, np.ndarray)), default=0)


def _set_iii(train: FloatArray, labels: Any, test: FloatArray | None, options: ReadOptions) -> Recording:
    """Arrays are (samples, channels, trials). The test trials follow the training trials, without labels."""
    train = np.atleast_3d(train)
    names = [UNKNOWN] * train.shape[2] if labels is None else class_names(np.ravel(labels), options)
    if len(names) != train.shape[2]:
        raise BciStreamError(f"It has {len(names)} labels for {train.shape[2]} training trials.")
    trials = np.moveaxis(train if test is None else np.dstack([train, test]), 2, 0)
    names += [UNKNOWN] * (len(trials) - len(names))
    cue_time = GRAZ_CUE_TIME if options.cue_time is None else options.cue_time
    # Its numbers lie within ±1 and have no unit. Published results rest on them as they are.
    recording = from_trials(trials, names, _SET_III_RATE, _SET_III_NAMES, cue_time)
    return replace(recording, has_unit=True).scaled(options.scale())


def is_set_iii_text(path: Path) -> bool:
    return path.stem.lower() in ("x_train", "x_test") and path.suffix.lower() in (".txt", ".asc", ".dat")


def read_set_iii_text(path: Path, options: ReadOptions) -> Recording:
    """x_train brings y_train and x_test from its folder along; x_test opens alone."""
    beside = {other.stem.lower(): other for other in path.parent.iterdir() if other.suffix == path.suffix}
    trials = _set_iii_matrix(path)
    if path.stem.lower() == "x_test" or "y_train" not in beside:
        return _set_iii(trials, None, None, options)
    test = _set_iii_matrix(beside["x_test"]) if "x_test" in beside else None
    return _set_iii(trials, read_labels(beside["y_train"]).labels, test, options)


def _set_iii_matrix(path: Path) -> FloatArray:
    """The ways in which (samples, channels, trials) flattens to a table can be told apart by its shape."""
    sheet = NumberTable(text_table(path)).sheet(path.name)
    if sheet.faults:
        raise BciStreamError(next(iter(sheet.faults.values())))
    matrix = sheet.numbers[:, sheet.numeric]
    length, n_channels = _SET_III_SHAPE
    if matrix.shape[1] == n_channels and len(matrix) % length == 0:
        return np.moveaxis(matrix.reshape(-1, length, n_channels), 0, 2)
    for columns in (matrix, matrix.T):
        if len(columns) in (length, length * n_channels) and columns.size % (length * n_channels) == 0:
            return columns.reshape(length, n_channels, -1, order="F")
    raise BciStreamError(
        f"Its name is that of Competition II, set III, but {path.name}, of shape {matrix.shape}, does not hold "
        f"trials of {length} samples and {n_channels} channels. Rename it to read it as a plain table."
    )


def _graz_npz(variables: Variables, options: ReadOptions) -> Recording:
    """The usual conversion of Competition IV, set 2a: the GDF's signal and event table. Positions count from 1."""
    signal, sfreq = variables["s"], options.sfreq or 250.0
    names = _BNCI_LAYOUTS.get((signal.shape[1], 250), (numbered_names(signal.shape[1]), 0))[0]
    codes = names_of(variables["etyp"])
    positions = np.ravel(variables["epos"]).astype(int) - 1
    events = [Event(int(at), code) for code, at in zip(codes, positions, strict=True) if code != _TRIAL_START]
    if "1023" not in codes:
        events += rejections(positions[np.array(codes) == _TRIAL_START], variables.get("artifacts", ()))
    return Recording(signal, sfreq, names, events).scaled(options.scale())


def _berlin(variables: Variables, options: ReadOptions) -> Recording:
    """Read Competition III, sets IVa to IVc, and Competition IV, set 1. Counts are 0.1 µV."""
    info = variables["nfo"]
    marks = variables.get("mrk", {})
    positions = np.ravel(marks.get("pos", ()))
    values = np.ravel(marks.get("y", [np.nan] * len(positions))).astype(float)
    own = (published for name, published in _BERLIN_SETS.items() if name in str(info.get("name", "")))
    numbering, seconds = next(own, ([], 3.5 if "className" in marks or np.any(values > 1) else 4.0))
    numbering = names_of(marks.get("className", info.get("classes", numbering)))
    is_signed = len(numbering) == 2 and "className" not in marks and not np.any(values > 1)
    labels = class_names(values, options, dict(zip(("-1", "1"), numbering, strict=True)) if is_signed else numbering)
    events = [Event(int(at) - 1, label, seconds) for at, label in zip(positions, labels, strict=True)]
    recording = Recording(variables["cnt"], info["fs"], names_of(info["clab"]), events, (), (*CLASSES, *labels))
    return replace(recording, numbering=numbering, has_unit=True).scaled(options.scale("0.1"))


def _bnci(runs: list[Variables], path: Path, options: ReadOptions) -> Recording:
    if options.cue_time is None and (runs[0]["X"].shape[1], runs[0]["fs"]) not in _BNCI_LAYOUTS:
        log.warning(
            f"In {path.name}, each cue is put at its trial's start. In many BNCI sets it comes 2 or 3 s later: see "
            "the set's description, and give that time with --cue-time."
        )
    return concatenated([_bnci_run(run, options) for run in runs])


def _bnci_run(run: Variables, options: ReadOptions) -> Recording:
    signal, sfreq = run["X"], float(run["fs"])
    names, cue_time = _BNCI_LAYOUTS.get((signal.shape[1], sfreq), ([], 0.0))
    names = names_of(run["channels"]) if "channels" in run else names or numbered_names(signal.shape[1])
    delay = round((cue_time if options.cue_time is None else options.cue_time) * sfreq)
    starts = np.ravel(run.get("trial", ())).astype(int) - 1
    labels = class_names(np.ravel(run.get("y", ())), options, names_of(run.get("classes", ())))
    events = [Event(int(start) + delay, label) for start, label in zip(starts, labels, strict=True)]
    events = rejections(starts, run.get("artifacts", ())) + events
    recording = Recording(signal, sfreq, names, events, (), (*CLASSES, *labels)).scaled(options.scale())
    if names is _SET_2015_NAMES:  # The file itself has no names, so stored models may know these channels by number.
        return replace(recording, ch_names=numbered_names(len(names))).renamed(names)
    return recording


def with_published_names(recording: Recording) -> Recording:
    """Name the channels of Competition IV, set 2a. Its GDF files name five of them, and number the others."""
    electrodes = [electrode_of(name) for name in recording.ch_names[: len(_SET_2A_NAMES)]]
    if electrodes != [name.casefold() if name in _NAMED_IN_2A else None for name in _SET_2A_NAMES]:
        return recording
    return recording.renamed([*_SET_2A_NAMES, *recording.ch_names[len(_SET_2A_NAMES) :]])


def with_physionet_classes(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """In some of PhysioNet's runs, T1 and T2 are both fists and both feet. Only the file's name tells which."""
    if not _FISTS_AND_FEET.search(path.stem):
        return recording
    vocabulary = Vocabulary(options.events)
    names = {marker: label for marker, label in (("T1", "fists"), ("T2", "feet")) if not vocabulary.is_mapped(marker)}
    events = [replace(event, label=names.get(event.label, event.label)) for event in recording.events]
    return replace(recording, events=events, classes=(*recording.classes, "fists"))
