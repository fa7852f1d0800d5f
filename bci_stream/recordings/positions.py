"""Where electrodes lie on a map of the head, by MNE's spherical 10-05 montage."""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals.channels import channel_key


@cache
def _known() -> dict[str, FloatArray]:
    places = {}
    for name, (x, y, z) in mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"].items():
        radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
        angle = np.arctan2(y, x)
        places[name.casefold()] = radius * np.array([np.cos(angle), np.sin(angle)])
    return places


def head_positions(ch_names: Sequence[str]) -> FloatArray:
    """(n_channels, 2): x to the right and y to the nose, with the ears at 1. NaN where a name tells nothing.

    A bipolar pair lies at its middle. Of channels at one place, only the first is placed.
    """
    known, positions, taken = _known(), np.full((len(ch_names), 2), np.nan), set()
    for position, name in zip(positions, ch_names, strict=True):
        ends = channel_key(name).split("-")
        if len(ends) <= 2 and all(end in known for end in ends):
            place = np.array([known[end] for end in ends]).mean(axis=0)
            if (rounded := (round(place[0], 3), round(place[1], 3))) not in taken:
                taken.add(rounded)
                position[:] = place
    return positions
