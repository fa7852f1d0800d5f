"""Plain arrays in .mat, .npy and .npz files: a continuous signal, or trials with labels."""

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording, from_trials
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.cues import CLASSES, UNKNOWN, marker_text

Variables = Mapping[str, Any]

LABEL_KEYS = ("y", "label", "labels", "classlabel", "class", "classes", "y_train", "target", "targets")
_SIGNAL_KEYS = ("x", "data", "eeg", "signal", "signals", "trials", "epochs", "samples")
_RATE_KEYS = ("sfreq", "fs", "srate", "samplerate", "sample_rate", "sampling_rate")
_NAME_KEYS = ("ch_names", "channels", "channel_names", "clab")


def load_variables(path: Path) -> Variables:
    """The file's variables by name. Nothing is unpickled, and a .npy file stays on disk."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), MAX_LOADED_BYTES, "Unpacked, it")
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)

    from scipy.io import matlab

    check_size(path.stat().st_size, MAX_LOADED_BYTES, "It")
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            raise BciStreamError("It is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
        declared = sum(8 * np.prod(shape, dtype=float) for _, shape, _ in matlab.whosmat(file))
        check_size(declared, MAX_LOADED_BYTES, "Unpacked, it")
        variables = matlab.loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def find_key(variables: Variables, candidates: Iterable[str]) -> str | None:
    keys = {key.casefold(): key for key in variables}
    return next((keys[candidate] for candidate in candidates if candidate in keys), None)


def names_of(value: Any) -> list[str]:
    return [marker_text(name) for name in np.ravel(value)]


def class_names(values: Iterable[Any], options: ReadOptions, numbering: Sequence[str] = CLASSES) -> list[str]:
    """Stored labels as classes. 1, 2, ... follow `numbering`, and NaN is a withheld label.

    Labels that count from 0 or below, or that the user maps with --events, stay as they are written.
    """
    texts = [UNKNOWN if marker_text(value).casefold() == "nan" else marker_text(value) for value in values]
    numbered = {str(number + 1): label for number, label in enumerate(numbering)}
    if {"0", "-1"} & set(texts):
        return texts
    mapped = set(map(marker_text, options.events or ()))
    return [text if text in mapped else numbered.get(text, text) for text in texts]


def from_plain_arrays(variables: Variables, options: ReadOptions) -> Recording:
    signal = _signal(variables)
    rate_key, name_key = find_key(variables, _RATE_KEYS), find_key(variables, _NAME_KEYS)
    sfreq = options.rate(float(np.ravel(variables[rate_key])[0]) if rate_key else None)
    names = names_of(variables[name_key]) if name_key else list(options.channels or ())
    if signal.ndim < 3:
        samples = _channels_last(signal.reshape(len(signal), -1), len(names))
        names = names if name_key else numbered_names(samples.shape[1])
        return Recording(samples, sfreq, names).scaled(options.scale())

    label_key = find_key(variables, LABEL_KEYS)
    labels = class_names(np.ravel(variables[label_key]), options) if label_key else [UNKNOWN] * len(signal)
    axes = [axis for axis in (0, 2, 1) if signal.shape[axis] == len(labels)]
    if not axes:
        raise BciStreamError(f"Its {len(labels)} labels fit no axis of its trials, of shape {signal.shape}.")
    trials = _channels_last(np.moveaxis(signal, axes[0], 0), len(names))
    names = names if name_key else numbered_names(trials.shape[2])
    return from_trials(trials, labels, sfreq, names, options.cue_time or 0.0).scaled(options.scale())


def _signal(variables: Variables) -> FloatArray:
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim <= 3 and value.size > 1
    }
    others = [name for name in arrays if name.casefold() not in (*LABEL_KEYS, "y_test", "true_y")]
    key = find_key(arrays, _SIGNAL_KEYS) or (others[0] if len(others) == 1 else None)
    if key is None:
        listed = ", ".join(variables) or "none"
        advice = 'Name the one that holds the signal "data".' if others else "Give a file of labels with --labels."
        raise BciStreamError(f"It holds no signal in a known layout (its variables: {listed}). {advice}")
    return arrays[key]


def _channels_last(array: FloatArray, n_names: int) -> FloatArray:
    """Of the last two axes, the channels are the one that the names fit, else the shorter."""
    rows, columns = array.shape[-2:]
    swap = rows == n_names if n_names in (rows, columns) and rows != columns else rows < columns
    return np.swapaxes(array, -1, -2) if swap else array
