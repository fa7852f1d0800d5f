"""The Legendre spectrum of the leaders' moments (Brodu 2008, section III-B).

zeta(q) is the slope over levels of log2 mean(leader**q), and D(h) = min over q of q h - zeta(q) + 1.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.family import Setup
from bci_stream.features.sliding import SlidingSums, block_part, cold_slots, sliding_sums, window_sums
from bci_stream.features.vectors import M_HEIGHTS, Vectors, choose_vectors
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    Lanes,
    absolute,
    lane_zeros,
    load,
    log2_parts,
    maximum,
    minimum,
    prefetch,
    put,
    single,
    sqrt,
    store,
)

_HALF = 32
_N_Q = 2 * _HALF
Q = np.concatenate([np.arange(1, _HALF + 1), -np.arange(1, _HALF + 1)]).astype(np.float32) / 8
"""1/8 to 4, then -1/8 to -4. Even steps turn the powers into repeated multiplication."""
_INVERSE_Q = 1 / Q
# The lines of Q[p] > 0 and -Q[n] < 0 cross at D = 1 - (zeta[n] + _SHARE[p, n] * (zeta[p] - zeta[n])).
_SHARE = Q[None, :_HALF] / (Q[:_HALF, None] + Q[None, :_HALF])


class _Moments(NamedTuple):
    leaders: FloatArray
    levels: IntArray
    """Per level: its index and its whole weight in the slope. The middle one of an odd count has none."""
    zeta: FloatArray


class LegendreSpectrum:
    """After a push, `zeta` holds the last hop's scaling exponents at Q: (n_groups, 64, LANES)."""

    def __init__(self, setup: Setup) -> None:
        layout, leaders = setup.layout, setup.shared_leaders()
        vectors, self.names, self.sets = choose_vectors("legendre", "L", setup)
        self.window = leaders.window
        n_levels = len(leaders.levels)
        levels = np.array([(i, 2 * i + 1 - n_levels) for i in range(n_levels) if 2 * i + 1 != n_levels])
        self.zeta = lane_zeros((layout.n_groups, _N_Q), np.float32)
        moments = _Moments(leaders.values, levels, self.zeta)
        sliding = sliding_sums(layout, layout.n_groups, len(levels) * _N_Q, leaders.length, np.float32)
        self._push = Bound(_push, moments, sliding, vectors)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(moments: _Moments, sliding: SlidingSums, vectors: Vectors, step: int, out: Float32Array, column: int) -> None:
    leaders, levels, zeta = moments
    blocks, sums, length, hop, n_channels = sliding
    n_around_peak, sampled = vectors
    for group in range(leaders.shape[0]):
        for frame in range(len(out)):
            _add_powers(leaders, levels, group, frame * hop, step + frame, length, hop, blocks)
            window_sums(blocks, group, step + frame, sums)
            _fit_slopes(sums, levels, zeta, group)

            if n_around_peak:
                deficit = _deficit_at_peak(zeta, group)
                left, right = _crossings(zeta, group, deficit)
                put(out, frame, column + n_around_peak // 2 * n_channels, n_channels, group, 0.5 * (left + right))
                for side in range(n_around_peak // 2):
                    drop = (1 - M_HEIGHTS[side]) * absolute(1.0 - deficit)
                    left, right = _crossings(zeta, group, deficit + drop)
                    put(out, frame, column + side * n_channels, n_channels, group, left)
                    put(out, frame, column + (4 - side) * n_channels, n_channels, group, right)
            for index in range(len(sampled)):
                value = _spectrum_at(zeta, group, sampled[index])
                put(out, frame, column + (n_around_peak + index) * n_channels, n_channels, group, value)


@inline
def _eighth_root(leaders: FloatArray, group: int, level: int, row: int, end: int) -> tuple[Lanes, Lanes]:
    """leader**(1/8) and its inverse; past the end, zeros, which add nothing."""
    if row >= end:
        return single(0.0), single(0.0)
    root = sqrt(sqrt(sqrt(load(leaders, (group, level, row)))))
    return root, 1.0 / root


@inline
def _add_powers(
    leaders: FloatArray, levels: IntArray, group: int, start: int, step: int, length: int, hop: int, blocks: FloatArray
) -> None:
    """Add leader**q for every q. Four samples at a time give eight independent chains of products.

    A long window's old blocks lie in main memory. Fetching them during the arithmetic hides the wait.
    """
    parts = block_part(0, step, length, hop), block_part(1, step, length, hop)
    cold = cold_slots(blocks, step)
    for index in range(len(levels)):
        turn = 0
        for read, slot, first, end in parts:
            for row in range(start + first, start + end, 4):
                a, inverse_a = _eighth_root(leaders, group, levels[index, 0], row, start + end)
                b, inverse_b = _eighth_root(leaders, group, levels[index, 0], row + 1, start + end)
                c, inverse_c = _eighth_root(leaders, group, levels[index, 0], row + 2, start + end)
                d, inverse_d = _eighth_root(leaders, group, levels[index, 0], row + 3, start + end)
                up, down = (a, b, c, d), (inverse_a, inverse_b, inverse_c, inverse_d)
                wanted = cold[turn & 1]
                half = (turn >> 1 & 1) * _HALF
                for term in range(index * _N_Q, index * _N_Q + _HALF):
                    prefetch(blocks, (group, wanted, term + half))
                    total = load(blocks, (group, read, term)) + ((up[0] + up[1]) + (up[2] + up[3]))
                    store(blocks, (group, slot, term), total)
                    total = load(blocks, (group, read, term + _HALF)) + ((down[0] + down[1]) + (down[2] + down[3]))
                    store(blocks, (group, slot, term + _HALF), total)
                    up = up[0] * a, up[1] * b, up[2] * c, up[3] * d
                    down = down[0] * inverse_a, down[1] * inverse_b, down[2] * inverse_c, down[3] * inverse_d
                read = slot
                turn += 1


@inline
def _fit_slopes(sums: FloatArray, levels: IntArray, zeta: FloatArray, group: int) -> None:
    """Whole weights times the whole parts of the logarithms cancel exactly, whatever the signal's scale."""
    norm = 0.0
    for index in range(len(levels)):
        norm += 0.5 * levels[index, 1] ** 2
    for q in range(_N_Q):
        wholes = rests = single(0.0)
        for index in range(len(levels)):
            whole, rest = log2_parts(load(sums, (index * _N_Q + q,)))
            wholes, rests = wholes + levels[index, 1] * whole, rests + levels[index, 1] * rest
        store(zeta, (group, q), (wholes + rests) * (1 / norm))


@inline
def _deficit_at_peak(zeta: FloatArray, group: int) -> Lanes:
    """1 - max D: the lowest crossing of a rising and a falling line. Estimates of zeta need not be concave."""
    even = odd = single(-np.inf)
    for p in range(0, _HALF, 2):
        rising, next_rising = load(zeta, (group, p)), load(zeta, (group, p + 1))
        for n in range(_HALF):
            falling = load(zeta, (group, _HALF + n))
            even = maximum(even, falling + _SHARE[p, n] * (rising - falling))
            odd = maximum(odd, falling + _SHARE[p + 1, n] * (next_rising - falling))
    return maximum(even, odd)


@inline
def _crossings(zeta: FloatArray, group: int, deficit: Lanes) -> tuple[Lanes, Lanes]:
    """The two h at which D(h) = 1 - deficit."""
    left, right = single(-np.inf), single(np.inf)
    for q in range(_HALF):
        left = maximum(left, (load(zeta, (group, q)) - deficit) * _INVERSE_Q[q])
        right = minimum(right, (deficit - load(zeta, (group, _HALF + q))) * _INVERSE_Q[q])
    return left, right


@inline
def _spectrum_at(zeta: FloatArray, group: int, h: float) -> Lanes:
    at = single(h)
    rising = falling = single(np.inf)
    for q in range(_HALF):
        rising = minimum(rising, Q[q] * at - load(zeta, (group, q)))
        falling = minimum(falling, Q[_HALF + q] * at - load(zeta, (group, _HALF + q)))
    return minimum(rising, falling) + 1.0
