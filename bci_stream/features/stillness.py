"""Finding the leaders that rest on repeated samples.

A channel stands still when its amplifier clips, or when a sender or the decoder bridges lost samples. Its leaders
there are far too small, and a few of them would set the width of a whole window's spectrum. So they are left out.
"""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.layout import Layout
from bci_stream.features.levels import Levels
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import if_equal, if_less, lane_zeros, load, maximum, single, store

# A coarse converter repeats a value this often by chance. Runs that are shorter than the finest fitted level's
# interval are harmless as well.
_LEAST_REPEATS = 4


class _Watch(NamedTuple):
    least_repeats: int
    reach: int
    """For how many samples after a run the finest fitted leader still holds `least_repeats` of it."""
    lags: IntArray
    """Per level: how long ago the finest leader ended that has the same centre as its newest one."""
    previous: FloatArray
    repeats: FloatArray
    remaining: FloatArray
    """A ring of how much of the reach was left at each of the recent samples."""
    usable: FloatArray


class Stillness:
    """After a push, `usable` is 1 where a level's newest leader counts, else 0: (n_groups, n_levels, rows, LANES).

    All levels leave out the same instants, so that their means still describe the same stretch of signal.
    """

    def __init__(self, layout: Layout, levels: Levels) -> None:
        supports = np.array([levels.support(level) for level in levels.fitted])
        lags = (supports - supports[0]) // 2
        least_repeats = max(_LEAST_REPEATS, 2**levels.fitted.start)
        self.usable: Float32Array = lane_zeros((layout.n_groups, len(lags), layout.n_rows), np.float32)
        self.usable[:] = 1
        watch = _Watch(
            least_repeats=least_repeats,
            reach=max(1, int(supports[0]) - least_repeats),
            lags=lags,
            previous=lane_zeros((layout.n_groups,), np.float64),
            repeats=lane_zeros((layout.n_groups,), np.float32),
            remaining=lane_zeros((layout.n_groups, 1 << int(lags[-1]).bit_length()), np.float32),
            usable=self.usable,
        )
        self.push = Bound(_watch, watch)
        """Takes the signal before any filter, its number of rows, and the index of its first sample."""


@kernel
def _watch(watch: _Watch, signal: FloatArray, n_rows: int, first_sample: int) -> None:
    least_repeats, reach, lags, previous, repeats, remaining, usable = watch
    mask = remaining.shape[1] - 1
    for group in range(signal.shape[0]):
        before = load(previous, (group,))
        count = load(repeats, (group,))
        left = load(remaining, (group, (first_sample - 1) & mask))
        for row in range(n_rows):
            now = first_sample + row
            sample = load(signal, (group, row))
            count = if_equal(single(sample - before), 0.0, count + 1.0, 0.0)
            left = if_less(count, least_repeats, maximum(left - 1.0, 0.0), reach)
            before = sample
            store(remaining, (group, now & mask), left)
            for level in range(len(lags)):
                then = load(remaining, (group, (now - lags[level]) & mask))
                store(usable, (group, level, row), if_less(then, 0.5, 1.0, 0.0))
        store(previous, (group,), before)
        store(repeats, (group,), count)
