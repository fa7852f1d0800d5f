"""The band power of the channel in focus over time."""

import numpy as np

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import PlotPanel
from bci_stream.features.filters import band_name
from bci_stream.palette import colour


class BandPowerPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Time (s)", "dB re 1 µV²")
        self._feed, bands = feed, feed.config.bandpower.bands
        self._curves = [self.add_curve(colour(index)) for index in range(len(bands))]
        names = [band_name(band) + " Hz" * (band == bands[-1]) for band in bands]
        self.add_key((name, colour(index)) for index, name in enumerate(names))
        self._times = np.linspace(-feed.seconds, 0, len(feed.band_power.rows) + 1)[1:]
        self.setXRange(-feed.seconds, 0, padding=0)

    def refresh(self) -> None:
        decibels = self._feed.band_power.rows[:, :, self._feed.channel] * (10 / np.log(10))
        for curve, values in zip(self._curves, decibels.T, strict=True):
            curve.setData(self._times, values)
        if np.isfinite(decibels).any():
            self.setYRange(
                5 * np.floor(np.nanmin(decibels) / 5), 5 * np.floor(np.nanmax(decibels) / 5 + 1), padding=0.02
            )
