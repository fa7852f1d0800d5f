"""The density of local Hölder exponents (Brodu 2008, section III-C).

Each exponent is shared between the two nearest points of a fine grid with integer weights, so that adding it
and later removing it is exact. The smoothing kernel is applied once per hop.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.features.family import Setup
from bci_stream.features.vectors import M_HEIGHTS, Vectors, choose_vectors
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    LANES,
    Lanes,
    all_less,
    double,
    floor,
    if_less,
    lane,
    lane_zeros,
    load,
    maximum,
    minimum,
    put,
    single,
    sqrt,
    store,
)

LOWEST, HIGHEST = -1.0, 4.0
"""Exponents are clipped to this range."""
_ORIGIN, _STEP, _N_POINTS = -2.25, 1 / 32, 241
_SHARES = 256
_AUTO_WIDTHS = 0.05 * 1.01 ** np.arange(342)
# Terrell's (1990) over-smoothing rule: this times the deviation times n**(-1/5), for a kernel of unit variance.
_OVERSMOOTHING = {"gaussian": 1.144, "epanechnikov": 1.132}


def kernel_taps(name: str, widths: FloatArray) -> FloatArray:
    """The kernels of these standard deviations, at whole steps of the grid: (n_widths, n_points)."""
    u = np.arange(_N_POINTS + 4) * _STEP / widths[:, None]
    if name == "gaussian":
        # Cut far in the tail, before products turn denormal.
        shape = np.where(u < 8, np.exp(-0.5 * np.minimum(u, 8) ** 2), 0) / np.sqrt(2 * np.pi)
    else:
        shape = np.maximum(1 - u**2 / 5, 0) * 0.75 / np.sqrt(5)
    return np.asarray(shape / widths[:, None])


class _Histogram(NamedTuple):
    """An exponent is held as a code: its place on the grid in whole shares of a step."""

    logs: FloatArray
    weights: FloatArray
    """They turn the levels' log leaders into an exponent, in shares."""
    recent: FloatArray
    """The exponents of the moving average. The last row is their sum, which is exact as they are whole numbers."""
    codes: IntArray
    counts: IntArray
    hop: int
    n_channels: int


class _Smoothing(NamedTuple):
    widths: FloatArray
    table: FloatArray
    """The taps of each width."""
    rungs: IntArray
    """Each channel's place in `widths`."""
    taps: FloatArray
    rule: float
    """An automatic width is this times the exponents' deviation."""
    work: FloatArray


class HolderDensity:
    def __init__(self, setup: Setup) -> None:
        layout, settings, leaders = setup.layout, setup.config.holder, setup.shared_leaders()
        vectors, self.names, self.sets = choose_vectors("holder", "H", setup)
        self.window = leaders.window
        n_averaged = layout.samples(settings.smoothing)
        length = leaders.length - n_averaged + 1
        if length < 1:
            raise BciStreamError("holder.smoothing leaves no exponent in the window. Lengthen the window.")

        histogram = _Histogram(
            logs=leaders.logs,
            weights=leaders.slope_weights * _SHARES / _STEP,
            recent=lane_zeros((layout.n_groups, n_averaged + 1), np.float64),
            codes=lane_zeros((layout.n_groups, length + 1), np.int32),
            counts=lane_zeros((layout.n_groups, _N_POINTS), np.int32),
            hop=layout.hop,
            n_channels=layout.n_channels,
        )
        middle = _N_POINTS // 2
        histogram.codes[:] = middle * _SHARES
        histogram.counts[:, middle] = length * _SHARES

        widths = _AUTO_WIDTHS if settings.width == "auto" else np.array([settings.width])
        table = (kernel_taps(settings.kernel, widths) / (length * _SHARES)).astype(np.float32)
        # Neighbouring exponents share their coarsest leader, so they count as one observation.
        n_observations = max(1, length / 2 ** leaders.levels[-1])
        smoothing = _Smoothing(
            widths=widths,
            table=table,
            rungs=lane_zeros((layout.n_groups,), np.int32),
            taps=lane_zeros((layout.n_groups, table.shape[1]), np.float32),
            rule=_OVERSMOOTHING[settings.kernel] * n_observations**-0.2,
            work=lane_zeros((2, _N_POINTS + 4), np.float32),
        )
        smoothing.taps[:] = table[0, :, None]
        self._push = Bound(_push, histogram, smoothing, vectors)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(
    histogram: _Histogram, smoothing: _Smoothing, vectors: Vectors, step: int, out: Float32Array, column: int
) -> None:
    logs, weights, recent, codes, counts, hop, n_channels = histogram
    widths, table, rungs, taps, rule, work = smoothing
    n_around_peak, sampled = vectors
    # The points of M lie within 0.64 widths of an exponent.
    margin = int(0.64 * widths[-1] / _STEP) + 2
    for group in range(logs.shape[0]):
        for frame in range(len(out)):
            _count(logs, group, frame * hop, hop, (step + frame) * hop, weights, recent, codes, counts)
            low, high = _occupied(counts, group)
            if len(widths) > 1:
                _choose_widths(counts, group, low, high, rule, widths, table, rungs, taps)
            first, last = low - margin, high + margin
            if len(sampled):
                first = min(first, int((sampled[0] - _ORIGIN) / _STEP))
                last = max(last, int((sampled[-1] - _ORIGIN) / _STEP) + 1)
            _smooth(counts, taps, group, low, high, first, last, work)

            if n_around_peak:
                peak, height, top = _peak(work, low - margin, high + margin)
                put(out, frame, column + n_around_peak // 2 * n_channels, n_channels, group, peak)
                for side in range(n_around_peak // 2):
                    left, right = _crossings(work, low - margin, high + margin, top, height * M_HEIGHTS[side])
                    put(out, frame, column + side * n_channels, n_channels, group, left)
                    put(out, frame, column + (4 - side) * n_channels, n_channels, group, right)
            for index in range(len(sampled)):
                position = (sampled[index] - _ORIGIN) / _STEP
                point = int(position)
                below = load(work, (1, point))
                value = below + (position - point) * (load(work, (1, point + 1)) - below)
                put(out, frame, column + (n_around_peak + index) * n_channels, n_channels, group, value)


@inline
def _count(
    logs: FloatArray,
    group: int,
    first_row: int,
    hop: int,
    first_sample: int,
    weights: FloatArray,
    recent: FloatArray,
    codes: IntArray,
    counts: IntArray,
) -> None:
    """Add a hop's exponents to the histogram, and remove those that leave the window."""
    smoothing, n_codes = recent.shape[1] - 1, codes.shape[1]
    oldest, new = first_sample % smoothing, first_sample % n_codes
    for row in range(first_row, first_row + hop):
        slope = double(0.5)
        for level in range(len(weights)):
            slope += weights[level] * double(load(logs, (group, level, row)))
        slope = floor(slope)
        if smoothing > 1:
            total = load(recent, (group, smoothing)) + (slope - load(recent, (group, oldest)))
            store(recent, (group, oldest), slope)
            store(recent, (group, smoothing), total)
            slope = total / smoothing + 0.5
            oldest = oldest + 1 if oldest + 1 < smoothing else 0
        clipped = minimum(maximum(slope, LOWEST * _SHARES / _STEP), HIGHEST * _SHARES / _STEP)
        store(codes, (group, new), clipped - _ORIGIN * _SHARES / _STEP)

        old = new + 1 if new + 1 < n_codes else 0
        for position in range(LANES):
            point, share = divmod(np.uint16(codes[group, new, position]), np.uint16(_SHARES))
            counts[group, point, position] += _SHARES - share
            counts[group, point + np.uint16(1), position] += share
            point, share = divmod(np.uint16(codes[group, old, position]), np.uint16(_SHARES))
            counts[group, point, position] -= _SHARES - share
            counts[group, point + np.uint16(1), position] -= share
        new = old


@inline
def _occupied(counts: IntArray, group: int) -> tuple[int, int]:
    low, high = 0, _N_POINTS - 1
    while all_less(load(counts, (group, low)), 0.5):
        low += 1
    while all_less(load(counts, (group, high)), 0.5):
        high -= 1
    return low, high


@inline
def _choose_widths(
    counts: IntArray,
    group: int,
    low: int,
    high: int,
    rule: float,
    widths: FloatArray,
    table: FloatArray,
    rungs: IntArray,
    taps: FloatArray,
) -> None:
    """Give each channel the tabulated kernel just above its rule's width. Taps are copied only on a change."""
    total, first, second = double(0.0), double(0.0), double(0.0)
    for point in range(low, high + 1):
        count = double(load(counts, (group, point)))
        total += count
        first += count * point
        second += count * (point * point)
    mean = first / total
    wanted = rule * _STEP * sqrt(maximum(second / total - mean * mean, 0.0))
    for position in range(LANES):
        rung = min(int(np.searchsorted(widths, lane(wanted, position))), len(widths) - 1)
        if rung != rungs[group, position]:
            rungs[group, position] = rung
            for offset in range(table.shape[1]):
                taps[group, offset, position] = table[rung, offset]


@inline
def _smooth(
    counts: IntArray, taps: FloatArray, group: int, low: int, high: int, first: int, last: int, work: FloatArray
) -> None:
    """Convolve the counts into work[1], from point `first` to `last`: four points at a time share loads."""
    for source in range(low, high + 1):
        store(work, (0, source), load(counts, (group, source)))
    for point in range(first, last + 1, 4):
        a = b = c = d = single(0.0)
        tap_b = load(taps, (group, abs(low - point - 1)))
        tap_c = load(taps, (group, abs(low - point - 2)))
        tap_d = load(taps, (group, abs(low - point - 3)))
        for source in range(low, high + 1):
            count, tap_a = load(work, (0, source)), load(taps, (group, abs(source - point)))
            a, b, c, d = a + count * tap_a, b + count * tap_b, c + count * tap_c, d + count * tap_d
            tap_b, tap_c, tap_d = tap_a, tap_b, tap_c
        store(work, (1, point), a)
        store(work, (1, point + 1), b)
        store(work, (1, point + 2), c)
        store(work, (1, point + 3), d)


@inline
def _peak(work: FloatArray, first: int, last: int) -> tuple[Lanes, Lanes, Lanes]:
    """The h and the height of the parabola through the highest point and its neighbours, and that point."""
    best = top = before = after = single(0.0)
    for point in range(first + 1, last):
        value = load(work, (1, point))
        top = if_less(best, value, point, top)
        before = if_less(best, value, load(work, (1, point - 1)), before)
        after = if_less(best, value, load(work, (1, point + 1)), after)
        best = maximum(value, best)
    shift = 0.5 * (after - before) / maximum((best - before) + (best - after), 1e-30)
    height = minimum(best + 0.25 * (after - before) * shift, best * 1.04)
    return _ORIGIN + top * _STEP + shift * _STEP, height, top


@inline
def _crossings(work: FloatArray, first: int, last: int, top: Lanes, height: Lanes) -> tuple[Lanes, Lanes]:
    """The h nearest to the peak, on its left and on its right, at which the density falls to `height`."""
    left = right = top
    for offset in range(last - first):
        point = first + offset
        outer, inner = load(work, (1, point)), load(work, (1, point + 1))
        found = if_less(outer, height, point + (height - outer) / (inner - outer), left)
        left = if_less(point, top, found, left)
        point = last - offset
        outer, inner = load(work, (1, point)), load(work, (1, point - 1))
        found = if_less(outer, height, point - (height - outer) / (inner - outer), right)
        right = if_less(top, point, found, right)
    return _ORIGIN + left * _STEP, _ORIGIN + right * _STEP
