"""What a part of a model reads itself from. Kernels check no bounds, so every array from a file is checked here."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.limits import MAX_MODEL_BYTES

# No fitted number comes near this, and a product of three is still finite.
_LARGEST = 1e100
Entries = Mapping[str, Any]
"""What a part stores, by name: arrays or numbers, or bytes under a name with a dot. None is left out."""
_LARGEST_MODERATE = 1e12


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
    """Return a C-ordered float64 copy of finite numbers of this shape, in which None stands for any length but 0."""
    array = _of_shape(value, shape, "fiu", part).astype(np.float64, order="C")
    require((np.abs(array) < _LARGEST).all(), part)
    return array


def number(value: Any, part: str) -> float:
    return float(floats(value, (), part))


def indices(value: Any, shape: tuple[int | None, ...], end: int, part: str) -> IntArray:
    """Return an int64 copy of whole numbers from 0 up to `end`."""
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


@dataclass(frozen=True)
class Stored:
    """Gives one part's entries in a model file. Kernels check no bounds, so arrays come only with their shape checked.

    In a shape, None stands for any length but 0. `read` gives an entry unchecked, or None if there is no such entry.
    """

    name: str
    read: Callable[[str], Any]
    extractor: FeatureExtractor
    n_classes: int
    trust: bool
    is_same_library: bool = True
    """Whether the file was written under the scikit-learn that is installed."""

    @property
    def _part(self) -> str:
        return f"arrays for {self.name}"

    def require(self, condition: object) -> None:
        require(condition, self._part)

    def floats(self, name: str, *shape: int | None) -> FloatArray:
        return floats(self.read(name), shape, self._part)

    def moderate(self, name: str, *shape: int | None) -> FloatArray:
        """Return numbers that stay finite through a fit, and as float32."""
        values = self.floats(name, *shape)
        self.require(np.all(np.abs(values) < _LARGEST_MODERATE))
        return values

    def positive(self, name: str, *shape: int | None) -> FloatArray:
        values = self.moderate(name, *shape)
        self.require(np.all(values > 0.1 / _LARGEST_MODERATE))
        return values

    def indices(self, name: str, *shape: int | None, below: int = 2**31) -> IntArray:
        return indices(self.read(name), shape, below, self._part)
