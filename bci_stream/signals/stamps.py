"""What timestamps say: where samples are missing, which sample a marker falls on, and the rate."""

import numpy as np

from bci_stream.arrays import FloatArray, IntArray

MARKER_REACH = 1.0
"""A marker further than this many seconds from every sample belongs to none."""
OTHER_CLOCK = 3600.0
"""Stamps further apart than this come from different clocks."""

_EXACT = 2e-5
_EXACT_FOR = 2.0
_JITTER_AHEAD, _JITTER_BACK = 0.25, 0.5
_COMMON_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


class BreakFinder:
    """Finds lost samples and jumps of the clock, causally and whatever the chunking.

    While stamps have been evenly spaced for two seconds, a single missing sample is a break. Otherwise they
    carry the sender's jitter, and only a quarter of a second too much, or half a second back, is one. Samples
    stamped in a burst earn the pause that follows them. A chunk that is stamped backwards from the time of
    sending may overlap the one before by its whole length.
    """

    def __init__(self, sfreq: float) -> None:
        self._period = 1 / sfreq
        self._last: float | None = None
        self._step = self._even_for = self._earned = 0.0
        self.n_missing = 0

    def push(self, stamps: FloatArray) -> list[int]:
        """The positions in `stamps` of the samples that come after a break."""
        breaks, period = [], self._period
        for position, stamp in enumerate(stamps.tolist()):
            step = period if self._last is None else stamp - self._last
            self._last = stamp
            if abs(step - self._step) < _EXACT and abs(step - period) < 0.02 * period:
                self._even_for, self._earned = self._even_for + period, 0.0
                continue
            if self._even_for >= _EXACT_FOR:
                broken = not 0 < step < 1.5 * period
            else:
                broken = not -_JITTER_BACK - self._even_for < step < 1.5 * period + self._earned + _JITTER_AHEAD
            if broken:
                breaks.append(position)
                self.n_missing += round(step / period) - 1 if 0 < step < 1e6 else 0
            self._earned = self._earned + period - max(step, 0) if step < period / 2 else 0.0
            self._step, self._even_for = step, 0.0
        return breaks


def nearest_samples(stamps: FloatArray, times: FloatArray) -> IntArray:
    """For each time the sample stamped nearest to it. The stamps need not be in order."""
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    after = np.minimum(np.searchsorted(ordered, times), len(stamps) - 1)
    before = np.maximum(after - 1, 0)
    return order[np.where(np.abs(ordered[before] - times) <= np.abs(ordered[after] - times), before, after)]


def rate_from_stamps(stamps: FloatArray) -> float:
    """Samples per second, leaving out pauses; 0 if time stands still. Within 0.5 % of a common rate, that."""
    steps = np.diff(stamps)
    if not np.any(steps > 0):
        return 0.0
    usual = np.median(steps[steps > 0])
    even = np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.95
    steps = steps[np.abs(steps - usual) < (0.5 * usual if even else _JITTER_AHEAD + usual)]
    rate = float(len(steps) / steps.sum()) if steps.sum() > 0 else 0.0
    return next((float(common) for common in _COMMON_RATES if abs(rate / common - 1) < 0.005), float(f"{rate:.6g}"))
