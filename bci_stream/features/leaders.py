"""Wavelet p-leaders at every sample, aligned across levels (Jaffard et al. 2016, Leonarduzzi et al. 2016).

The *energy* of a coefficient is its magnitude to the power p. A level's *pool* is its own energy plus the mean of its
two children's pools, and a leader is the p-th root of the pools of one or three intervals. For p = inf, the largest
takes the place of each sum.

Fractional integration of order g multiplies level j by 2**(g j). Here the children are divided by 2**g instead. That
gives the same leaders with the integration taken off again, so they are in microvolts and their slope is the signal's.

A channel stands still when its amplifier clips, or when a sender or the decoder bridges lost samples. Its leaders
there are far too small, and a few of them would set the width of a whole window's spectrum. So they are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.layout import Layout
from bci_stream.features.levels import Levels
from bci_stream.features.log_scale import LogScaleDiagram
from bci_stream.features.wavelet import WaveletTransform, ring_bounds, wavelet_taps
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    Lanes,
    absolute,
    exp2,
    if_equal,
    if_less,
    lane_zeros,
    load,
    log2,
    maximum,
    minimum,
    single,
    store,
)

# A coarse converter repeats a value this often by chance. Runs that are shorter than the finest fitted level's
# interval are harmless as well.
_LEAST_REPEATS = 4
# In microvolts. Between these, a flat channel stays finite and sums of powers ±4 fit float32.
FLOOR = 2.0**-24
CEILING = 2.0**24
_LOG_CEILING = math.log2(CEILING)
# Levels take turns every so many samples, which keeps their rings small enough for the cache.
_STRIDE = 16


class _Watch(NamedTuple):
    least_repeats: int
    reach: int
    """For how many samples after a run the finest fitted leader still holds `least_repeats` of it."""
    lags: IntArray
    """Per level: how long ago the finest leader ended that has the same centre as its newest one."""
    previous: FloatArray
    repeats: FloatArray
    remaining: FloatArray
    """A ring of how much of the reach was left at each of the recent samples."""
    usable: FloatArray


class Stillness:
    """After a push, `usable` is 1 where a level's newest leader counts, else 0: (n_groups, n_levels, rows, LANES).

    All levels leave out the same instants, so that their means still describe the same stretch of signal.
    """

    def __init__(self, layout: Layout, levels: Levels) -> None:
        supports = np.array([levels.support(level) for level in levels.fitted])
        lags = (supports - supports[0]) // 2
        least_repeats = max(_LEAST_REPEATS, 2**levels.fitted.start)
        self.usable: Float32Array = lane_zeros((layout.n_groups, len(lags), layout.n_rows), np.float32)
        self.usable[:] = 1
        watch = _Watch(
            least_repeats=least_repeats,
            reach=max(1, int(supports[0]) - least_repeats),
            lags=lags,
            previous=lane_zeros((layout.n_groups,), np.float64),
            repeats=lane_zeros((layout.n_groups,), np.float32),
            remaining=lane_zeros((layout.n_groups, 1 << int(lags[-1]).bit_length()), np.float32),
            usable=self.usable,
        )
        self.push = Bound(_watch, watch)
        """Takes the signal before any filter, its number of rows, and the index of its first sample."""


@kernel
def _watch(watch: _Watch, signal: FloatArray, n_rows: int, first_sample: int) -> None:
    least_repeats, reach, lags, previous, repeats, remaining, usable = watch
    mask = remaining.shape[1] - 1
    for group in range(signal.shape[0]):
        before = load(previous, (group,))
        count = load(repeats, (group,))
        left = load(remaining, (group, (first_sample - 1) & mask))
        for row in range(n_rows):
            now = first_sample + row
            sample = load(signal, (group, row))
            count = if_equal(single(sample - before), 0.0, count + 1.0, 0.0)
            left = if_less(count, least_repeats, maximum(left - 1.0, 0.0), reach)
            before = sample
            store(remaining, (group, now & mask), left)
            for level in range(len(lags)):
                then = load(remaining, (group, (now - lags[level]) & mask))
                store(usable, (group, level, row), if_less(then, 0.5, 1.0, 0.0))
        store(previous, (group,), before)
        store(repeats, (group,), count)


class _Tree(NamedTuple):
    p: float
    share: float
    """What the integration leaves of a child's pool."""
    gains: FloatArray
    """Per pooled level, as are the next three."""
    child_delays: IntArray
    """How long before a coefficient its later child ends."""
    steps: IntArray
    """How far the neighbouring intervals lie, or 0 without them."""
    bounds: IntArray
    pools: FloatArray
    """Rings, packed by `bounds`."""
    energies: FloatArray
    newest: FloatArray
    """log2 of the leaders that end at each sample, for the fitted levels alone, like `energies`."""


class _Alignment(NamedTuple):
    delays: IntArray
    """Per fitted level: how much later the coarsest leader ends that has the same centre."""
    bounds: IntArray
    rings: FloatArray
    newest: FloatArray
    logs: FloatArray


class Leaders:
    """After a push, `logs` (base 2) is (n_groups, n_levels, rows, LANES), for the fitted levels.

    All levels of a row are centred on one instant, and rest on the last `support` samples. `usable[:, -1]` says which
    rows count. `diagram` has the correction for finite resolution, which is known only once a frame is complete.
    """

    def __init__(self, layout: Layout, levels: Levels, gains: FloatArray) -> None:
        """`gains` has a factor for the coefficients of each pooled level."""
        self.levels = levels
        self.window = levels.window
        self.length = levels.length
        self.support = levels.support(levels.fitted[-1])
        self._hop = layout.hop
        self._is_plain = levels.settings.is_plain
        self._stillness = Stillness(layout, levels)
        self.usable = self._stillness.usable

        taps = wavelet_taps(levels.settings.name)
        if not self._is_plain:
            # Some wavelets' published taps do not add up to 0, and would let an amplifier's offset through.
            taps[1] -= taps[1].mean()
        self._transform = WaveletTransform(layout, taps, levels.fitted[-1])
        tree = _new_tree(layout, levels, taps.shape[1], gains)
        self._pool = Bound(_pool, tree)

        self.logs: Float32Array = lane_zeros(tree.newest.shape[:-1], np.float32)
        delays = [(self.support - levels.support(level)) // 2 for level in levels.fitted]
        bounds = ring_bounds(delays)
        rings = lane_zeros((layout.n_groups, int(bounds[-1])), np.float32)
        self._align = Bound(_align, _Alignment(np.array(delays), bounds, rings, tree.newest, self.logs))
        self.diagram = LogScaleDiagram(layout, levels, tree.energies, tree.newest, self.usable)

    def push(self, signal: FloatArray, unfiltered: FloatArray, step: int, n_hops: int) -> None:
        """Take in `n_hops` hops, the first being hop number `step`."""
        n_rows = n_hops * self._hop
        first_sample = step * self._hop
        if not self._is_plain:
            self._stillness.push(unfiltered, n_rows, first_sample)
        details = self._transform.push(signal, n_rows, first_sample)
        self._pool(details, n_rows, first_sample)
        self._align(n_rows, first_sample)
        self.diagram.push(step, n_hops)


def _new_tree(layout: Layout, levels: Levels, n_taps: int, gains: FloatArray) -> _Tree:
    settings = levels.settings
    intervals = 2 ** np.array(levels.pooled)
    steps = intervals * (settings.intervals // 2)
    # A level's ring serves its own neighbours, and the two children of each pool above it.
    reaches = np.maximum(2 * steps, n_taps * intervals // 2) + _STRIDE
    bounds = ring_bounds(reaches.tolist())
    shape = layout.n_groups, len(levels.fitted), layout.n_rows
    return _Tree(
        p=settings.p,
        share=2 ** -(settings.integration * (1.0 if math.isinf(settings.p) else settings.p)),
        gains=gains,
        child_delays=(n_taps - 2) * intervals // 4,
        steps=steps,
        bounds=bounds,
        pools=lane_zeros((layout.n_groups, int(bounds[-1])), np.float32),
        energies=lane_zeros(shape, np.float32),
        newest=lane_zeros(shape, np.float32),
    )


@inline
def _energy(magnitude: Lanes, p: float) -> Lanes:
    if p == 2:
        return magnitude * magnitude
    return magnitude if p == np.inf else exp2(log2(magnitude) * p)


@inline
def _joined(first: Lanes, second: Lanes, p: float) -> Lanes:
    return maximum(first, second) if p == np.inf else first + second


@kernel
def _pool(tree: _Tree, details: FloatArray, n_rows: int, first_sample: int) -> None:
    # With the usual p as a constant, the compiler leaves the other cases out of the loop.
    if tree.p == 2:
        _pool_with(2.0, tree, details, n_rows, first_sample)
    else:
        _pool_with(tree.p, tree, details, n_rows, first_sample)


@inline
def _pool_with(p: float, tree: _Tree, details: FloatArray, n_rows: int, first_sample: int) -> None:
    _, share, gains, child_delays, steps, bounds, pools, energies, newest = tree
    n_pooled = len(gains)
    n_skipped = details.shape[1] - n_pooled
    n_finer = n_pooled - newest.shape[1]
    child_weight = share if p == np.inf else share / 2
    root = 1.0 if p == np.inf else 1 / p
    for group in range(details.shape[0]):
        for turn in range(-(-n_rows // _STRIDE) * n_pooled):
            stride, index = divmod(turn, n_pooled)
            base = bounds[index]
            mask = bounds[index + 1] - base - 1
            child_base = bounds[max(index - 1, 0)]
            child_mask = base - child_base - 1
            gain = single(gains[index])
            child_delay = child_delays[index]
            step = steps[index]
            for row in range(stride * _STRIDE, min((stride + 1) * _STRIDE, n_rows)):
                now = first_sample + row
                magnitude = gain * absolute(single(load(details, (group, n_skipped + index, row))))
                pool = energy = _energy(minimum(maximum(magnitude, FLOOR), CEILING), p)
                if index > 0:
                    later = now - child_delay
                    earlier = later - (1 << (n_skipped + index))
                    first_child = load(pools, (group, child_base + (earlier & child_mask)))
                    second_child = load(pools, (group, child_base + (later & child_mask)))
                    pool = _joined(energy, child_weight * _joined(first_child, second_child, p), p)
                store(pools, (group, base + (now & mask)), pool)
                if index < n_finer:
                    continue

                if step:
                    for neighbour in (now - step, now - 2 * step):
                        pool = _joined(pool, load(pools, (group, base + (neighbour & mask))), p)
                store(energies, (group, index - n_finer, row), energy)
                store(newest, (group, index - n_finer, row), minimum(log2(pool) * root, _LOG_CEILING))


@kernel
def _align(alignment: _Alignment, n_rows: int, first_sample: int) -> None:
    delays, bounds, rings, newest, logs = alignment
    for group in range(newest.shape[0]):
        for level in range(len(delays)):
            base = bounds[level]
            mask = bounds[level + 1] - base - 1
            delay = delays[level]
            for row in range(n_rows):
                now = first_sample + row
                store(rings, (group, base + (now & mask)), load(newest, (group, level, row)))
                store(logs, (group, level, row), load(rings, (group, base + ((now - delay) & mask))))
