"""The variables in .mat, .npy and .npz files."""

import logging
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.cues import CLASSES, FILLERS, UNKNOWN, marker_text

log = logging.getLogger(__name__)

Variables = Mapping[str, Any]

ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
LABEL_KEYS = ("y", "label", "labels", "classlabel", "class", "classes", "y_train", "target", "targets", "y_dec")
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


def class_names(values: Iterable[Any], options: ReadOptions, numbering: Sequence[str] = CLASSES) -> list[str]:
    """Stored labels as classes. 1, 2, ... follow `numbering`, and NaN is a withheld label.

    Labels that count from 0 or below, or that the user maps with --events, stay as they are written.
    """
    texts = [UNKNOWN if marker_text(value).casefold() == "nan" else marker_text(value) for value in values]
    numbered = {str(number + 1): label for number, label in enumerate(numbering)}
    if set(FILLERS) & set(texts):
        return texts
    mapped = set(map(marker_text, options.events or ()))
    named = {text: numbered[text] for text in sorted(set(texts) - mapped) if numbered.get(text, text) != text}
    options.numbered.update(named)
    return [named.get(text, text) for text in texts]


def label_values(value: Any) -> NDArray[Any]:
    """As a vector. Rows that each hold a single 1 among zeros give the position of that 1, from 0."""
    table = np.asarray(value).squeeze()
    if table.ndim == 2 and table.dtype.kind in "fiub" and np.isin(table, (0, 1)).all():
        rows = table if len(table) >= table.shape[1] else table.T
        if np.all(rows.sum(axis=1) == 1):
            return np.asarray(rows.argmax(axis=1))
    return np.ravel(table)
