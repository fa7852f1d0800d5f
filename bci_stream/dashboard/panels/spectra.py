"""A spectrum of the channel in focus, beside each class's mean in training."""

import numpy as np

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import INK, PlotPanel
from bci_stream.decoding.spectra import H_AXIS, SPECTRUM_TITLES, both_spectra
from bci_stream.signals.channels import channel_key


class SpectrumPanel(PlotPanel):
    """`kind` is 0 for the Hölder density and 1 for the Legendre spectrum."""

    def __init__(self, feed: Feed, kind: int) -> None:
        super().__init__("Hölder exponent h", SPECTRUM_TITLES[kind][1])
        self._feed, self._kind, self._channel = feed, kind, -1
        decoder = feed.session.decoder
        self._trained = decoder and decoder.model.spectra
        classes = decoder.classes if decoder and self._trained else []
        self._means = [self.add_curve(feed.colour(label), dashed=True) for label in classes]
        self._live = self.add_curve(INK)
        self.set_key([("now", INK), *((label, feed.colour(label)) for label in classes)])
        self._top = 1.05
        self.setRange(xRange=H_AXIS[[0, -1]], yRange=(0, self._top), padding=0)

    def refresh(self) -> None:
        feed = self._feed
        if self._trained and feed.channel != self._channel:
            self._channel, key = feed.channel, channel_key(feed.ch_names[feed.channel])
            found = [index for index, name in enumerate(self._trained.ch_names) if channel_key(name) == key]
            for curve, means in zip(self._means, self._trained.means[:, self._kind], strict=True):
                curve.setData(H_AXIS, means[found[0]] if found else H_AXIS * np.nan)
        values = H_AXIS * np.nan
        if feed.frame is not None:
            values = both_spectra(feed.frame, len(feed.ch_names))[self._kind, feed.channel]
            if values.max() > self._top:
                self._top = 1.1 * float(values.max())
                self.setYRange(0, self._top, padding=0)
        self._live.setData(H_AXIS, values)
