"""The first three cumulants of log2 leaders at each level (Brodu, Lotte and Lécuyer, arXiv 1003.2879)."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.family import Setup
from bci_stream.features.leaders import FLOOR
from bci_stream.features.log_scale import COUNT, unless_flat
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import double, load, maximum, put, store

_LOG_FLOOR = math.log2(FLOOR)


class _Inputs(NamedTuple):
    logs: FloatArray
    usable: FloatArray
    moments: FloatArray
    corrections: FloatArray


class Cumulants:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        leaders = setup.shared_leaders()
        whats = [f"c{order}-level{level}" for level in leaders.levels.fitted for order in (1, 2, 3)]
        self.names = layout.names("cumulants", whats)
        self.sets = {"cumulants": range(len(self.names))}
        self.window = leaders.window
        inputs = _Inputs(leaders.logs, leaders.usable, leaders.diagram.moments, leaders.diagram.corrections)
        sliding = sliding_sums(layout, layout.n_groups, len(whats), leaders.length, np.float64)
        self._push = Bound(_push, inputs, sliding)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(inputs: _Inputs, sliding: SlidingSums, step: int, out: Float32Array, column: int) -> None:
    logs, usable, moments, corrections = inputs
    blocks, sums, length, hop, n_channels = sliding
    coarsest = logs.shape[1] - 1
    for group in range(logs.shape[0]):
        for frame in range(len(out)):
            for part in range(2):
                source, slot, first, end = block_part(part, step + frame, length, hop)
                for level in range(logs.shape[1]):
                    one = load(blocks, (group, source, 3 * level))
                    two = load(blocks, (group, source, 3 * level + 1))
                    three = load(blocks, (group, source, 3 * level + 2))
                    for row in range(frame * hop + first, frame * hop + end):
                        x = double(load(logs, (group, level, row)) * load(usable, (group, coarsest, row)))
                        one += x
                        two += x * x
                        three += x * x * x
                    store(blocks, (group, slot, 3 * level), one)
                    store(blocks, (group, slot, 3 * level + 1), two)
                    store(blocks, (group, slot, 3 * level + 2), three)
            window_sums(sliding, group, step + frame)

            share = 1.0 / maximum(load(moments, (group, frame, coarsest, COUNT)), 1.0)
            for level in range(logs.shape[1]):
                term = 3 * level
                mean = load(sums, (term,)) * share
                variance = maximum(load(sums, (term + 1,)) * share - mean * mean, 0.0)
                third = load(sums, (term + 2,)) * share - mean * (3.0 * variance + mean * mean)
                mean = unless_flat(moments, group, frame, mean - load(corrections, (group, frame, level)), _LOG_FLOOR)
                put(out, frame, column + term * n_channels, n_channels, group, mean)
                put(out, frame, column + (term + 1) * n_channels, n_channels, group, variance)
                put(out, frame, column + (term + 2) * n_channels, n_channels, group, third)
