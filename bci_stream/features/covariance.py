"""The covariance of the band-passed channels over the window, in µV²: per band, the upper triangle by rows."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.family import Setup
from bci_stream.features.filters import band_name
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import LANES, lane_zeros, load, store

MAX_COVARIANCE_CHANNELS = 64
"""The matrix grows with the square, so of more channels this many, evenly spread, are used."""
_CEILING = 1e30


def covariance_picks(n_channels: int) -> IntArray:
    return np.linspace(0, n_channels - 1, min(n_channels, MAX_COVARIANCE_CHANNELS)).round().astype(int)


class Covariances:
    def __init__(self, setup: Setup) -> None:
        layout, settings = setup.layout, setup.config.covariance
        self._picks = None
        if layout.n_channels > MAX_COVARIANCE_CHANNELS:
            picks = covariance_picks(layout.n_channels)
            layout = replace(layout, ch_names=tuple(layout.ch_names[pick] for pick in picks))
            self._picks = picks
            self._picked = lane_zeros((layout.n_groups, layout.n_rows), np.float64)
        self.ch_names = layout.ch_names
        pairs = list(combinations_with_replacement(layout.ch_names, 2))
        self.names = [f"covariance/{a}*{b}/{band_name(band)}" for band in settings.bands for a, b in pairs]
        self.sets = {"covariance": range(len(self.names))}
        self.window = layout.samples(settings.window or setup.config.window)
        self._filters = setup.shared_bands(layout, settings.bands, settings.order)
        # A term is one row of the matrix against a group of columns; groups left of the diagonal are not needed.
        n_terms = sum(layout.n_groups - channel // LANES for channel in range(layout.n_channels))
        self._sliding = sliding_sums(layout, len(settings.bands), n_terms, self.window, np.float64)
        self._push = Bound(_push, self._sliding)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        n_rows = len(out) * self._sliding.hop
        if self._picks is not None:
            rows = signal[self._picks // LANES, :n_rows, self._picks % LANES]
            self._picked[:, :n_rows] = rows.reshape(-1, LANES, n_rows).swapaxes(1, 2)
            signal = self._picked
        self._push(self._filters.at_step(step, signal, n_rows), step, out, column)

    def restart(self) -> None:
        self._filters.restart()


@kernel
def _push(sliding: SlidingSums, filtered: FloatArray, step: int, out: Float32Array, column: int) -> None:
    blocks, sums, length, hop, n_channels = sliding
    n_bands, n_groups = filtered.shape[:2]
    for band in range(n_bands):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                term = 0
                for channel in range(n_channels):
                    own, position = divmod(channel, LANES)
                    for group in range(own, n_groups):
                        total = load(blocks, (band, source, term))
                        for row in range(frame * hop + first, frame * hop + end):
                            total += filtered[band, own, row, position] * load(filtered, (band, group, row))
                        store(blocks, (band, slot, term), total)
                        term += 1
            window_sums(blocks, band, step + frame, sums)

            flat = sums.reshape(-1)
            target = column + band * (n_channels * (n_channels + 1) // 2)
            start = 0
            for channel in range(n_channels):
                for offset in range(n_channels - channel):
                    value = flat[start + channel % LANES + offset] * (1 / length)
                    out[frame, target + offset] = min(max(value, -_CEILING), _CEILING)
                target += n_channels - channel
                start += (n_groups - channel // LANES) * LANES
