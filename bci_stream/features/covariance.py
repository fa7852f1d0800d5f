"""The covariance of the band-passed channels over the window, in µV²: per band, the upper triangle by rows."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.family import Setup
from bci_stream.features.filters import band_name
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import LANES, lane_zeros, load, maximum, minimum, store

MAX_COVARIANCE_CHANNELS = 64
"""The matrix grows with the square, so of more channels this many, evenly spread, are used."""
_CEILING = 1e30


def covariance_picks(n_channels: int) -> IntArray:
    return np.linspace(0, n_channels - 1, min(n_channels, MAX_COVARIANCE_CHANNELS)).round().astype(int)


class Covariances:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        settings = setup.config.covariance
        self._picks = None
        if layout.n_channels > MAX_COVARIANCE_CHANNELS:
            picks = covariance_picks(layout.n_channels)
            layout = replace(layout, ch_names=tuple(layout.ch_names[pick] for pick in picks))
            self._picks = picks
            self._picked = lane_zeros((layout.n_groups, layout.n_rows), np.float64)
        self.ch_names = layout.ch_names
        triangle = covariance_picks(setup.layout.n_channels)[np.array(np.triu_indices(layout.n_channels))]
        self.channel_pairs = np.tile(triangle, len(settings.bands))
        """(2, n_features): the two channels of each feature."""
        pairs = list(combinations_with_replacement(layout.ch_names, 2))
        self.names = [f"covariance/{a}*{b}/{band_name(band)}" for band in settings.bands for a, b in pairs]
        self.sets = {"covariance": range(len(self.names))}
        self.window = layout.samples(settings.window or setup.config.window)
        self._filters = setup.shared_bands(layout, settings.bands, settings.order)
        # A term is a group of channels against one channel, of that group or a later one.
        firsts = np.cumsum([0, *range(layout.n_channels, 0, -LANES)])
        self._sliding = sliding_sums(layout, len(settings.bands), firsts[-1], self.window, np.float64)
        rows, columns = np.triu_indices(layout.n_channels)
        terms = firsts[rows // LANES] + columns - rows // LANES * LANES
        self._push = Bound(_push, self._sliding, (terms * LANES + rows % LANES).astype(np.uint32))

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
def _push(
    sliding: SlidingSums, places: IntArray, filtered: FloatArray, step: int, out: Float32Array, column: int
) -> None:
    blocks, sums, length, hop, n_channels = sliding
    for band in range(len(filtered)):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                if first < end:
                    rows = frame * hop + first, frame * hop + end
                    _add_products(filtered[band], n_channels, rows, blocks[band, source], blocks[band, slot])
            window_sums(sliding, band, step + frame)
            for term in range(len(sums)):
                store(sums, (term,), minimum(maximum(load(sums, (term,)) * (1 / length), -_CEILING), _CEILING))
            triangle = out[frame, column + band * len(places) :]
            for entry in range(len(places)):
                triangle[entry] = sums[0, places[entry]]


@inline
def _add_products(
    signal: FloatArray, n_channels: int, rows: tuple[int, int], before: FloatArray, after: FloatArray
) -> None:
    """Two channels at a time, which hide each other's latency."""
    term = 0
    for group in range(len(signal)):
        for channel in range(group * LANES, n_channels, 2):
            own, position = divmod(np.uint64(channel), np.uint64(LANES))
            other = term + (channel + 1 < n_channels)
            total = load(before, (term,))
            other_total = load(before, (other,))
            for row in range(np.uint64(rows[0]), np.uint64(rows[1])):
                values = load(signal, (group, row))
                total += signal[own, row, position] * values
                other_total += signal[own, row, position + np.uint64(1)] * values
            store(after, (other,), other_total)
            store(after, (term,), total)
            term = other + 1
