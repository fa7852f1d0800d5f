"""Band power: causal band-pass, square, mean over the window, natural logarithm (of µV²).

Relative band power is each band's share of the power in all of them, with no logarithm.
"""

import math

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.family import Setup
from bci_stream.features.filters import band_name
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import double, load, log2, maximum, minimum, put, store

_FLOOR = 1e-16
_CEILING = 1e30
_LN2 = math.log(2)


class BandPower:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        settings = setup.config.bandpower
        self.names: list[str] = []
        self.sets: dict[str, range] = {}
        for feature_set in (name for name in ("bandpower", "relative") if name in setup.config.features):
            names = layout.names(feature_set, map(band_name, settings.bands))
            self.sets[feature_set] = range(len(self.names), len(self.names) + len(names))
            self.names += names
        self.window = layout.samples(settings.window or setup.config.window)
        self._filters = setup.shared_bands(layout, settings.bands, settings.order)
        self._sliding = sliding_sums(layout, layout.n_groups, len(settings.bands), self.window, np.float64)
        self._push = Bound(_push, self._sliding, "bandpower" in self.sets, "relative" in self.sets)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(self._filters.at_step(step, signal, len(out) * self._sliding.hop), step, out, column)

    def restart(self) -> None:
        self._filters.restart()


@kernel
def _push(
    sliding: SlidingSums,
    has_power: bool,
    has_shares: bool,
    filtered: FloatArray,
    step: int,
    out: Float32Array,
    column: int,
) -> None:
    blocks, sums, length, hop, n_channels = sliding
    for group in range(filtered.shape[1]):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                for band in range(len(filtered)):
                    total = load(blocks, (group, source, band))
                    for row in range(frame * hop + first, frame * hop + end):
                        x = load(filtered, (band, group, row))
                        total += x * x
                    store(blocks, (group, slot, band), total)
            window_sums(sliding, group, step + frame)
            total = double(0.0)
            for band in range(len(filtered)):
                power = minimum(maximum(load(sums, (band,)) * (1 / length), _FLOOR), _CEILING)
                store(sums, (band,), power)
                total += power
                if has_power:
                    put(out, frame, column + band * n_channels, n_channels, group, log2(power) * _LN2)
            first_share = column + has_power * len(filtered) * n_channels
            for band in range(len(filtered) if has_shares else 0):
                put(out, frame, first_share + band * n_channels, n_channels, group, load(sums, (band,)) / total)
