"""The variables in .mat, .npy and .npz files."""

import logging
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.cues import CLASSES, FILLERS, REST, UNKNOWN, marker_text

log = logging.getLogger(__name__)

Variables = Mapping[str, Any]
StatedClasses = Sequence[str] | Mapping[str, str]
"""What a file says of its classes: their names in order, or by their numbers."""

ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
LABEL_KEYS = ("y", "label", "labels", "classlabel", "y_dec", "y_class", "class", "classes", "target", "targets")
SIGNAL_KEYS = ("x", "data", "eeg", "signal", "signals", "trials", "epochs", "samples", "eeg_data", "raw", "raw_data")
_CLASS_KEYS = ("class_names", "class_name", "label_names", "target_names", "event_id", "classes", "class", "conditions")
_PARTS = {"train": "train(?:ing)?", "validation": "val(?:id(?:ation)?)?", "test": "(?:test(?:ing)?|eval)"}
_PICKLED = "Python objects, which could run code when they are loaded. Save numbers, or text with dtype=str"


def load_variables(path: Path) -> Variables:
    """The file's variables by name. Nothing is unpickled, and a .npy file stays on disk."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if "Python objects" in str(error):
                raise BciStreamError(f"It holds {_PICKLED}.") from None
            raise
        return {"data": array}
    if suffix == ".npz":
        return _load_npz(path)

    from scipy.io import matlab

    check_size(path.stat().st_size, MAX_LOADED_BYTES, "It")
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            return _load_hdf5(path)
        declared = sum(8 * np.prod(shape, dtype=float) for _, shape, _ in matlab.whosmat(file))
        check_size(declared, MAX_LOADED_BYTES, "Unpacked, it")
        variables = matlab.loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _load_npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_LOADED_BYTES, "Unpacked, it")
    variables = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "Object arrays" not in str(error):
                    raise
                log.warning(f"In {path.name}, {name} is left out. It holds {_PICKLED}.")
    return variables


def _load_hdf5(path: Path) -> Variables:
    """MATLAB 7.3."""
    import pymatreader  # isort: skip
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:

        def look(name: str, link: Any) -> None:
            node = file[name] if isinstance(link, h5py.HardLink) else None
            if node is None or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
                sizes.append(-1)
            elif isinstance(node, h5py.Dataset):
                sizes.append(8 * (node.size or 0))

        file.visititems_links(look)
    if -1 in sizes:
        raise BciStreamError("It holds links to other data, which MATLAB does not write.")
    check_size(sum(sizes), MAX_LOADED_BYTES, "Unpacked, it")
    return {name: value for name, value in pymatreader.read_mat(path).items() if not name.startswith(("#", "__"))}


def records(value: Any) -> list[Variables]:
    """A MATLAB array of structs, which arrives as one struct, as a list of them, or as a struct of lists."""
    if isinstance(value, dict):
        if value and all(isinstance(item, list) for item in value.values()) and len(set(map(len, value.values()))) == 1:
            return [dict(zip(value, items, strict=True)) for items in zip(*value.values(), strict=True)]
        return [value]
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def find_key(variables: Variables, candidates: Iterable[str]) -> str | None:
    """Whatever the letter case, and with or without underscores."""
    keys = {key.casefold().replace("_", ""): key for key in reversed(list(variables))}
    return next((keys[key] for name in candidates if (key := name.replace("_", "")) in keys), None)


def names_of(value: Any) -> list[str]:
    return [marker_text(name) for name in np.ravel(value)]


def class_names(values: Iterable[Any], options: ReadOptions, stated: StatedClasses = ()) -> list[str]:
    """Return stored labels as classes, by what the file has `stated`, or else with 1 to 4 as the usual four.

    NaN is a withheld label. Labels that the user maps with --events stay as they are written.
    """
    texts = [UNKNOWN if marker_text(value).casefold() == "nan" else marker_text(value) for value in values]
    numbered = stated if isinstance(stated, Mapping) else _numbering(set(texts) - {UNKNOWN}, stated)
    mapped = set(map(marker_text, options.events or ()))
    named = {text: numbered[text] for text in sorted(set(texts) - mapped) if numbered.get(text, text) != text}
    options.numbered.update(named)
    return [named.get(text, text) for text in texts]


def _numbering(labels: set[str], names: Sequence[str]) -> dict[str, str]:
    """Return what each number stands for. Without names, labels that count from 0 or below stay numbers."""
    if not names and labels & set(FILLERS):
        return {}
    if len(names) == 2 and "-1" in labels and labels <= {"-1", "0", "1"}:
        return {"-1": names[0], "0": REST, "1": names[1]}
    first = 0 if "0" in labels and str(len(names)) not in labels else 1
    return {str(number): name for number, name in enumerate(names or CLASSES, first)}


def stated_classes(variables: Variables, label_key: str) -> StatedClasses:
    """Return the names that other variables give to the labels: in a list, in pairs with numbers, or in a struct."""
    others = {name: value for name, value in variables.items() if name != label_key}
    own_keys = [f"{label_key.casefold()}{ending}" for ending in ("_name", "_names")]
    for key in filter(None, (find_key(others, [name]) for name in (*own_keys, *_CLASS_KEYS))):
        if isinstance(value := others[key], dict):
            return {marker_text(number): name for name, number in value.items()}
        names = names_of(value)
        if np.shape(value)[1:] == (2,) and all(name.lstrip("-").isdecimal() for name in names[::2]):
            return dict(zip(names[::2], names[1::2], strict=True))
        if np.asarray(value).dtype.kind in "OSU" and len(set(names)) == len(names):
            return names
    return ()


def split_parts(variables: Variables) -> dict[str, dict[str, Any]]:
    """Return the variables of a training, a validation and a test set, in that order, by the rest of their names."""
    parts = {}
    for part, word in _PARTS.items():
        matches = (re.fullmatch(f"{word}_?(.*)|(.+?)_?{word}", name, re.IGNORECASE) for name in variables)
        parts[part] = {match[1] or match[2] or "data": variables[match[0]] for match in matches if match}
    return {part: own for part, own in parts.items() if own}


def label_values(value: Any) -> NDArray[Any]:
    """As a vector. Rows that each hold a single 1 among zeros give the position of that 1, from 0."""
    table = np.asarray(value).squeeze()
    if table.ndim == 2 and table.dtype.kind in "fiub" and np.isin(table, (0, 1)).all():
        rows = table if len(table) >= table.shape[1] else table.T
        if np.all(rows.sum(axis=1) == 1):
            return np.asarray(rows.argmax(axis=1))
    return np.ravel(table)
