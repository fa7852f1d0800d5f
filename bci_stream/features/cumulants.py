"""The first three cumulants of log2 leaders at each level (Brodu, Lotte and Lécuyer, arXiv 1003.2879)."""

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders
from bci_stream.features.sliding import block_part, sliding_state, window_sums
from bci_stream.kernels import kernel
from bci_stream.kernels.lanes import double, lane_zeros, load, maximum, put, store


class Cumulants:
    def __init__(self, layout: Layout, leaders: Leaders) -> None:
        whats = [f"c{order}-level{level}" for level in leaders.levels for order in (1, 2, 3)]
        self.names, self.window = layout.names("cumulants", whats), leaders.window
        state = sliding_state(layout.n_groups, len(whats), leaders.length, layout.hop, np.float64)
        sums = lane_zeros((len(whats),), np.float64)
        self._fixed = leaders.logs, state, sums, leaders.length, layout.hop, layout.n_channels

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        _push(*self._fixed, step, out, column)


@kernel
def _push(
    logs: FloatArray,
    state: FloatArray,
    sums: FloatArray,
    length: int,
    hop: int,
    n_channels: int,
    step: int,
    out: Float32Array,
    column: int,
) -> None:
    for group in range(logs.shape[0]):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                for level in range(logs.shape[1]):
                    one = load(state, (group, source, 3 * level))
                    two = load(state, (group, source, 3 * level + 1))
                    three = load(state, (group, source, 3 * level + 2))
                    for row in range(frame * hop + first, frame * hop + end):
                        x = double(load(logs, (group, level, row)))
                        one, two, three = one + x, two + x * x, three + x * x * x
                    store(state, (group, slot, 3 * level), one)
                    store(state, (group, slot, 3 * level + 1), two)
                    store(state, (group, slot, 3 * level + 2), three)
            window_sums(state, group, step + frame, sums)

            for term in range(0, len(sums), 3):
                mean = load(sums, (term,)) * (1 / length)
                variance = maximum(load(sums, (term + 1,)) * (1 / length) - mean * mean, 0.0)
                third = load(sums, (term + 2,)) * (1 / length) - mean * (3.0 * variance + mean * mean)
                put(out, frame, column + term * n_channels, n_channels, group, mean)
                put(out, frame, column + (term + 1) * n_channels, n_channels, group, variance)
                put(out, frame, column + (term + 2) * n_channels, n_channels, group, third)
