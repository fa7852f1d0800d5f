"""The band-passed signal itself, a hop to each frame, for members that look at samples and not at features."""

import numpy as np
import scipy

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.errors import BciStreamError

SIGNAL = "signal"
"""The name of this set. A frame holds its hop's samples of every channel, as (hop, n_channels) laid flat."""
_ORDER = 4


class BandSignal:
    """Filters causally, and keeps the reference that the signal came with. A missing value repeats the last one."""

    def __init__(self, band: tuple[float, float], sfreq: float, n_channels: int, hop: int) -> None:
        if band[1] >= sfreq / 2:
            raise BciStreamError(f"Pipelines get up to {band[1]:g} Hz, too high for {sfreq:g} Hz. Lower epochs.band.")
        self._sections = scipy.signal.butter(_ORDER, band, "bandpass", fs=sfreq, output="sos")
        self._hop = hop
        self._latest = np.zeros((hop, n_channels), np.float32)
        self._last_finite = np.zeros((1, n_channels))
        self._state: FloatArray | None = None

    def restart(self) -> None:
        self._state = None

    def push(self, samples: Float32Array, ends: IntArray) -> Float32Array:
        """Return a row for each frame. `ends` are the positions in `samples` at which frames end."""
        filtered = np.concatenate([self._latest, self._filtered(samples)], dtype=np.float32)
        self._latest = filtered[-self._hop :]
        return np.reshape(filtered[ends[:, None] + 1 + np.arange(self._hop)], (len(ends), self._latest.size))

    def _filtered(self, samples: Float32Array) -> FloatArray:
        if not len(samples):
            return samples.astype(float)
        rows = np.concatenate([self._last_finite, samples])
        if not (is_finite := np.isfinite(rows)).all():
            latest = np.maximum.accumulate(is_finite * np.arange(len(rows))[:, None])
            rows = np.take_along_axis(rows, latest, axis=0)
        self._last_finite = rows[-1:]
        if self._state is None:  # Starting at the amplifier's offset keeps the filter from ringing.
            self._state = scipy.signal.sosfilt_zi(self._sections)[:, :, None] * rows[1]
        filtered, self._state = scipy.signal.sosfilt(self._sections, rows[1:], axis=0, zi=self._state)
        return np.asarray(filtered)
