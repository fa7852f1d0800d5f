"""Hjorth's (1970) mobility and complexity, from the variances of a window and of its first two differences.

The mobility is the deviation of the first difference over that of the signal, in radians per sample. The complexity is
the mobility of the first difference over that of the signal, and is 1 for a sine.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.features.family import Setup
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import Lanes, lane_zeros, load, maximum, put, sqrt, store

_N_ORDERS = 3
_SUM, _SQUARES = range(2)
_LEAST_VARIANCE = 1e-16  # In µV². It keeps a flat channel's ratios finite.


class _Differences(NamedTuple):
    previous: FloatArray
    """(n_groups, _N_ORDERS, LANES): the last sample of the signal and of each difference."""
    latest: FloatArray
    """(hop, LANES): one hop of the order that is being summed."""


class Hjorth:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        self.names = layout.names("hjorth", ["mobility", "complexity"])
        self.sets = {"hjorth": range(len(self.names))}
        self.window = layout.samples(setup.config.window)
        if self.window <= _N_ORDERS:
            raise BciStreamError(f"Hjorth's parameters need a window of more than {_N_ORDERS} samples.")
        differences = _Differences(
            previous=lane_zeros((layout.n_groups, _N_ORDERS), np.float64),
            latest=lane_zeros((layout.hop,), np.float64),
        )
        sliding = sliding_sums(layout, layout.n_groups * _N_ORDERS, 2, self.window, np.float64)
        self._push = Bound(_push, differences, sliding)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(signal, step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(
    differences: _Differences, sliding: SlidingSums, signal: FloatArray, step: int, out: Float32Array, column: int
) -> None:
    n_channels = sliding.n_channels
    for group in range(len(signal)):
        for frame in range(len(out)):
            for row in range(sliding.hop):
                store(differences.latest, (row,), load(signal, (group, frame * sliding.hop + row)))
            activity = _variance(differences, sliding, group, 0, step + frame)
            slope = _variance(differences, sliding, group, 1, step + frame)
            curvature = _variance(differences, sliding, group, 2, step + frame)
            put(out, frame, column, n_channels, group, sqrt(slope / activity))
            put(out, frame, column + n_channels, n_channels, group, sqrt(curvature * activity) / slope)


@inline
def _variance(differences: _Differences, sliding: SlidingSums, group: int, order: int, step: int) -> Lanes:
    """Take in the hop in `latest`, leave its differences there, and return the variance over the window.

    Each order of difference has one value fewer inside the window.
    """
    previous, latest = differences
    blocks, sums, window, hop, n_channels = sliding
    length = window - order
    place = group * _N_ORDERS + order
    before = load(previous, (group, order))
    for part in range(2):
        source, slot, first, end = block_part(part, step, length, hop)
        total = load(blocks, (place, source, _SUM))
        squares = load(blocks, (place, source, _SQUARES))
        for row in range(first, end):
            value = load(latest, (row,))
            total += value
            squares += value * value
            store(latest, (row,), value - before)
            before = value
        store(blocks, (place, slot, _SUM), total)
        store(blocks, (place, slot, _SQUARES), squares)
    store(previous, (group, order), before)
    window_sums(SlidingSums(blocks, sums, length, hop, n_channels), place, step)
    mean = load(sums, (_SUM,)) * (1 / length)
    return maximum(load(sums, (_SQUARES,)) * (1 / length) - mean * mean, _LEAST_VARIANCE)
