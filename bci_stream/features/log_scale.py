"""The log-scale diagram of each frame: the mean and the variance of the log leaders at each level.

A leader should pool infinitely many finer levels, but a coarse level has more of them below it than a fine one, which
steepens the diagram. If the coefficients' mean energy grows by 2**eta per level, a leader that pools n levels is too
large by the p-th root of 1 + 2**-eta + ... + 2**(-(n-1) eta). That is the correction for finite resolution of
Leonarduzzi et al. (2017).
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.layout import Layout
from bci_stream.features.levels import Levels
from bci_stream.features.sliding import SlidingSums, block_part, next_slots, sliding_sums, window_sums
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    Lanes,
    double,
    exp2,
    if_less,
    lane_zeros,
    load,
    log2,
    maximum,
    minimum,
    prefetch,
    single,
    store,
)

COUNT, ENERGY, MEAN, VARIANCE = range(4)
_N_MOMENTS = 4
# No signal that scales comes near this bound on 2**-eta, which keeps the correction finite.
_LARGEST_RATIO = 16.0


class _Leaders(NamedTuple):
    lengths: IntArray
    """How many leaders of each level lie inside the window."""
    energies: FloatArray
    logs: FloatArray
    usable: FloatArray


class _Correction(NamedTuple):
    p: float
    integration: float
    n_finer: int
    """How many levels are pooled below the first that is fitted."""
    slope_weights: FloatArray
    corrections: FloatArray
    shifts: FloatArray


class LogScaleDiagram:
    """Each level counts every usable leader that lies inside the window, so a fine level has more than a coarse one.

    Attributes:
        moments: `(n_groups, frames, n_levels, 4, LANES)`: the COUNT of leaders, their coefficients' mean ENERGY, and
            the MEAN and VARIANCE of log2 leader.
        corrections: `(n_groups, frames, n_levels, LANES)`: what is to be taken off log2 leader.
        shifts: `(n_groups, frames, LANES)`: the slope of the corrections, which is to be taken off every exponent.
    """

    def __init__(
        self, layout: Layout, levels: Levels, energies: FloatArray, logs: FloatArray, usable: FloatArray
    ) -> None:
        shape = layout.n_groups, layout.batch, len(levels.fitted)
        self.moments: FloatArray = lane_zeros((*shape, _N_MOMENTS), np.float64)
        self.corrections: Float32Array = lane_zeros(shape, np.float32)
        self.shifts: Float32Array = lane_zeros(shape[:2], np.float32)
        lengths = np.array([levels.window - levels.support(level) + 1 for level in levels.fitted])
        # Each level has sums of its own, and they all get the room that the finest needs.
        sliding = sliding_sums(layout, layout.n_groups * len(lengths), _N_MOMENTS, int(lengths[0]), np.float64)
        correction = _Correction(
            p=levels.settings.p,
            integration=levels.settings.integration,
            n_finer=len(levels.pooled) - len(levels.fitted),
            slope_weights=levels.slope_weights,
            corrections=self.corrections,
            shifts=self.shifts,
        )
        self.push = Bound(_push, _Leaders(lengths, energies, logs, usable), sliding, correction, self.moments)
        """Takes the number of the first hop, and how many hops there are."""


@inline
def unless_flat(moments: FloatArray, group: int, frame: int, value: Lanes, otherwise: float) -> Lanes:
    """`value`, except for the channels that have stood still so long that the coarsest level has no usable leader."""
    count = load(moments, (group, frame, moments.shape[2] - 1, COUNT))
    return if_less(single(count), 0.5, otherwise, value)


@kernel
def _push(
    leaders: _Leaders, sliding: SlidingSums, correction: _Correction, moments: FloatArray, step: int, n_hops: int
) -> None:
    blocks, sums, _, hop, n_channels = sliding
    for group in range(moments.shape[0]):
        for frame in range(n_hops):
            for level in range(len(leaders.lengths)):
                own = SlidingSums(blocks, sums, leaders.lengths[level], hop, n_channels)
                _sum_level(leaders, own, group, level, frame * hop, step + frame)
                count = load(sums, (COUNT,))
                share = 1.0 / maximum(count, 1.0)
                mean = share * load(sums, (MEAN,))
                store(moments, (group, frame, level, COUNT), count)
                store(moments, (group, frame, level, ENERGY), share * load(sums, (ENERGY,)))
                store(moments, (group, frame, level, MEAN), mean)
                store(moments, (group, frame, level, VARIANCE), share * load(sums, (VARIANCE,)) - mean * mean)
            if correction.p < np.inf:
                _correct(correction, moments, group, frame)


@inline
def _sum_level(leaders: _Leaders, sliding: SlidingSums, group: int, level: int, start: int, step: int) -> None:
    """Take in a hop of one level, from row `start` on, and leave the window's sums in `sliding.sums`."""
    lengths, energies, logs, usable = leaders
    blocks, _, length, hop, _ = sliding
    place = group * len(lengths) + level
    for wanted in next_slots(sliding, step)[:2]:
        for term in range(_N_MOMENTS):
            prefetch(blocks, (place, wanted, term))
    for part in range(2):
        source, slot, first, end = block_part(part, step, length, hop)
        count = energy = single(0.0)
        total = load(blocks, (place, source, MEAN))
        squares = load(blocks, (place, source, VARIANCE))
        for row in range(start + first, start + end):
            weight = load(usable, (group, level, row))
            logarithm = double(weight * load(logs, (group, level, row)))
            count += weight
            energy += weight * load(energies, (group, level, row))
            total += logarithm
            squares += logarithm * logarithm
        store(blocks, (place, slot, COUNT), load(blocks, (place, source, COUNT)) + count)
        store(blocks, (place, slot, ENERGY), load(blocks, (place, source, ENERGY)) + energy)
        store(blocks, (place, slot, MEAN), total)
        store(blocks, (place, slot, VARIANCE), squares)
    window_sums(sliding, place, step)


@inline
def _correct(correction: _Correction, moments: FloatArray, group: int, frame: int) -> None:
    p, integration, n_finer, slope_weights, corrections, shifts = correction
    eta = single(p * integration)
    for level in range(len(slope_weights)):
        eta += slope_weights[level] * log2(load(moments, (group, frame, level, ENERGY)))
    ratio = unless_flat(moments, group, frame, minimum(exp2(0.0 - eta), _LARGEST_RATIO), 0.0)

    series = shift = single(0.0)
    for level in range(-n_finer, len(slope_weights)):
        series = 1.0 + ratio * series
        if level >= 0:
            excess = log2(series) * (1 / p)
            store(corrections, (group, frame, level), excess)
            shift += slope_weights[level] * excess
    store(shifts, (group, frame), shift)
