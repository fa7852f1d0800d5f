"""A signal as a row of features per second, the same for a file and for a stream."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import signal

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config, Settings
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import Frames, own_extractor
from bci_stream.limits import check_rate
from bci_stream.pipeline.base import Pipeline
from bci_stream.pipeline.features import FeaturePipeline

BIN_CENTRES = np.arange(1.5, 30, 2)
"""The spectrum's bins hold 1 and 2 Hz, 3 and 4 Hz, and so on up to 30 Hz."""


class EpochSettings(Settings):
    """The spectrum is averaged over `channels`, or over all. The feature sets of `config` keep channels apart."""

    features: Literal["log-power", "power", "config"] = "log-power"
    channels: tuple[str, ...] = ()
    config: Config | None = None
    sfreq: float | None = None
    fill: Annotated[float, Field(ge=0, le=1)] = 0.1
    """For a spectrum, gaps of up to so many seconds are bridged. A `config` has a key of its own for that."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.features == "config") != bool(self.config and self.channels and self.sfreq):
            raise ValueError("a config goes with its channels and its rate")
        return self


def binned_power(epochs: Float32Array, sfreq: float) -> FloatArray:
    """From (n_epochs, n_samples, n_channels) to µV² in each bin, (n_epochs, n_bins, n_channels)."""
    hertz, density = signal.periodogram(epochs.astype(float), sfreq, "hann", axis=1)
    return np.asarray((np.abs(hertz - BIN_CENTRES[:, None]) < 1) * hertz[1] @ density)


def epoch_pipeline(
    settings: EpochSettings, sfreq: float, ch_names: Sequence[str], owner: str
) -> "FeaturePipeline | SpectrumPipeline":
    """Make the pipeline that gives a frame for each second. An epoch is its last `window` samples."""
    if not (settings.config and settings.sfreq):
        return SpectrumPipeline(settings, sfreq, ch_names, owner)
    check_rate(settings.sfreq, "the patterns", sfreq, owner)
    config = settings.config.updated(hop=1.0, window=max(settings.config.window, 1.0))
    return FeaturePipeline(own_extractor(sfreq, settings.channels, config), sfreq, ch_names, source=owner)


class SpectrumPipeline(Pipeline[Frames]):
    """Gives each second's spectrum, averaged over the channels."""

    def __init__(self, settings: EpochSettings, sfreq: float, ch_names: Sequence[str], owner: str) -> None:
        inputs = settings.channels or ch_names
        super().__init__(sfreq, ch_names, inputs, sfreq, Config(window=1.0, fill=settings.fill), owner)
        if sfreq <= 60:
            raise BciStreamError(f"The spectrum up to 30 Hz needs a rate above 60 Hz, and {owner} has {sfreq:g} Hz.")
        self._settings = settings
        self.window = round(sfreq)
        self._rest = np.empty((0, len(inputs)), np.float32)

    def _restart_stages(self) -> None:
        self._rest = self._rest[:0]

    def _compute(self, samples: Float32Array) -> Frames:
        samples = np.concatenate([self._rest, samples])
        n_epochs = len(samples) // self.window
        epochs = samples[: n_epochs * self.window].reshape(n_epochs, self.window, samples.shape[1])
        self._rest = samples[n_epochs * self.window :]
        ends = self.n_samples - len(samples) + self.window * np.arange(1, n_epochs + 1) - 1
        # A flat channel's logarithm would swamp the mean, so each epoch takes the channels that are alive in it.
        alive = np.isfinite(epochs).all(axis=1) & (epochs.max(axis=1) > epochs.min(axis=1))
        if not (kept := alive.any(axis=1)).any():
            return Frames(np.empty((0, len(BIN_CENTRES)), np.float32), ends[:0])
        power = binned_power(np.where(alive[:, None], epochs, 0)[kept], self.sfreq)
        values = np.log10(power + 1e-12) if self._settings.features == "log-power" else power
        return Frames(values.mean(axis=2, where=alive[kept, None]).astype(np.float32), ends[kept])
