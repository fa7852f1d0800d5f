"""Lost samples, from a device's packet counter."""

import math
from collections import Counter

import numpy as np

from bci_stream.arrays import FloatArray

_LEARNED_FROM = 4
_MOST_MISSING = 2**16


class PacketCounter:
    """Devices count differently: by 1 or 2, per sample or per packet, and round from 0 or 1. So this learns how.

    A loss of whole rounds cannot be seen, nor one at the end of the first round.
    """

    def __init__(self) -> None:
        self._last: float | None = None
        self._lowest, self._highest = math.inf, -math.inf
        self._steps, self._packet_sizes = Counter[float](), Counter[int]()
        self._n_in_packet = 0

    def push(self, counter: FloatArray) -> FloatArray:
        """How many samples are missing before each of these."""
        return np.array([self._missing_before(value) for value in counter.tolist()], float)

    def _missing_before(self, value: float) -> int:
        last, self._last = self._last, value
        self._lowest, self._highest = min(self._lowest, value), max(self._highest, value)
        if last is None or value == last:
            self._n_in_packet += 1
            return 0
        self._packet_sizes[self._n_in_packet] += 1
        self._n_in_packet = 1
        if value > last:
            self._steps[value - last] += 1
        if self._steps.total() < _LEARNED_FROM:
            return 0
        step, size = self._steps.most_common(1)[0][0], self._packet_sizes.most_common(1)[0][0]
        advance = value - last if value > last else (self._highest - last) + step + (value - self._lowest)
        n_missing = (round(advance / step) - 1) * size
        return n_missing if 0 < n_missing < _MOST_MISSING else 0
