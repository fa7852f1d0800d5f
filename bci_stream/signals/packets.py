"""Lost samples, from a device's packet counter."""

import math
from collections import Counter, deque

import numpy as np

from bci_stream.arrays import FloatArray

_LEARNED_FROM = 4  # A counter's step is learned from so many packets.
_MOST_MISSING = 2**16  # A larger jump, in samples, is a counter that has started anew.
_SLACK = 0.02  # The stamps may fail to show so many seconds of a loss.
_MEMORY = 10.0  # For so many seconds, earlier stamps show when samples are due.
_MOST_REFUTED = 0.1  # A counter is ignored once the stamps refute this share of its losses.


class PacketCounter:
    """Finds lost samples by a device's counter.

    Devices count differently: by 1 or 2, per sample or per packet, and round from 0 or 1. So this learns how.

    A loss of whole rounds cannot be seen, nor one at the end of the first round.
    """

    def __init__(self) -> None:
        self._last: float | None = None
        self._lowest = math.inf
        self._highest = -math.inf
        self._steps = Counter[float]()
        self._packet_sizes = Counter[int]()
        self._n_in_packet = 0
        self._has_gone_round = False

    def push(self, counter: FloatArray) -> FloatArray:
        """Return how many samples are missing before each of these."""
        return np.array([self._missing_before(value) for value in counter.tolist()], float)

    @property
    def round_size(self) -> int | None:
        """The samples in one round, once it has gone round."""
        if not (self._has_gone_round and self._steps):
            return None
        step, size = self._usual()
        return round((self._highest - self._lowest) / step + 1) * size

    def _usual(self) -> tuple[float, int]:
        """Return the step from packet to packet, and the samples in one."""
        return self._steps.most_common(1)[0][0], self._packet_sizes.most_common(1)[0][0]

    def _missing_before(self, value: float) -> int:
        last = self._last
        self._last = value
        self._lowest = min(self._lowest, value)
        self._highest = max(self._highest, value)
        if value == last and (round_size := self.round_size) and self._n_in_packet == (size := self._usual()[1]):
            self._n_in_packet = 1  # The packet was full, so this is its namesake in the next round.
            return round_size - size
        if last is None or value == last:
            self._n_in_packet += 1
            return 0
        self._packet_sizes[self._n_in_packet] += 1
        self._n_in_packet = 1
        self._has_gone_round |= value < last
        if value > last:
            self._steps[value - last] += 1
        if self._steps.total() < _LEARNED_FROM:
            return 0
        step, size = self._usual()
        advance = value - last if value > last else (self._highest - last) + step + (value - self._lowest)
        n_missing = (round(advance / step) - 1) * size
        return n_missing if 0 < n_missing < _MOST_MISSING else 0


class LossFinder:
    """Finds losses by a counter, and checks them against the times at which the samples arrive.

    After a loss, all samples come later than their number says. So a loss that delays nothing is a counter that we
    do not understand, and one that delays by whole rounds more was longer than the counter can tell.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._counter = PacketCounter()
        self._n_slots = self._n_claims = self._n_refuted = 0
        self._floor: deque[tuple[float, float]] = deque()
        """Recent chunks that came earlier than all later ones: when, and the time that they give for sample 0."""

    def push(self, counter: FloatArray, stamps: FloatArray) -> FloatArray:
        """Return how many samples are missing before each of these, which is one at least."""
        round_size = self._counter.round_size
        missing = self._counter.push(counter)
        origins = stamps - (self._n_slots + np.arange(len(stamps))) / self._sfreq
        claims = np.flatnonzero(missing).tolist()
        for row, end in zip(claims, [*claims[1:], len(stamps)], strict=False):
            floor = min(origins[:row].min(initial=math.inf), self._floor[0][1] if self._floor else math.inf)
            missing[row] = self._checked(missing[row], (origins[row:end].min() - floor) * self._sfreq, round_size)
            origins[row:] -= missing[row] / self._sfreq
        self._n_slots += len(stamps) + int(missing.sum())
        self._remember(stamps[-1], origins.min())
        return missing

    def _checked(self, n_claimed: float, n_late: float, round_size: int | None) -> float:
        is_refuted = n_late < n_claimed - min(n_claimed / 2, _SLACK * self._sfreq + n_claimed / 10)
        self._n_claims = self._n_claims + 1
        self._n_refuted = self._n_refuted + is_refuted
        if is_refuted or self._n_refuted > 1 + _MOST_REFUTED * self._n_claims:
            return 0
        if round_size is None:
            return round(n_late) if n_late - n_claimed > self._sfreq / 2 else n_claimed
        # A stamp is never early, but a link that sends in bursts makes it late by a part of a round.
        return n_claimed + round_size * max(math.floor((n_late - n_claimed) / round_size + 0.25), 0)

    def _remember(self, stamp: float, origin: float) -> None:
        floor = self._floor
        while floor and floor[-1][1] >= origin:
            floor.pop()
        floor.append((stamp, origin))
        while floor[0][0] < stamp - _MEMORY:
            floor.popleft()
