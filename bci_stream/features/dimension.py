"""The fractal dimension of a window's piecewise fractal interpolation (Berrada and de Keijzer, section 3).

Unlike the other families this one has no incremental form: it is fitted anew to the window at every hop.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.features.family import Setup
from bci_stream.kernels import Bound, allocating_kernel, inline
from bci_stream.kernels.lanes import LANES

N_INTERVALS = 6
_PRECISION = 1e-4
_LARGEST_FACTOR = 0.999


@inline
def _greatest_height(x: FloatArray, first: int, last: int) -> float:
    """The signed distance of the point furthest from the chord."""
    slope, above, below = (x[last] - x[first]) / (last - first), 0.0, 0.0
    for offset in range(last - first):
        height = x[np.uint64(first + offset)] - (x[first] + slope * offset)
        above = max(above, height)
        below = min(below, height)
    return above if above >= -below else below


@inline
def _map_error(x: FloatArray, first: int, last: int, factor: float, give_up_at: float) -> float:
    """The squared distance between an interval and the whole window mapped onto it.

    By the end-point conditions, the map gives the interval's chord plus `factor` times the window's height
    above its own chord.
    """
    length = last - first
    error = 0.0
    stretch = (len(x) - 1) / length
    slope = (x[last] - x[first]) / length
    whole_slope = (x[-1] - x[0]) / (len(x) - 1)
    for offset in range(1, length):
        source = np.uint64(offset * stretch + 0.5)
        mapped = x[first] + slope * offset + factor * (x[source] - x[0] - whole_slope * source)
        error += (x[np.uint64(first + offset)] - mapped) ** 2
        if error > give_up_at:
            break
    return error


@inline
def _knot(number: int, span: int) -> int:
    return round(number * span / N_INTERVALS)


@allocating_kernel
def fit_maps(x: FloatArray, widths: FloatArray, factors: FloatArray) -> int:
    """Choose interpolation points among the sixths of the window, and return the number of maps.

    The paper steps greedily from point to point, which can miss an exact fit. This takes the contractive maps
    with the least total error. It writes each map's share of the window, a, and its vertical scaling factor, d,
    from the last map to the first.
    """
    span = len(x) - 1
    whole = _greatest_height(x, 0, span)
    # For each point: the least error up to it, the point before, and the factor of the map between them.
    least = np.full(N_INTERVALS + 1, np.inf)
    before = np.arange(-1, N_INTERVALS)
    factor_to = np.zeros(N_INTERVALS + 1)
    least[0] = 0
    for end in range(1, N_INTERVALS + 1 if abs(whole) > 0 else 0):
        # One map for the whole window would be the identity.
        for start in range(end - 1, -1 + (end == N_INTERVALS), -1):
            first = _knot(start, span)
            last = _knot(end, span)
            factor = _greatest_height(x, first, last) / whole
            if start == end - 1:  # So that there is always a way on.
                factor = min(max(factor, -_LARGEST_FACTOR), _LARGEST_FACTOR)
            if abs(factor) < 1:
                error = least[start] + _map_error(x, first, last, factor, least[end] - least[start])
                if error < least[end]:
                    least[end], before[end], factor_to[end] = error, start, factor
    end = N_INTERVALS
    n_maps = 0
    while end > 0:
        widths[n_maps] = (_knot(end, span) - _knot(before[end], span)) / span
        factors[n_maps] = factor_to[end]
        end = before[end]
        n_maps += 1
    return n_maps


@allocating_kernel
def fractal_dimension(x: FloatArray) -> float:
    """The D in [1, 2] for which the sum of |d| a**(D - 1) is 1, by bisection; 1 if the sum of |d| is at most 1."""
    widths = np.empty(N_INTERVALS)
    factors = np.empty(N_INTERVALS)
    n_maps = fit_maps(x, widths, factors)
    low = 1.0
    high = 2.0
    while high - low > _PRECISION:
        middle = (low + high) / 2
        total = 0.0
        for index in range(n_maps):
            total += abs(factors[index]) * widths[index] ** (middle - 1)
        low, high = (middle, high) if total > 1 else (low, middle)
    return low


class _Windows(NamedTuple):
    rings: FloatArray
    """Every sample is stored twice, a window apart, so that the window is always in one piece."""
    hop: int


class FractalDimension:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        config = setup.config
        self.names = layout.names("dimension", ["ifs"])
        self.sets = {"dimension": range(len(self.names))}
        self.window = layout.samples(config.dimension.window or config.window)
        if self.window <= 2 * N_INTERVALS:
            raise BciStreamError(f"The fractal dimension needs a window of more than {2 * N_INTERVALS} samples.")
        windows = _Windows(np.zeros((layout.n_channels, 2 * self.window)), layout.hop)
        self._push = Bound(_push, windows)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(signal, step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@allocating_kernel
def _push(windows: _Windows, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
    rings, hop = windows
    window = rings.shape[1] // 2
    for channel in range(len(rings)):
        ring = rings[channel]
        at = step * hop % window
        for frame in range(len(out)):
            for row in range(frame * hop, (frame + 1) * hop):
                ring[at] = ring[at + window] = signal[channel // LANES, row, channel % LANES]
                at = at + 1 if at + 1 < window else 0
            out[frame, column + channel] = fractal_dimension(ring[at : at + window])
