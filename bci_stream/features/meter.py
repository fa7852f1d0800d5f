"""Measures of each raw channel's condition, eight times a second."""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.filter_design import band_pass, notch
from bci_stream.kernels import Bound, kernel

SLOW, FAST, RANGE, HELD, LEVEL, HUM, CLIPPED = range(7)
"""The RMS from 1.5 to 30 Hz and from 30 to 90 Hz, both without mains; the raw range; the share of samples that equal
the one before; the last raw value; the RMS of mains; and the share of samples that repeat the lowest or the highest."""
N_MEASURES = 7
BLOCKS_PER_SECOND = 8
_PASS = np.array([[1.0, 0, 0, 1, 0, 0]])
_LOWEST, _HIGHEST, _N_HELD, _N_LOWEST, _N_HIGHEST = 2, 3, 4, 6, 7
_RAW = 2


class _Meter(NamedTuple):
    sections: FloatArray
    """Two notches, then two sections for SLOW and two for FAST."""
    states: FloatArray
    offsets: FloatArray
    """The first sample after a gap, which is subtracted so that the filters do not ring; NaN during a gap."""
    previous: FloatArray
    sums: FloatArray
    """The running block's squares of SLOW, FAST and HUM, its extremes, and how often it held or repeated those."""
    size: int


def _sections(sfreq: float) -> FloatArray:
    notches = [notch(mains, 6, sfreq) if mains + 1 < sfreq / 2 else _PASS for mains in (50, 60)]
    top = min(90, 0.47 * sfreq)
    middle = min(30, 0.6 * top)
    bands = ((min(1.5, middle / 4), middle), (middle, top))
    return np.vstack([*notches, *(band_pass(band, 2, sfreq) for band in bands)])


def block_size(sfreq: float) -> int:
    return max(4, round(sfreq / BLOCKS_PER_SECOND))


class Meter:
    """Block b ends with sample (b + 1) * size - 1. A block with a gap in it is NaN."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self.size = block_size(sfreq)
        self._offsets = np.full(n_channels, np.nan)
        states, previous, sums = np.zeros((6, 2, n_channels)), np.zeros(n_channels), np.zeros((8, n_channels))
        self._measure = Bound(_measure, _Meter(_sections(sfreq), states, self._offsets, previous, sums, self.size))
        self._n_samples = 0
        self.push(np.empty((0, n_channels), np.float32))  # Loads the kernel.

    def restart(self) -> None:
        self._offsets[:] = np.nan

    def push(self, samples: Float32Array) -> FloatArray:
        """The blocks that these C-ordered samples complete: (n_blocks, N_MEASURES, n_channels)."""
        filled = self._n_samples % self.size
        blocks = np.empty(((filled + len(samples)) // self.size, N_MEASURES, len(self._offsets)))
        self._measure(samples, filled, blocks)
        self._n_samples += len(samples)
        return blocks


@kernel
def _measure(meter: _Meter, samples: Float32Array, filled: int, blocks: FloatArray) -> None:
    sections, states, offsets, previous, sums, size = meter
    n_channels = len(offsets)
    signals = np.empty((3, n_channels))
    for row in range(len(samples)):
        block, position = divmod(filled + row, size)
        for channel in range(n_channels):
            value = np.float64(samples[row, channel])
            if not np.isfinite(offsets[channel] + value):
                offsets[channel] = value
                for section in range(len(states)):
                    states[section, 0, channel] = states[section, 1, channel] = 0.0
            if position == 0:
                sums[SLOW, channel] = sums[FAST, channel] = sums[HUM, channel] = sums[_N_HELD, channel] = 0.0
                sums[_LOWEST, channel], sums[_HIGHEST, channel] = np.inf, -np.inf
            lowest, highest = sums[_LOWEST, channel], sums[_HIGHEST, channel]
            sums[_N_LOWEST, channel] = 0.0 if value < lowest else sums[_N_LOWEST, channel] + (value == lowest)
            sums[_N_HIGHEST, channel] = 0.0 if value > highest else sums[_N_HIGHEST, channel] + (value == highest)
            sums[_LOWEST, channel], sums[_HIGHEST, channel] = min(lowest, value), max(highest, value)
            sums[_N_HELD, channel] += value == previous[channel]
            previous[channel] = value
            # The tiny bias keeps a flat channel's state from decaying into slow denormal numbers.
            signals[SLOW, channel] = signals[_RAW, channel] = value - offsets[channel] + 1e-20
        for section in range(len(sections)):
            b0, b1, b2 = sections[section, 0], sections[section, 1], sections[section, 2]
            a1, a2 = sections[section, 4], sections[section, 5]
            band = SLOW if section < 4 else FAST
            for channel in range(n_channels if section == 2 else 0):
                signals[FAST, channel] = signals[SLOW, channel]
                sums[HUM, channel] += (signals[_RAW, channel] - signals[SLOW, channel]) ** 2
            for channel in range(n_channels):
                x = signals[band, channel]
                y = b0 * x + states[section, 0, channel]
                states[section, 0, channel] = b1 * x - a1 * y + states[section, 1, channel]
                states[section, 1, channel] = b2 * x - a2 * y
                signals[band, channel] = y + 1e-20
        for channel in range(n_channels):
            sums[SLOW, channel] += signals[SLOW, channel] ** 2
            sums[FAST, channel] += signals[FAST, channel] ** 2
        for channel in range(n_channels if position == size - 1 else 0):
            is_whole = np.isfinite(sums[SLOW, channel])
            blocks[block, SLOW, channel] = np.sqrt(sums[SLOW, channel] / size)
            blocks[block, FAST, channel] = np.sqrt(sums[FAST, channel] / size)
            blocks[block, RANGE, channel] = sums[_HIGHEST, channel] - sums[_LOWEST, channel] if is_whole else np.nan
            blocks[block, HELD, channel] = sums[_N_HELD, channel] / size if is_whole else np.nan
            blocks[block, LEVEL, channel] = previous[channel]
            blocks[block, HUM, channel] = np.sqrt(sums[HUM, channel] / size)
            blocks[block, CLIPPED, channel] = (sums[_N_LOWEST, channel] + sums[_N_HIGHEST, channel]) / size
