"""The histogram of the local Hölder exponents in the window.

Each exponent is shared between the two nearest points of a grid with integer weights, so that adding it and later
removing it is exact.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders
from bci_stream.kernels import inline
from bci_stream.kernels.lanes import (
    LANES,
    Lanes,
    all_less,
    floor,
    if_less,
    lane_zeros,
    load,
    maximum,
    minimum,
    single,
    store,
)

LOWEST = -1.0
HIGHEST = 4.0
"""Exponents are clipped to this range, before their correction."""
# The grid reaches beyond that range, as the widest kernel's shoulders do.
ORIGIN = -2.25
_END = 5.25
SHARES = 256


class Grid(NamedTuple):
    step: float
    n_points: int
    zero: int
    """The point of h = 0."""

    @classmethod
    def of(cls, step: float) -> "Grid":
        return cls(step, round((_END - ORIGIN) / step) + 1, round(-ORIGIN / step))


class Histogram(NamedTuple):
    """An exponent is held as a code: its place on the grid in whole shares of a step."""

    grid: Grid
    logs: FloatArray
    usable: FloatArray
    weights: FloatArray
    """They turn the levels' log leaders into an exponent, in shares."""
    recent: FloatArray
    """The exponents of the moving average, and whether each is usable. The last row has their sums, which are exact."""
    codes: IntArray
    counts: IntArray
    """The exponents that are not usable are counted just past the end of the grid."""
    total: int
    """The sum of the counts."""
    hop: int

    @classmethod
    def of(cls, layout: Layout, leaders: Leaders, grid: Grid, n_averaged: int) -> "Histogram":
        """Each exponent is the mean of `n_averaged` in a row."""
        length = leaders.length - n_averaged + 1
        histogram = cls(
            grid=grid,
            logs=leaders.logs,
            usable=leaders.usable,
            weights=(leaders.levels.slope_weights * SHARES / grid.step).astype(np.float32),
            recent=lane_zeros((layout.n_groups, n_averaged + 1, 2), np.float64),
            codes=lane_zeros((layout.n_groups, length + 1), np.int32),
            counts=lane_zeros((layout.n_groups, grid.n_points + 2), np.int32),
            total=length * SHARES,
            hop=layout.hop,
        )
        histogram.codes[:] = grid.n_points * SHARES
        histogram.counts[:, grid.n_points] = histogram.total
        return histogram


@inline
def count_hop(histogram: Histogram, group: int, first_row: int, first_sample: int) -> None:
    """Add a hop's exponents, and remove those that leave the window."""
    grid, logs, usable, weights, recent, codes, counts, _, hop = histogram
    n_averaged = recent.shape[1] - 1
    n_codes = codes.shape[1]
    lowest = single(LOWEST * SHARES / grid.step)
    highest = single(HIGHEST * SHARES / grid.step)
    oldest = first_sample % n_averaged
    new = first_sample % n_codes
    for row in range(first_row, first_row + hop):
        slope = single(0.5)
        for level in range(len(weights)):
            slope += weights[level] * load(logs, (group, level, row))
        slope = floor(slope)
        n_usable = load(usable, (group, len(weights) - 1, row))
        if n_averaged > 1:
            total = _moving_sum(recent, group, oldest, 0, slope * n_usable)
            n_usable = single(_moving_sum(recent, group, oldest, 1, n_usable))
            slope = single(total / n_usable) + 0.5
            oldest = oldest + 1 if oldest + 1 < n_averaged else 0
        code = minimum(maximum(slope, lowest), highest) + grid.zero * SHARES
        store(codes, (group, new), if_less(n_usable, 0.5, grid.n_points * SHARES, code))

        old = new + 1 if new + 1 < n_codes else 0
        for position in range(LANES):
            point, share = divmod(np.uint16(codes[group, new, position]), np.uint16(SHARES))
            counts[group, point, position] += SHARES - share
            counts[group, point + np.uint16(1), position] += share
            point, share = divmod(np.uint16(codes[group, old, position]), np.uint16(SHARES))
            counts[group, point, position] -= SHARES - share
            counts[group, point + np.uint16(1), position] -= share
        new = old


@inline
def _moving_sum(recent: FloatArray, group: int, oldest: int, term: int, value: Lanes) -> Lanes:
    """Put a value in the place of the oldest, and return the sum of all."""
    last = recent.shape[1] - 1
    total = load(recent, (group, last, term)) + (value - load(recent, (group, oldest, term)))
    store(recent, (group, oldest, term), value)
    store(recent, (group, last, term), total)
    return total


@inline
def copy_fractions(histogram: Histogram, group: int, out: FloatArray) -> tuple[int, int]:
    """Write what fraction of the usable exponents lies at each point. A channel that has none is shown at h = 0.

    Returns the first and the last point that were written. No channel has a count beyond them.
    """
    grid = histogram.grid
    counts = histogram.counts
    low = 0
    while low < grid.zero and all_less(load(counts, (group, low)), 0.5):
        low += 1
    high = grid.n_points - 1
    while high > grid.zero and all_less(load(counts, (group, high)), 0.5):
        high -= 1

    n_counted = single(histogram.total) - load(counts, (group, grid.n_points))
    scale = 1.0 / maximum(n_counted, 1.0)
    for point in range(low, high + 1):
        store(out, (point,), scale * load(counts, (group, point)))
    store(out, (grid.zero,), if_less(n_counted, 0.5, 1.0, load(out, (grid.zero,))))
    return low, high
