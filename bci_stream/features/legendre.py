"""The Legendre spectrum of the leaders' moments (Brodu 2008, section III-B).

zeta(q) is the slope over levels of log2 mean(leader**q), and D(h) = min over q of q h - zeta(q) + 1.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.family import Setup
from bci_stream.features.sliding import SlidingSums, block_part, next_slots, sliding_sums, window_sums
from bci_stream.features.vectors import M_HEIGHTS, Vectors, choose_vectors
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    Lanes,
    absolute,
    all_less,
    exp2,
    if_less,
    lane_zeros,
    load,
    log2,
    maximum,
    minimum,
    prefetch,
    put,
    single,
    store,
)

_HALF = 32
_N_Q = 2 * _HALF
Q = np.concatenate([np.arange(1, _HALF + 1), -np.arange(1, _HALF + 1)]).astype(np.float32) / 8
"""1/8 to 4, then -1/8 to -4. Even steps turn the powers into repeated multiplication."""
_INVERSE_Q = 1 / Q
# Two exponents that differ by less than this are the same to the precision of float32.
_CLOSE = 2e-6
# Stands for the sum of no leaders at all, so that a flat channel's slopes are 0.
_TINY = 2.0**-120


class _Moments(NamedTuple):
    logs: FloatArray
    usable: FloatArray
    levels: IntArray
    """The positions of the levels that have a weight in the slope. With equal weights, the middle one has none."""
    slope_weights: FloatArray
    shifts: FloatArray
    roots: FloatArray
    inverses: FloatArray
    """One over the sums of the first level."""
    products: FloatArray
    """q h, for each h of the S vector and each q."""
    zeta: FloatArray


class LegendreSpectrum:
    """After a push, `zeta` holds the last hop's scaling exponents at Q: (n_groups, 64, LANES)."""

    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        leaders = setup.shared_leaders()
        vectors, self.names, self.sets = choose_vectors("legendre", "L", setup)
        self.window = leaders.window
        weights = leaders.levels.slope_weights
        levels = np.flatnonzero(~np.isclose(weights, 0))
        self.zeta = lane_zeros((layout.n_groups, _N_Q), np.float32)
        moments = _Moments(
            logs=leaders.logs,
            usable=leaders.usable,
            levels=levels,
            slope_weights=weights[levels],
            shifts=leaders.diagram.shifts,
            roots=lane_zeros((2, layout.hop + 2), np.float32),
            inverses=lane_zeros((_N_Q,), np.float32),
            products=np.outer(vectors.sampled, Q).astype(np.float32),
            zeta=self.zeta,
        )
        sliding = sliding_sums(layout, layout.n_groups * len(levels), _N_Q, leaders.length, np.float32)
        self._push = Bound(_push, moments, sliding, vectors)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(moments: _Moments, sliding: SlidingSums, vectors: Vectors, step: int, out: Float32Array, column: int) -> None:
    zeta = moments.zeta
    n_channels = sliding.n_channels
    n_around_peak, sampled = vectors
    for group in range(len(zeta)):
        for frame in range(len(out)):
            _fit_slopes(moments, sliding, group, frame, step + frame)
            if n_around_peak:
                peak, deficit = _peak(zeta, group)
                put(out, frame, column + n_around_peak // 2 * n_channels, n_channels, group, peak)
                for side in range(n_around_peak // 2):
                    drop = (1 - M_HEIGHTS[side]) * absolute(1.0 - deficit)
                    left, right = _crossings(zeta, group, deficit + drop)
                    put(out, frame, column + side * n_channels, n_channels, group, left)
                    put(out, frame, column + (4 - side) * n_channels, n_channels, group, right)
            for index in range(0, len(sampled), 2):
                following = min(index + 1, len(sampled) - 1)
                first, second = _spectrum_at(zeta, group, moments.products, index, following)
                put(out, frame, column + (n_around_peak + index) * n_channels, n_channels, group, first)
                put(out, frame, column + (n_around_peak + following) * n_channels, n_channels, group, second)


@inline
def _take_roots(moments: _Moments, group: int, level: int, first_row: int, n_rows: int) -> None:
    """Fill `roots` with these rows' leader**(1/8) and its inverse.

    A leader that is not usable gets zeros, which add nothing to a sum. So do the two rows after the last.
    """
    logs = moments.logs[group, level]
    usable = moments.usable[group, -1]
    roots = moments.roots
    for row in range(n_rows):
        weight = load(usable, (first_row + row,))
        root = exp2(load(logs, (first_row + row,)) * 0.125)
        store(roots, (0, row), weight * root)
        store(roots, (1, row), weight / root)
    for row in range(n_rows, n_rows + 2):
        store(roots, (0, row), 0.0)
        store(roots, (1, row), 0.0)


@inline
def _add_powers(moments: _Moments, sliding: SlidingSums, group: int, index: int, start: int, step: int) -> None:
    """Add one level's leader**q for every q. Three chains of products run side by side, which AVX2 can just hold.

    Fetching the next level's blocks during the arithmetic hides the wait for memory.
    """
    blocks, _, length, hop, _ = sliding
    roots = moments.roots
    place = group * len(moments.levels) + index
    cold = next_slots(sliding, step)
    turn = 0
    for part in range(2):
        source, slot, first, end = block_part(part, step, length, hop)
        _take_roots(moments, group, moments.levels[index], start + first, end - first)
        for row in range(0, end - first, 3):
            wanted = cold[turn % len(cold)]
            for sign in range(2):
                a = a_power = load(roots, (sign, row))
                b = b_power = load(roots, (sign, row + 1))
                c = c_power = load(roots, (sign, row + 2))
                for q in range(sign * _HALF, (sign + 1) * _HALF):
                    prefetch(blocks, (place + 1, wanted, q))
                    store(blocks, (place, slot, q), (load(blocks, (place, source, q)) + a_power) + (b_power + c_power))
                    a_power *= a
                    b_power *= b
                    c_power *= c
            source = slot
            turn += 1


@inline
def _fit_slopes(moments: _Moments, sliding: SlidingSums, group: int, frame: int, step: int) -> None:
    """Take in a hop, and leave the window's exponents in `zeta`.

    The slope's weights add up to 0, so each level may be divided by the first. That cancels the signal's scale.
    """
    _, _, levels, slope_weights, shifts, _, inverses, _, zeta = moments
    for index in range(len(levels)):
        _add_powers(moments, sliding, group, index, frame * sliding.hop, step)
        window_sums(sliding, group * len(levels) + index, step)
        if index == 0:
            shift = load(shifts, (group, frame))
            for q in range(_N_Q):
                store(inverses, (q,), 1.0 / (load(sliding.sums, (q,)) + _TINY))
                store(zeta, (group, q), shift * -Q[q])
        else:
            weight = single(slope_weights[index])
            for q in range(_N_Q):
                ratio = (load(sliding.sums, (q,)) + _TINY) * load(inverses, (q,))
                store(zeta, (group, q), load(zeta, (group, q)) + weight * log2(ratio))


@inline
def _peak(zeta: FloatArray, group: int) -> tuple[Lanes, Lanes]:
    """h and 1 - D at the lowest crossing of a rising and a falling line. Estimates of zeta need not be concave.

    Start from one crossing. The two lines that are innermost at its height cross lower, unless it is the lowest.
    """
    deficit = 0.5 * (load(zeta, (group, 0)) + load(zeta, (group, _HALF)))
    left = right = deficit
    for _ in range(_N_Q):
        left = single(-np.inf)
        right = single(np.inf)
        rising = falling = single(1.0)
        for q in range(_HALF):
            h = (load(zeta, (group, q)) - deficit) * _INVERSE_Q[q]
            rising = if_less(left, h, _INVERSE_Q[q], rising)
            left = maximum(left, h)
            h = (deficit - load(zeta, (group, _HALF + q))) * _INVERSE_Q[q]
            falling = if_less(h, right, _INVERSE_Q[q], falling)
            right = minimum(right, h)
        overlap = left - right
        if all_less(overlap, _CLOSE):
            break
        deficit += if_less(overlap, _CLOSE, 0.0, overlap / (rising + falling))
    return 0.5 * (left + right), deficit


@inline
def _crossings(zeta: FloatArray, group: int, deficit: Lanes) -> tuple[Lanes, Lanes]:
    """The two h at which D(h) = 1 - deficit."""
    left = single(-np.inf)
    right = single(np.inf)
    for q in range(_HALF):
        left = maximum(left, (load(zeta, (group, q)) - deficit) * _INVERSE_Q[q])
        right = minimum(right, (deficit - load(zeta, (group, _HALF + q))) * _INVERSE_Q[q])
    return left, right


@inline
def _spectrum_at(zeta: FloatArray, group: int, products: FloatArray, first: int, second: int) -> tuple[Lanes, Lanes]:
    """D at two h of the S vector, which share the loads of zeta."""
    first_rising = first_falling = second_rising = second_falling = single(np.inf)
    for q in range(_HALF):
        positive = load(zeta, (group, q))
        first_rising = minimum(first_rising, products[first, q] - positive)
        second_rising = minimum(second_rising, products[second, q] - positive)
        negative = load(zeta, (group, _HALF + q))
        first_falling = minimum(first_falling, products[first, _HALF + q] - negative)
        second_falling = minimum(second_falling, products[second, _HALF + q] - negative)
    return minimum(first_rising, first_falling) + 1.0, minimum(second_rising, second_falling) + 1.0
