"""Measures of each raw channel's condition, eight times a second."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.filters import BIAS, band_sections, notch_section
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    double,
    if_equal,
    if_less,
    lane_zeros,
    load,
    maximum,
    minimum,
    n_groups,
    store,
)

SLOW, FAST, RANGE, HELD, LEVEL, HUM, CLIPPED = range(7)
"""The RMS from 1.5 to 30 Hz and from 30 to 90 Hz, both without mains; the raw range; the share of samples that equal
the one before; the last raw value; the RMS of mains; and the share of samples that repeat the lowest or the highest."""
N_MEASURES = 7
BLOCKS_PER_SECOND = 8
_PASS = np.array([[1.0, 0, 0, 1, 0, 0]])
_HUM, _N_HELD, _LOWEST, _HIGHEST, _N_LOWEST, _N_HIGHEST, _PREVIOUS = range(2, 9)


class _Meter(NamedTuple):
    sections: FloatArray
    """Two notches, then two sections for SLOW and two for FAST."""
    states: FloatArray
    offsets: FloatArray
    """The first sample after a gap, which is subtracted so that the filters do not ring; NaN during a gap."""
    sums: FloatArray
    """The running block's squares of SLOW, FAST and HUM, its extremes, and how often it held or repeated those."""
    padded: Float32Array
    """One sample, in whole LANES."""
    size: int


def _sections(sfreq: float) -> FloatArray:
    notches = [notch_section(mains, 6, sfreq) if mains + 1 < sfreq / 2 else _PASS for mains in (50, 60)]
    top = min(90, 0.47 * sfreq)
    middle = min(30, 0.6 * top)
    bands = ((min(1.5, middle / 4), middle), (middle, top))
    return np.vstack([*notches, *(band_sections(band, 2, sfreq) for band in bands)])


def block_size(sfreq: float) -> int:
    return max(4, round(sfreq / BLOCKS_PER_SECOND))


class Meter:
    """Block b ends with sample (b + 1) * size - 1. A block with a gap in it is NaN."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self.size = block_size(sfreq)
        groups = n_groups(n_channels)
        states, self._offsets, sums = (lane_zeros((groups, *shape), np.float64) for shape in ((6, 2), (), (9,)))
        padded = np.zeros(groups * LANES, np.float32)
        self._measure = Bound(_measure, _Meter(_sections(sfreq), states, self._offsets, sums, padded, self.size))
        self.restart()
        self._n_samples = 0
        self.push(np.empty((0, n_channels), np.float32))  # Loads the kernel.

    def restart(self) -> None:
        self._offsets[:] = np.nan

    def push(self, samples: Float32Array) -> FloatArray:
        """The blocks that these C-ordered samples complete: (n_blocks, N_MEASURES, n_channels)."""
        filled = self._n_samples % self.size
        blocks = np.empty(((filled + len(samples)) // self.size, N_MEASURES, samples.shape[1]))
        self._measure(samples, filled, blocks)
        self._n_samples += len(samples)
        return blocks


@kernel
def _measure(meter: _Meter, samples: Float32Array, filled: int, blocks: FloatArray) -> None:
    sections, states, offsets, sums, padded, size = meter
    for row in range(len(samples)):
        block, position = divmod(filled + row, size)
        for channel in range(samples.shape[1]):
            padded[channel] = samples[row, channel]
        for group in range(len(offsets)):
            value = double(load(padded, (group * LANES,)))
            own = sums[group]
            if position == 0:
                for total in range(_LOWEST):
                    store(own, (total,), 0.0)
                store(own, (_LOWEST,), np.inf)
                store(own, (_HIGHEST,), -np.inf)
            _count(own, value)

            offset = load(offsets, (group,))
            magnitude = absolute(offset + value)  # Not finite at a gap and after it, where the filters start anew.
            offset = if_less(magnitude, np.inf, offset, value)
            store(offsets, (group,), offset)
            slow = signal = notched = raw = value - offset + BIAS
            for section in range(len(sections)):
                if section == 4:
                    slow = signal
                    signal = notched
                first = if_less(magnitude, np.inf, load(states, (group, section, 0)), 0.0)
                second = if_less(magnitude, np.inf, load(states, (group, section, 1)), 0.0)
                weights = sections[section]
                output = weights[0] * signal + first
                store(states, (group, section, 0), weights[1] * signal - weights[4] * output + second)
                store(states, (group, section, 1), weights[2] * signal - weights[5] * output)
                signal = output + BIAS
                if section == 1:
                    notched = signal
            store(own, (SLOW,), load(own, (SLOW,)) + slow * slow)
            store(own, (FAST,), load(own, (FAST,)) + signal * signal)
            store(own, (_HUM,), load(own, (_HUM,)) + (raw - notched) * (raw - notched))
        for channel in range(samples.shape[1] if position == size - 1 else 0):
            group, at = divmod(channel, LANES)
            is_whole = math.isfinite(sums[group, SLOW, at])
            blocks[block, SLOW, channel] = math.sqrt(sums[group, SLOW, at] / size)
            blocks[block, FAST, channel] = math.sqrt(sums[group, FAST, at] / size)
            blocks[block, RANGE, channel] = sums[group, _HIGHEST, at] - sums[group, _LOWEST, at] if is_whole else np.nan
            blocks[block, HELD, channel] = sums[group, _N_HELD, at] / size if is_whole else np.nan
            blocks[block, LEVEL, channel] = sums[group, _PREVIOUS, at]
            blocks[block, HUM, channel] = math.sqrt(sums[group, _HUM, at] / size)
            blocks[block, CLIPPED, channel] = (sums[group, _N_LOWEST, at] + sums[group, _N_HIGHEST, at]) / size


@inline
def _count(sums: FloatArray, value: Lanes) -> None:
    lowest = load(sums, (_LOWEST,))
    highest = load(sums, (_HIGHEST,))
    n_lowest = load(sums, (_N_LOWEST,)) + if_equal(value, lowest, 1.0, 0.0)
    n_highest = load(sums, (_N_HIGHEST,)) + if_equal(value, highest, 1.0, 0.0)
    store(sums, (_N_LOWEST,), if_less(value, lowest, 0.0, n_lowest))
    store(sums, (_N_HIGHEST,), if_less(highest, value, 0.0, n_highest))
    store(sums, (_LOWEST,), minimum(value, lowest))
    store(sums, (_HIGHEST,), maximum(value, highest))
    store(sums, (_N_HELD,), load(sums, (_N_HELD,)) + if_equal(value, load(sums, (_PREVIOUS,)), 1.0, 0.0))
    store(sums, (_PREVIOUS,), value)
