"""Permutation entropy of order 3 (Bandt and Pompe 2002): how evenly the six orders of three samples in a row occur.

It is divided by its largest value, so a ramp gives 0 and white noise nearly 1. Equal samples count as rising.
"""

import math

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.features.family import Setup
from bci_stream.features.sliding import SlidingSums, block_part, sliding_sums, window_sums
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import if_less, lane_zeros, load, log2, maximum, minimum, put, single, store

_ORDER = 3
_N_PATTERNS = math.factorial(_ORDER)
_MOST_BITS = math.log2(_N_PATTERNS)


class PermutationEntropy:
    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        self.names = layout.names("entropy", ["permutation"])
        self.sets = {"entropy": range(len(self.names))}
        self.window = layout.samples(setup.config.window)
        if self.window <= _ORDER:
            raise BciStreamError(f"Permutation entropy needs a window of more than {_ORDER} samples.")
        previous = lane_zeros((layout.n_groups, _ORDER - 1), np.float64)
        counts = sliding_sums(layout, layout.n_groups, _N_PATTERNS, self.window - _ORDER + 1, np.float32)
        self._push = Bound(_push, previous, counts)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(signal, step, out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@kernel
def _push(
    previous: FloatArray, counts: SlidingSums, signal: FloatArray, step: int, out: Float32Array, column: int
) -> None:
    for group in range(len(signal)):
        for frame in range(len(out)):
            _count_patterns(previous, counts, signal, group, frame * counts.hop, step + frame)
            window_sums(counts, group, step + frame)
            bits = single(0.0)
            for pattern in range(_N_PATTERNS):
                share = load(counts.sums, (pattern,)) / counts.length
                bits -= share * log2(maximum(share, 1e-30))
            put(out, frame, column, counts.n_channels, group, minimum(bits * (1 / _MOST_BITS), 1.0))


@inline
def _count_patterns(
    previous: FloatArray, counts: SlidingSums, signal: FloatArray, group: int, start: int, step: int
) -> None:
    """Take in the hop that begins at row `start`. `previous` holds the two samples before it."""
    blocks, _, length, hop, _ = counts
    oldest = load(previous, (group, 0))
    middle = load(previous, (group, 1))
    for part in range(2):
        source, slot, first, end = block_part(part, step, length, hop)
        falls = troughs = peaks = low_troughs = low_peaks = single(0.0)
        for row in range(start + first, start + end):
            newest = load(signal, (group, row))
            fell = single(if_less(middle, oldest, 1.0, 0.0))
            is_falling = single(if_less(newest, middle, 1.0, 0.0))
            ends_lower = single(if_less(newest, oldest, 1.0, 0.0))
            is_fall = fell * is_falling
            falls += is_fall
            troughs += fell - is_fall
            peaks += is_falling - is_fall
            low_troughs += (fell - is_fall) * ends_lower
            low_peaks += (is_falling - is_fall) * ends_lower
            oldest = middle
            middle = newest
        rises = (end - first) - falls - troughs - peaks
        found = (rises, falls, low_troughs, troughs - low_troughs, low_peaks, peaks - low_peaks)
        for pattern in range(_N_PATTERNS):
            store(blocks, (group, slot, pattern), load(blocks, (group, source, pattern)) + found[pattern])
    store(previous, (group, 0), oldest)
    store(previous, (group, 1), middle)
