"""The incremental wavelet transform.

Keeping every framing of the decimated transform (Brodu 2008, section III-A) is the causal undecimated
transform: level j applies the taps 2**(j-1) samples apart to the approximation of the level below.
"""

from typing import NamedTuple

import numpy as np
import pywt

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.features.layout import Layout
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import double, lane_zeros, load, store


def wavelet_taps(name: str) -> FloatArray:
    """The low-pass and high-pass taps, (2, n_taps), normalised in L1 so that the slope over levels is h."""
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise BciStreamError(
            f"{name!r} is no orthogonal wavelet of PyWavelets. Use one such as haar, db3, sym4 or coif1."
        )
    wavelet = pywt.Wavelet(name)
    taps: FloatArray = np.array([wavelet.dec_lo, wavelet.dec_hi]) / np.sqrt(2)
    return taps


def ring_bounds(delays: list[int]) -> IntArray:
    """Pack rings that reach back by these delays into one array: ring i is rows bounds[i] to bounds[i + 1].

    Their lengths are powers of two, so that a mask wraps them.
    """
    return np.cumsum([0] + [1 << delay.bit_length() for delay in delays])


class _Pyramid(NamedTuple):
    taps: FloatArray
    bounds: IntArray
    rings: FloatArray
    """Each level's recent input."""
    details: FloatArray


class WaveletTransform:
    def __init__(self, layout: Layout, taps: FloatArray, n_levels: int) -> None:
        bounds = ring_bounds([(taps.shape[1] - 1) << level for level in range(n_levels)])
        rings = lane_zeros((layout.n_groups, int(bounds[-1])), np.float64)
        details = lane_zeros((layout.n_groups, n_levels, layout.n_rows), np.float64)
        self._pyramid = _Pyramid(taps, bounds, rings, details)
        self._transform = Bound(_transform, self._pyramid)

    def push(self, signal: FloatArray, n_rows: int, first_sample: int) -> FloatArray:
        """The detail coefficients that end at each sample: (n_groups, n_levels, rows, LANES)."""
        self._transform(signal, n_rows, first_sample)
        return self._pyramid.details


@kernel
def _transform(pyramid: _Pyramid, signal: FloatArray, n_rows: int, first_sample: int) -> None:
    taps, bounds, rings, details = pyramid
    n_levels = details.shape[1]
    for group in range(signal.shape[0]):
        for level in range(n_levels):
            base = bounds[level]
            mask = bounds[level + 1] - base - 1
            for row in range(n_rows):
                now = first_sample + row
                # A level's rows of `details` hold its input until its coefficients replace them.
                x = load(signal, (group, row)) if level == 0 else load(details, (group, level, row))
                store(rings, (group, base + (now & mask)), x)
                low = double(taps[0, 0]) * x
                high = double(taps[1, 0]) * x
                for tap in range(1, taps.shape[1]):
                    x = load(rings, (group, base + ((now - (tap << level)) & mask)))
                    low += taps[0, tap] * x
                    high += taps[1, tap] * x
                store(details, (group, level, row), high)
                if level + 1 < n_levels:
                    store(details, (group, level + 1, row), low)
