"""Band power: causal band-pass, square, mean over the window, natural logarithm (of µV²)."""

import math

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import FilterBank
from bci_stream.features.filters import Filters, band_name, band_sections
from bci_stream.features.layout import Layout
from bci_stream.features.sliding import block_part, sliding_state, window_sums
from bci_stream.kernels import kernel
from bci_stream.kernels.lanes import lane_zeros, load, log2, maximum, minimum, put, store

_FLOOR, _CEILING = 1e-16, 1e30
_LN2 = math.log(2)


class BandPower:
    def __init__(self, layout: Layout, settings: FilterBank, window: float) -> None:
        self.names = layout.names("bandpower", map(band_name, settings.bands))
        self.window = layout.samples(settings.window or window)
        self.filters = Filters(layout, [band_sections(b, settings.order, layout.sfreq) for b in settings.bands])
        self._hop = layout.hop
        state = sliding_state(layout.n_groups, len(settings.bands), self.window, layout.hop, np.float64)
        sums = lane_zeros((len(settings.bands),), np.float64)
        self._fixed = state, sums, self.window, layout.hop, layout.n_channels

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        _push(self.filters.push(signal, len(out) * self._hop), *self._fixed, step, out, column)


@kernel
def _push(
    filtered: FloatArray,
    state: FloatArray,
    sums: FloatArray,
    length: int,
    hop: int,
    n_channels: int,
    step: int,
    out: Float32Array,
    column: int,
) -> None:
    for group in range(filtered.shape[1]):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                for band in range(len(filtered)):
                    total = load(state, (group, source, band))
                    for row in range(frame * hop + first, frame * hop + end):
                        x = load(filtered, (band, group, row))
                        total += x * x
                    store(state, (group, slot, band), total)
            window_sums(state, group, step + frame, sums)
            for band in range(len(filtered)):
                power = minimum(maximum(load(sums, (band,)) * (1 / length), _FLOOR), _CEILING)
                put(out, frame, column + band * n_channels, n_channels, group, log2(power) * _LN2)
