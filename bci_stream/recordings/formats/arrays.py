"""Plain arrays in .mat, .npy and .npz files: a continuous signal, or trials with labels."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.columns.cues import label_cues, marker_cues, named_runs, runs_of
from bci_stream.recordings.formats.columns.reading import from_sheet
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.formats.label_files import read_labels
from bci_stream.recordings.formats.variables import (
    LABEL_KEYS,
    SIGNAL_KEYS,
    Variables,
    class_names,
    find_key,
    label_values,
    names_of,
    split_parts,
    stated_classes,
)
from bci_stream.recordings.joining import from_trials
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list, numbered_names
from bci_stream.signals.cues import CLASSES, UNKNOWN
from bci_stream.signals.events import Event
from bci_stream.signals.roles import AUX, describe_others, is_eeg, is_trigger, other_content
from bci_stream.signals.stamps import certain_rate

log = logging.getLogger(__name__)

TRIALS, CLASS_AXIS, CHANNELS, SAMPLES = "trials", "classes", "channels", "samples"
_RATE_KEYS = ("sfreq", "fs", "srate", "sample_rate", "sampling_rate", "sampling_freq", "samp_freq", "fsample", "sr")
_NAME_KEYS = ("ch_names", "channels", "channel_names", "clab", "chan", "chans", "channel_labels", "electrodes")
_TIME_KEYS = ("time", "times", "t", "timestamps", "sample_time")
_JUDGED_TRIALS, _JUDGED_SAMPLES = 12, 2048
_ONSET_KEYS = ("pos", "onsets", "onset", "trial", "t", "cue_samples")


def check_axes(axes: Sequence[str], shape: tuple[int, ...]) -> list[str]:
    axes = [name.strip().casefold() for name in axes]
    is_sound = set(axes) <= {TRIALS, CLASS_AXIS, CHANNELS, SAMPLES} and axes.count(CLASS_AXIS) <= 1
    if not is_sound or len(axes) != len(shape) or axes.count(SAMPLES) != 1 or axes.count(CHANNELS) > 1:
        raise BciStreamError(
            f"Its array has the shape {shape}. --axes takes a word for each axis: samples once, channels and classes "
            "at most once, and trials for the others."
        )
    return axes


def guess_axes(shape: tuple[int, ...], n_labels: int, n_names: int, is_matlab: bool) -> list[str]:
    """For two axes or more, none of length 1. A count of 0 is not known. Raises rather than choose between equals."""
    choices = []
    for channels, samples in permutations(range(len(shape)), 2):
        n_trials = math.prod(shape) // shape[channels] // shape[samples]
        if len(shape) == 2 or n_labels in (0, n_trials):
            choices.append((channels, samples))
    if not choices:
        raise BciStreamError(
            f"Its {n_labels} labels fit no axis of its trials, of shape {shape}. Do they belong to this recording?"
        )
    named = [choice for choice in choices if shape[choice[0]] == n_names]
    choices = named or [(channels, samples) for channels, samples in choices if shape[channels] <= shape[samples]]
    if not n_labels or len(shape) == 2:
        longest = max(shape[samples] for _, samples in choices)
        choices = [choice for choice in choices if shape[choice[1]] == longest]
    spelled = [
        [{channels: CHANNELS, samples: SAMPLES}.get(at, TRIALS) for at in range(len(shape))]
        for channels, samples in choices
    ]
    if len(spelled) == 1:
        return spelled[0]
    usual = [[SAMPLES, CHANNELS], [*[TRIALS] * (len(shape) - 2), CHANNELS, SAMPLES]]
    usual += [] if is_matlab else [[TRIALS, SAMPLES, CHANNELS]]
    advice = f"Its array of shape {shape} can be read in several ways"
    if chosen := next((axes for axes in usual if axes in spelled), None):
        log.warning(f"{advice}, and is taken as {','.join(chosen)}. If that is wrong, give the order with --axes.")
        return chosen
    raise BciStreamError(f"{advice}. Give " + " or ".join(f"--axes {','.join(axes)}" for axes in spelled[:4]) + ".")


def as_trials(array: FloatArray, axes: list[str]) -> FloatArray:
    """(n_trials, n_samples, n_channels), with the trials of each class together."""
    order = [at for name in (CLASS_AXIS, TRIALS, SAMPLES, CHANNELS) for at, axis in enumerate(axes) if axis == name]
    n_channels = array.shape[axes.index(CHANNELS)] if CHANNELS in axes else 1
    return np.transpose(array, order).reshape(-1, array.shape[axes.index(SAMPLES)], n_channels)


def from_plain_arrays(variables: Variables, path: Path, options: ReadOptions) -> Recording:
    key = _signal_key(variables)
    signal, rest = variables[key], {name: value for name, value in variables.items() if name != key}
    rate_key = find_key(rest, _RATE_KEYS)
    name_key = find_key(rest, _NAME_KEYS)
    stated = float(np.ravel(rest[rate_key])[0]) if rate_key else None
    names = names_of(rest[name_key]) if name_key and np.asarray(rest[name_key]).dtype.kind in "OSU" else []
    label_key = _label_key(rest, options, must_exist=signal.squeeze().ndim > 2)
    labels = label_values(rest[label_key]) if label_key else None
    if options.axes:
        axes = check_axes(options.axes, signal.shape)
    else:
        n_labels = (
            len(labels)
            if labels is not None
            else len(read_labels(Path(options.labels)).labels)
            if options.labels
            else 0
        )
        signal, axes = _with_axes(signal, n_labels, len(names or options.channels or ()), path)
        are_names = labels is not None and len(np.unique(labels.astype(str))) == len(labels)
        if CHANNELS in axes and signal.ndim == 2 and n_labels == min(signal.shape) > 3 and not (are_names or names):
            spelled = ",".join(TRIALS if axis == CHANNELS else axis for axis in axes)
            raise BciStreamError(
                f"Its array of shape {signal.shape} has {n_labels} labels, so it holds trials and not channels. If "
                f"each is one channel, give --axes {spelled}. Otherwise save it with an axis for the channels."
            )
    trials = as_trials(signal, axes)
    if stated is None and options.sfreq is None:
        stated = _rate_from_times(rest, trials.shape[1])
    if not {TRIALS, CLASS_AXIS} & set(axes):
        preamble = "" if stated is None else f"sfreq {stated:f}"
        sheet = Sheet(path.name, trials[0], names, preamble=preamble, is_array=True)
        if names and len(names) != sheet.width:
            raise BciStreamError(f"It has {len(names)} channel names for {sheet.width} channels.")
        recording = from_sheet(sheet, replace(options, label_column=None) if label_key else options)
        return _with_cues(recording, rest, label_key, options, first=int(path.suffix.lower() == ".mat"))

    if CLASS_AXIS in axes:
        n_classes = signal.shape[axes.index(CLASS_AXIS)]
        labels = labels if labels is not None and len(labels) == n_classes else np.arange(n_classes) + 1
        labels = np.repeat(labels, len(trials) // n_classes)
    if labels is not None and len(labels) != len(trials):
        raise BciStreamError(f"It has {len(labels)} labels for {len(trials)} trials. Is --axes right?")
    numbering = stated_classes(rest, label_key or "y")
    classes = [UNKNOWN] * len(trials) if labels is None else class_names(labels, options, numbering)
    names = names or numbered_names(trials.shape[2])
    names = names if options.channels or options.keep else _with_others_marked(trials, names, path)
    recording = from_trials(trials, classes, options.rate(stated), names, options.cue_time or 0.0)
    return replace(recording, numbering=numbering if isinstance(numbering, list) else CLASSES).scaled(options.scale())


def _with_others_marked(trials: FloatArray, names: list[str], path: Path) -> list[str]:
    """Among the channels of stored trials may be their time, their label or a trigger."""
    if len(names) != trials.shape[2]:
        return names
    some = trials[np.linspace(0, len(trials) - 1, min(len(trials), _JUDGED_TRIALS)).astype(int), :_JUDGED_SAMPLES]
    found = other_content(some.reshape(-1, len(names)), names)
    if found := {index: kind for index, kind in found.items() if is_eeg(names[index])}:
        log.warning(describe_others(found, names, path.name))
    return [AUX + name if index in found else name for index, name in enumerate(names)]


def _with_axes(signal: FloatArray, n_labels: int, n_names: int, path: Path) -> tuple[FloatArray, list[str]]:
    """Axes of length 1 say nothing, unless one is the only channel of trials, or the only trial."""
    shape = signal.squeeze().shape
    is_matlab = path.suffix.lower() == ".mat"
    if signal.ndim > 2 and len(shape) == 2 and n_labels in shape:
        return signal.squeeze(), [TRIALS, "samples"] if shape[0] == n_labels else ["samples", TRIALS]
    if len(shape) < 2:
        return signal.ravel(), ["samples"]
    if signal.ndim == 3 and len(shape) == 2 and n_labels < 2:
        shape = signal.shape
    return signal.reshape(shape), guess_axes(shape, n_labels, n_names, is_matlab)


def with_parts_joined(variables: Variables) -> tuple[Variables, int | None]:
    """Return such variables as `x_train` and `x_test` as one array `x` of trials, with their labels in `y`.

    Also returns the number of the first test trial, where those have labels and follow others.
    """
    parts = {}
    for part, own in split_parts(variables).items():
        if signal_key := find_key({name: value for name, value in own.items() if _is_numeric(value)}, SIGNAL_KEYS):
            label_key = find_key(own, LABEL_KEYS)
            parts[part] = own[signal_key], label_values(own[label_key]) if label_key else None
    if not parts or find_key(variables, SIGNAL_KEYS):
        return variables, None
    (first, first_labels), *later = parts.values()
    if first_labels is None:
        return {**variables, "x": first} if not later else variables, None
    axes = [axis for axis, size in enumerate(first.shape) if size == len(first_labels)]
    if not later or not axes:
        return {**variables, "x": first, "y": first_labels}, None
    shapes = [signal.shape for signal, _ in parts.values()]
    axes = [at for at in axes if len({shape[:at] + shape[at + 1 :] for shape in shapes}) == 1]
    if not axes:
        listed = " and ".join(f"{shape} for {part}" for part, shape in zip(parts, shapes, strict=True))
        raise BciStreamError(f"Its sets of trials differ in their shapes: {listed}. Save each in a file of its own.")
    axis = 0 if 0 in axes else axes[-1]
    labels = [[np.nan] * signal.shape[axis] if own is None else list(own) for signal, own in parts.values()]
    joined = {
        "x": np.concatenate([signal for signal, _ in parts.values()], axis),
        "y": np.array([label for own in labels for label in own], object),
    }
    has_test = "test" in parts and parts["test"][1] is not None
    return {**variables, **joined}, sum(map(len, labels[:-1])) if has_test else None


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1


def holds_signal(variables: Variables) -> bool:
    return any(map(_is_numeric, variables.values()))


def _signal_key(variables: Variables) -> str:
    """By its name, else the array that is by far the largest. A lone vector that is named like labels is no signal."""
    arrays = {name: value for name, value in variables.items() if _is_numeric(value)}
    if key := find_key(arrays, SIGNAL_KEYS):
        return key
    labelled = (*LABEL_KEYS, "y_test", "true_y")
    others = [name for name in arrays if name.casefold() not in labelled or arrays[name].squeeze().ndim > 1]
    others.sort(key=lambda name: -arrays[name].size)
    if len(others) == 1 or (others and arrays[others[0]].size >= 2 * arrays[others[1]].size):
        return others[0]
    advice = 'Name the one that holds the signal "data".' if others else "Give a file of labels with --labels."
    raise BciStreamError(
        f"It holds no signal in a known layout (its variables: {name_list(list(variables)) or 'none'}). {advice}"
    )


def _label_key(variables: Variables, options: ReadOptions, must_exist: bool) -> str | None:
    """Unless it `must_exist` here, the user's choice may also be a column of the signal."""
    if options.label_column is None:
        return find_key(variables, LABEL_KEYS) or next(filter(is_trigger, variables), None)
    key = find_key(variables, [options.label_column.casefold()])
    if key is None and must_exist:
        raise BciStreamError(f"--label-column names {options.label_column}, but it has {name_list(list(variables))}.")
    return key


def _rate_from_times(variables: Variables, n_samples: int) -> float | None:
    """Only from times that can be nothing but seconds."""
    key = find_key(variables, _TIME_KEYS)
    times = np.ravel(variables[key]) if key and _is_numeric(variables[key]) else np.empty(0)
    return rate if len(times) == n_samples and (rate := certain_rate(times.astype(float))) >= 10 else None


def _with_cues(
    recording: Recording, variables: Variables, key: str | None, options: ReadOptions, first: int
) -> Recording:
    """From a label per sample, labels with their onsets, or MNE's table of events. Onsets count from `first`."""
    if key is None:
        return recording
    table, labels, sfreq = np.asarray(variables[key]), label_values(variables[key]), recording.sfreq
    numbering = stated_classes(variables, key)
    onset_key = find_key({name: v for name, v in variables.items() if np.size(v) == len(labels)}, _ONSET_KEYS)
    if len(labels) == recording.n_samples:
        runs = named_runs(runs_of(labels), options, numbering)
        events, classes = (marker_cues if is_trigger(key) else label_cues)(runs, key, sfreq, options)
    elif table.ndim == 2 and table.shape[1] == 3 and table.dtype.kind in "iu":
        classes = class_names(table[:, 2], options, numbering) if numbering else []
        events = list(map(Event, table[:, 0].tolist(), classes or names_of(table[:, 2])))
    elif onset_key and not np.any((onsets := np.ravel(variables[onset_key])) % 1):
        classes = class_names(labels, options, numbering)
        delay = round((options.cue_time or 0) * sfreq) - first
        events = [Event(int(onset) + delay, label) for onset, label in zip(onsets, classes, strict=True)]
    else:
        if len(labels) > 1:
            log.warning(
                f"The {len(labels)} values of {key} fit neither its {recording.n_samples} samples nor a list of "
                "onsets, and give no cues. If its rows are trials, give --axes trials,samples."
            )
        return recording
    return replace(recording, events=[*recording.events, *events], classes=(*recording.classes, *classes))
