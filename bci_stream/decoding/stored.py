"""What a part of a model reads itself from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding import checks
from bci_stream.features.extractor import FeatureExtractor

Entries = Mapping[str, Any]
"""What a part stores, by name: arrays or numbers, or bytes under a name with a dot. None is left out."""
_LARGEST = 1e12


@dataclass(frozen=True)
class Stored:
    """One part's entries in a model file. Kernels check no bounds, so arrays come only with their shape checked.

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
        checks.require(condition, self._part)

    def floats(self, name: str, *shape: int | None) -> FloatArray:
        return checks.floats(self.read(name), shape, self._part)

    def moderate(self, name: str, *shape: int | None) -> FloatArray:
        """Numbers that stay finite through a fit, and as float32."""
        values = self.floats(name, *shape)
        self.require(np.all(np.abs(values) < _LARGEST))
        return values

    def positive(self, name: str, *shape: int | None) -> FloatArray:
        values = self.moderate(name, *shape)
        self.require(np.all(values > 0.1 / _LARGEST))
        return values

    def indices(self, name: str, *shape: int | None, below: int = 2**31) -> IntArray:
        return checks.indices(self.read(name), shape, below, self._part)
