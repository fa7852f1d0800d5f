"""A signal as a row of features per second, the same for a file and for a stream."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import signal

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config, Settings
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.limits import check_rate
from bci_stream.signals.channels import find_channels

BIN_CENTRES = np.arange(1.5, 30, 2)
"""The spectrum's bins hold 1 and 2 Hz, 3 and 4 Hz, and so on up to 30 Hz."""


class EpochSettings(Settings):
    """The spectrum is averaged over `channels`, or over all. The feature sets of `config` keep channels apart."""

    features: Literal["log-power", "power", "config"] = "log-power"
    channels: tuple[str, ...] = ()
    config: Config | None = None
    sfreq: float | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.features == "config") != bool(self.config and self.channels and self.sfreq):
            raise ValueError("a config goes with its channels and its rate")
        return self


def binned_power(epochs: Float32Array, sfreq: float) -> FloatArray:
    """From (n_epochs, n_samples, n_channels) to µV² in each bin, (n_epochs, n_bins, n_channels)."""
    hertz, density = signal.periodogram(epochs.astype(float), sfreq, "hann", axis=1)
    return np.asarray((np.abs(hertz - BIN_CENTRES[:, None]) < 1) * hertz[1] @ density)


class EpochFeatures:
    """Like a FeatureExtractor with a hop of one second. An epoch rests on the last `window` samples."""

    def __init__(self, settings: EpochSettings, sfreq: float, ch_names: Sequence[str], owner: str) -> None:
        self._settings, self._sfreq, self._extractor = settings, sfreq, None
        self.picks = find_channels(settings.channels or ch_names, ch_names, owner)
        self.window = round(sfreq)
        if settings.config and settings.sfreq:
            check_rate(settings.sfreq, "the patterns", sfreq, owner)
            config = settings.config.updated(hop=1.0, window=max(settings.config.window, 1.0))
            self._extractor = FeatureExtractor(sfreq, settings.channels, config)
            self.window = self._extractor.window
        elif sfreq <= 60:
            raise BciStreamError(f"The spectrum up to 30 Hz needs a rate above 60 Hz, and {owner} has {sfreq:g} Hz.")
        self._rest, self._n_samples = np.empty((0, len(self.picks)), np.float32), 0

    def push(self, chunk: Float32Array, after_break: bool) -> Frames:
        chunk = chunk[:, self.picks]
        if self._extractor:
            if after_break:
                self._extractor.restart()
            return self._extractor.push(chunk)
        samples = chunk if after_break else np.concatenate([self._rest, chunk])
        self._n_samples += len(chunk)
        n_epochs = len(samples) // self.window
        epochs = samples[: n_epochs * self.window].reshape(n_epochs, self.window, len(self.picks))
        self._rest = samples[n_epochs * self.window :]
        ends = self._n_samples - len(samples) + self.window * np.arange(1, n_epochs + 1) - 1
        # A flat channel's logarithm would swamp the mean, so each epoch takes the channels that are alive in it.
        alive = np.isfinite(epochs).all(axis=1) & (epochs.max(axis=1) > epochs.min(axis=1))
        if not (kept := alive.any(axis=1)).any():
            return Frames(np.empty((0, len(BIN_CENTRES)), np.float32), ends[:0])
        power = binned_power(np.where(alive[:, None], epochs, 0)[kept], self._sfreq)
        values = np.log10(power + 1e-12) if self._settings.features == "log-power" else power
        return Frames(values.mean(axis=2, where=alive[kept, None]).astype(np.float32), ends[kept])
