"""Bridging a few missing values, so that they do not cost a whole window of decisions."""

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray


class Filler:
    """Repeats a channel's last finite value for up to `longest` samples. It never waits for the next one."""

    def __init__(self, n_channels: int, longest: int) -> None:
        self.longest = longest
        self.n_filled = 0
        """How many samples have had a value filled in."""
        self._last = np.full(n_channels, np.nan, np.float32)
        self._ages: np.ndarray | None = None
        """How many samples ago each channel's last value came; None if all came with the last sample."""

    def restart(self) -> None:
        self._last[:] = np.nan

    def push(self, samples: Float32Array) -> Float32Array:
        if not self.longest or not len(samples):
            return samples
        finite = np.isfinite(samples)
        if np.count_nonzero(finite) == finite.size:
            self._last[:] = samples[-1]
            self._ages = None
            return samples
        rows = np.arange(1, len(samples) + 1)[:, None]
        latest = np.maximum.accumulate(np.where(finite, rows, 0), axis=0)
        held = np.take_along_axis(np.vstack([self._last, samples]), latest, axis=0)
        ages = rows - latest + np.where(latest == 0, 0 if self._ages is None else self._ages, 0)
        self._last[:] = held[-1]
        self._ages = ages[-1]
        filled = np.where(ages <= self.longest, held, samples)
        self.n_filled += int(np.any(~finite & np.isfinite(filled), axis=1).sum())
        return filled


def without_gaps(channel: FloatArray) -> FloatArray:
    """Return one channel, with straight lines in place of what is not finite."""
    known = np.flatnonzero(np.isfinite(channel))
    return np.interp(np.arange(len(channel)), known, channel[known]) if len(known) else np.zeros(len(channel))
