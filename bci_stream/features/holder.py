"""The density of local Hölder exponents (Brodu 2008, section III-C).

The histogram of the exponents is smoothed once per hop. The correction for finite resolution is the same for all
exponents of a frame, so it shifts the finished density.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.features.family import Setup
from bci_stream.features.histogram import ORIGIN, SHARES, Grid, Histogram, copy_fractions, count_hop
from bci_stream.features.vectors import M_HEIGHTS, Vectors, choose_vectors
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import (
    LANES,
    Lanes,
    all_less,
    double,
    floor,
    if_equal,
    if_less,
    lane,
    lane_zeros,
    load,
    load_each,
    maximum,
    minimum,
    put,
    single,
    sqrt,
    store,
)

_AUTO_WIDTHS = 0.05 * 1.01 ** np.arange(342)
# Terrell's (1990) over-smoothing rule: this times the deviation times n**(-1/5), for a kernel of unit variance.
_OVERSMOOTHING = {"gaussian": 1.144, "epanechnikov": 1.132}
_FINE_STEP = 1 / 32
_COARSE_STEP = 1 / 16
# The points of M lie within this many widths of an exponent.
_SHOULDER = 0.64


def _choose_grid(config: Config) -> Grid:
    """A Gaussian that spans four coarse steps is drawn as well by them, in a quarter of the time.

    Plain leaders keep the fine grid, on which models with them were trained.
    """
    holder = config.holder
    is_smooth = holder.kernel == "gaussian" and holder.width != "auto" and holder.width >= 4 * _COARSE_STEP
    return Grid.of(_COARSE_STEP if is_smooth and not config.wavelet.is_plain else _FINE_STEP)


def _kernel_taps(name: str, widths: FloatArray, grid: Grid) -> FloatArray:
    """The kernels of these standard deviations, at whole steps of the grid: (n_widths, n_points)."""
    u = np.arange(grid.n_points + 4) * grid.step / widths[:, None]
    if name == "gaussian":
        # Cut far in the tail, before products turn denormal.
        shape = np.where(u < 8, np.exp(-0.5 * np.minimum(u, 8) ** 2), 0) / np.sqrt(2 * np.pi)
    else:
        shape = np.maximum(1 - u**2 / 5, 0) * 0.75 / np.sqrt(5)
    return np.asarray(shape / widths[:, None])


class _Smoothing(NamedTuple):
    widths: FloatArray
    table: FloatArray
    """The taps of each width."""
    rungs: IntArray
    """Each channel's place in `widths`."""
    taps: FloatArray
    rule: float
    """An automatic width is this times the exponents' deviation in steps of the grid."""
    fractions: FloatArray
    density: FloatArray
    shifts: FloatArray
    n_channels: int


class HolderDensity:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        settings = setup.config.holder
        leaders = setup.shared_leaders()
        vectors, self.names, self.sets = choose_vectors("holder", "H", setup)
        self.window = leaders.window
        n_averaged = layout.samples(settings.smoothing)
        if n_averaged > leaders.length:
            raise BciStreamError("holder.smoothing leaves no exponent in the window. Lengthen the window.")
        grid = _choose_grid(setup.config)
        histogram = Histogram.of(layout, leaders, grid, n_averaged)

        widths = _AUTO_WIDTHS if settings.width == "auto" else np.array([settings.width])
        table = _kernel_taps(settings.kernel, widths, grid).astype(np.float32)
        # Neighbouring exponents share their coarsest leader, so they count as one observation.
        n_observations = max(1, histogram.total / SHARES / 2 ** leaders.levels.fitted[-1])
        smoothing = _Smoothing(
            widths=widths,
            table=table,
            rungs=lane_zeros((layout.n_groups,), np.int32),
            taps=lane_zeros((layout.n_groups, table.shape[1]), np.float32),
            rule=_OVERSMOOTHING[settings.kernel] * n_observations**-0.2 * grid.step,
            fractions=lane_zeros((grid.n_points,), np.float32),
            density=lane_zeros((grid.n_points + 4,), np.float32),
            shifts=leaders.diagram.shifts,
            n_channels=layout.n_channels,
        )
        smoothing.taps[:] = table[0, :, None]
        self._push = Bound(_push, histogram, smoothing, vectors)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(
    histogram: Histogram, smoothing: _Smoothing, vectors: Vectors, step: int, out: Float32Array, column: int
) -> None:
    widths, _, _, taps, _, fractions, density, shifts, n_channels = smoothing
    n_around_peak, sampled = vectors
    grid = histogram.grid
    margin = int(_SHOULDER * widths[-1] / grid.step) + 2
    for group in range(len(taps)):
        for frame in range(len(out)):
            count_hop(histogram, group, frame * histogram.hop, (step + frame) * histogram.hop)
            low, high = copy_fractions(histogram, group, fractions)
            if len(widths) > 1:
                _choose_widths(smoothing, group, low, high)
            origin = ORIGIN - load(shifts, (group, frame))
            first = low - margin
            last = high + margin
            if len(sampled):
                lowest = _places(sampled[0], origin, grid)
                highest = _places(sampled[-1], origin, grid)
                for position in range(LANES):
                    first = min(first, int(lane(lowest, position)))
                    last = max(last, int(lane(highest, position)) + 1)
            _smooth(smoothing, group, low, high, first, last)

            if n_around_peak:
                peak, height, top = _peak(density, low - margin, high + margin)
                put(out, frame, column + n_around_peak // 2 * n_channels, n_channels, group, origin + peak * grid.step)
                for side in range(n_around_peak // 2):
                    left = _crossing(density, top, height * M_HEIGHTS[side], low - margin, -1)
                    right = _crossing(density, top, height * M_HEIGHTS[side], high + margin, 1)
                    put(out, frame, column + side * n_channels, n_channels, group, origin + left * grid.step)
                    put(out, frame, column + (4 - side) * n_channels, n_channels, group, origin + right * grid.step)
            for index in range(len(sampled)):
                places = _places(sampled[index], origin, grid)
                points = floor(places)
                below = load_each(density, points)
                value = below + (places - points) * (load_each(density, points + 1.0) - below)
                put(out, frame, column + (n_around_peak + index) * n_channels, n_channels, group, value)


@inline
def _places(h: float, origin: Lanes, grid: Grid) -> Lanes:
    """Where h lies on a grid that starts at each channel's own `origin`."""
    return minimum(maximum((h - origin) * (1 / grid.step), 0.0), grid.n_points - 2)


@inline
def _choose_widths(smoothing: _Smoothing, group: int, low: int, high: int) -> None:
    """Give each channel the tabulated kernel just above its rule's width. Taps are copied only on a change."""
    widths, table, rungs, taps, rule, fractions, _, _, _ = smoothing
    mean = variance = double(0.0)
    for point in range(low, high + 1):
        mean += double(load(fractions, (point,))) * point
    for point in range(low, high + 1):
        variance += load(fractions, (point,)) * (point - mean) * (point - mean)
    wanted = rule * sqrt(variance)
    for position in range(LANES):
        rung = min(int(np.searchsorted(widths, lane(wanted, position))), len(widths) - 1)
        if rung != rungs[group, position]:
            rungs[group, position] = rung
            for offset in range(table.shape[1]):
                taps[group, offset, position] = table[rung, offset]


@inline
def _smooth(smoothing: _Smoothing, group: int, low: int, high: int, first: int, last: int) -> None:
    """Convolve the fractions into the density, from point `first` to `last`. Four points at a time share loads."""
    _, _, _, taps, _, fractions, density, _, _ = smoothing
    for point in range(first, last + 1, 4):
        a = b = c = d = single(0.0)
        tap_b = load(taps, (group, abs(low - point - 1)))
        tap_c = load(taps, (group, abs(low - point - 2)))
        tap_d = load(taps, (group, abs(low - point - 3)))
        for source in range(low, high + 1):
            fraction = load(fractions, (source,))
            tap_a = load(taps, (group, abs(source - point)))
            a += fraction * tap_a
            b += fraction * tap_b
            c += fraction * tap_c
            d += fraction * tap_d
            tap_b, tap_c, tap_d = tap_a, tap_b, tap_c
        store(density, (point,), a)
        store(density, (point + 1,), b)
        store(density, (point + 2,), c)
        store(density, (point + 3,), d)


@inline
def _peak(density: FloatArray, first: int, last: int) -> tuple[Lanes, Lanes, Lanes]:
    """The place and the height of the parabola through the highest point and its neighbours, and that point."""
    best = single(0.0)
    top = point = single(first + 1)
    for index in range(first + 1, last):
        value = load(density, (index,))
        top = if_less(best, value, point, top)
        best = maximum(value, best)
        point += 1.0
    before = load_each(density, top - 1.0)
    after = load_each(density, top + 1.0)
    offset = 0.5 * (after - before) / maximum((best - before) + (best - after), 1e-30)
    height = minimum(best + 0.25 * (after - before) * offset, best * 1.04)
    return top + offset, height, top


@inline
def _crossing(density: FloatArray, top: Lanes, height: Lanes, end: int, side: int) -> Lanes:
    """The place nearest to the peak at which the density falls to `height`, on its left (`side` = -1) or right (1).

    The search runs inwards from point `end`, until it has passed every channel's peak.
    """
    outer = top
    index = end
    point = single(end)
    distance = (point - top) * side
    while not all_less(distance, 0.5):
        outer = if_less(distance, 0.5, outer, if_less(load(density, (index,)), height, point, outer))
        index -= side
        point -= side
        distance -= 1.0
    below = load_each(density, outer)
    above = load_each(density, outer - side)
    return if_equal(outer, top, top, outer - side * (height - below) / (above - below))
