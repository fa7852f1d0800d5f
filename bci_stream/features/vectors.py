"""The feature vectors that Brodu takes from a spectrum, the same for both spectra."""

from collections.abc import Collection

import numpy as np

from bci_stream.config import Spectrum

M_NAMES = ("left92", "left96", "peak", "right96", "right92")
M_HEIGHTS = (0.92, 0.96)
"""The fractions of the maximum at which M reads h, on each side of the peak."""


class Vectors:
    """What a spectrum's family writes: M (5 values), or its peak alone (1), or neither (0); then S."""

    def __init__(self, letter: str, features: Collection[str], settings: Spectrum) -> None:
        around_peak = M_NAMES if f"{letter}M" in features else ("peak",) * (f"{letter}P" in features)
        self.n_around_peak = len(around_peak)
        self.sampled = np.linspace(*settings.range, settings.points if f"{letter}S" in features else 0)
        self.whats = [*around_peak, *(f"h={h:.4f}" for h in self.sampled)]


def in_vector(vector: str, what: str) -> bool:
    """Whether a feature called `what` belongs to vector M, S or P."""
    return {"M": what in M_NAMES, "P": what == "peak", "S": what.startswith("h=")}[vector]
