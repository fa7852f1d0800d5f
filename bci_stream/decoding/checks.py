"""Checking arrays that may come from a file, before a kernel that checks no bounds gets them."""

import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_MODEL_BYTES

# No fitted number comes near this, and a product of three is still finite.
_LARGEST = 1e100


class MisfitError(BciStreamError):
    def __init__(self, part: str) -> None:
        super().__init__(f"It is damaged: its {part} do not fit the rest. Train the model again.")


def require(condition: object, part: str) -> None:
    if not condition:
        raise MisfitError(part)


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
        raise BciStreamError("It unpacks to more than 1 GB, which no model does.")


def floats(value: Any, shape: tuple[int | None, ...], part: str) -> FloatArray:
    """A C-ordered float64 copy of finite numbers of this shape, in which None stands for any length but 0."""
    array = _of_shape(value, shape, "fiu", part).astype(np.float64, order="C")
    require((np.abs(array) < _LARGEST).all(), part)
    return array


def number(value: Any, part: str) -> float:
    return float(floats(value, (), part))


def indices(value: Any, shape: tuple[int | None, ...], end: int, part: str) -> IntArray:
    """An int64 copy of whole numbers from 0 up to `end`."""
    array = _of_shape(value, shape, "iu", part)
    require(((array >= 0) & (array < end)).all(), part)
    return array.astype(np.int64, order="C")


def _of_shape(value: Any, shape: tuple[int | None, ...], kinds: str, part: str) -> NDArray[Any]:
    require(isinstance(value, np.ndarray | np.generic | int | float), part)
    array = np.asarray(value)
    require(array.dtype.kind in kinds and array.ndim == len(shape), part)
    for found, wanted in zip(array.shape, shape, strict=True):
        require(found > 0 if wanted is None else found == wanted, part)
    return array
