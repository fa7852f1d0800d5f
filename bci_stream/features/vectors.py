"""The feature vectors that Brodu takes from a spectrum, the same for both spectra."""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.features.family import Setup

M_NAMES = ("left92", "left96", "peak", "right96", "right92")
M_HEIGHTS = (0.92, 0.96)
"""The fractions of the maximum at which M reads h, on each side of the peak."""


class Vectors(NamedTuple):
    """What a spectrum's family writes: M (5 values), or its peak alone (1), or neither (0); then S at these h."""

    n_around_peak: int
    sampled: FloatArray


def choose_vectors(family: str, letter: str, setup: Setup) -> tuple[Vectors, list[str], dict[str, range]]:
    """The vectors that the config asks for, with the family's `names` and `sets`."""
    n_channels = setup.layout.n_channels
    wanted = {vector for vector in "MPS" if letter + vector in setup.config.features}
    peak_alone = ("peak",) if "P" in wanted else ()
    around_peak = M_NAMES if "M" in wanted else peak_alone
    sampled = np.linspace(*setup.config.spectrum.range, setup.config.spectrum.points if "S" in wanted else 0)
    whats = [*around_peak, *(f"h={h:.4f}" for h in sampled)]
    peak = len(around_peak) // 2
    spans = {"M": (0, len(around_peak)), "P": (peak, peak + 1), "S": (len(around_peak), len(whats))}
    sets = {letter + vector: range(spans[vector][0] * n_channels, spans[vector][1] * n_channels) for vector in wanted}
    return Vectors(len(around_peak), sampled), setup.layout.names(family, whats), sets
