"""Wavelet leaders at every sample, aligned across levels."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Wavelet
from bci_stream.errors import BciStreamError
from bci_stream.features.layout import Layout
from bci_stream.features.wavelet import WaveletTransform, ring_bounds, wavelet_taps
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import absolute, lane_zeros, load, log2, maximum, minimum, single, store

# In microvolts. Between these, a flat channel stays finite and sums of powers ±4 fit float32.
FLOOR, CEILING = 2.0**-24, 2.0**24
# Levels take turns every so many samples, which keeps their rings small enough for the cache.
_STRIDE = 16


def scaling_levels(settings: Wavelet, sfreq: float) -> range:
    """The levels in use. Level j covers sfreq / 2**(j+1) to sfreq / 2**j hertz."""
    if settings.band is None:
        return range(settings.levels[0], settings.levels[1] + 1)
    low, high = settings.band
    levels = range(max(1, round(math.log2(sfreq / high))), round(math.log2(sfreq / low)))
    if len(levels) < 2:
        raise BciStreamError(
            f"At {sfreq:g} Hz the wavelet band {low:g}-{high:g} Hz holds fewer than two octaves. Widen it."
        )
    return levels


class _Tree(NamedTuple):
    plan: IntArray
    """Per level: the delay that centres it, the step to its neighbours, and the delay of its later child."""
    bounds: IntArray
    rings: FloatArray
    values: FloatArray
    logs: FloatArray


class Leaders:
    """After a push, `values` and `logs` (base 2) are (n_groups, n_levels, rows, LANES).

    All levels of a row are centred on one instant, and rest on the last `support` samples.
    """

    def __init__(self, layout: Layout, settings: Wavelet, window: int) -> None:
        taps = wavelet_taps(settings.name)
        self.levels = scaling_levels(settings, layout.sfreq)
        n_taps, top = taps.shape[1], self.levels[-1]
        sides = settings.intervals // 2
        supports = [(n_taps - 1) * (2**level - 1) + 1 + 2 * sides * 2**level for level in self.levels]
        self.support: int = supports[-1]
        self.window = window
        if window <= self.support:
            raise BciStreamError(
                f"Level {top} of {settings.name} spans {self.support / layout.sfreq:.3g} s at {layout.sfreq:g} Hz, "
                f"but the window is {window / layout.sfreq:.3g} s. Lengthen the window or use fewer levels."
            )
        plan = [
            ((self.support - support) // 2, sides * 2**level, (n_taps - 2) * 2**level // 4)
            for level, support in zip(self.levels, supports, strict=True)
        ]
        # A level's ring serves its own aligned output, and the two children of each leader above it.
        reaches = [
            max(delay + 2 * step, n_taps * 2**level // 2)
            for level, (delay, step, _) in zip(self.levels, plan, strict=True)
        ]
        bounds = ring_bounds([reach + _STRIDE for reach in reaches])
        rings = lane_zeros((layout.n_groups, int(bounds[-1])), np.float32)
        rings[:] = FLOOR
        self._transform = WaveletTransform(layout, taps, top)
        self.values: Float32Array = lane_zeros((layout.n_groups, len(self.levels), layout.n_rows), np.float32)
        self.logs: Float32Array = lane_zeros(self.values.shape[:-1], np.float32)
        tree = _Tree(np.array(plan), bounds, rings, self.values, self.logs)
        self._leaders = Bound(_leaders, tree)

    @property
    def length(self) -> int:
        """How many rows of leaders lie wholly inside the window."""
        return self.window - self.support + 1

    @property
    def slope_weights(self) -> FloatArray:
        """The least-squares slope over levels is the sum of these times the values."""
        centred = np.array(self.levels) - np.mean(self.levels)
        return np.asarray(centred / np.sum(centred**2))

    def push(self, signal: FloatArray, n_rows: int, first_sample: int) -> None:
        details = self._transform.push(signal, n_rows, first_sample)
        self._leaders(details, n_rows, first_sample)


@kernel
def _leaders(tree: _Tree, details: FloatArray, n_rows: int, first_sample: int) -> None:
    """A leader is the largest of its own |coefficient| and its two children's leaders."""
    plan, bounds, rings, values, logs = tree
    skipped = details.shape[1] - len(plan)
    for group in range(details.shape[0]):
        for turn in range(-(-n_rows // _STRIDE) * len(plan)):
            stride, index = divmod(turn, len(plan))
            delay, step, child_delay = plan[index, 0], plan[index, 1], plan[index, 2]
            base, child_base = bounds[index], bounds[max(index - 1, 0)]
            mask, child_mask = bounds[index + 1] - base - 1, base - child_base - 1
            for row in range(stride * _STRIDE, min((stride + 1) * _STRIDE, n_rows)):
                now = first_sample + row
                magnitude = absolute(load(details, (group, skipped + index, row)))
                leader = single(minimum(maximum(magnitude, FLOOR), CEILING))
                if index > 0:
                    for child in (now - child_delay, now - child_delay - (1 << (skipped + index))):
                        leader = maximum(leader, load(rings, (group, child_base + (child & child_mask))))
                store(rings, (group, base + (now & mask)), leader)

                aligned = load(rings, (group, base + ((now - delay) & mask)))
                if step:
                    for neighbour in (now - delay - step, now - delay - 2 * step):
                        aligned = maximum(aligned, load(rings, (group, base + (neighbour & mask))))
                store(values, (group, index, row), aligned)
                store(logs, (group, index, row), log2(aligned))
