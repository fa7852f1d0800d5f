"""Samples that are read only when they are needed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import FloatArray


@dataclass(frozen=True)
class LazySamples:
    """Samples that stay on disk: `fetch(start, stop)` returns those rows."""

    shape: tuple[int, int]
    fetch: Callable[[int, int], FloatArray]

    def __getitem__(self, rows: slice) -> FloatArray:
        start, stop, _ = rows.indices(self.shape[0])
        return self.fetch(start, stop) if start < stop else np.empty((0, self.shape[1]))

    def __reduce__(self) -> tuple[Callable[[FloatArray], FloatArray], tuple[FloatArray]]:
        """A pickle holds the samples themselves, so that it needs neither the file nor `fetch`."""
        return np.asarray, (np.asarray(self[:]),)
