"""The power spectrum of the raw channel in focus, beside the median of all channels."""

import numpy as np
from scipy import signal

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import PlotPanel
from bci_stream.dashboard.theme import theme

_SECONDS, _HIGHEST, _MOST_CHANNELS = 4.0, 70.0, 32


class PowerSpectrumPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Frequency (Hz)", "dB re 1 µV²/Hz")
        self._feed = feed
        self._median, self.curve = self.add_curve(theme.muted), self.add_curve(theme.accent, 2)
        self.set_key([("this channel, raw", theme.accent), ("median of all", theme.muted)])
        self.setXRange(0, min(_HIGHEST, feed.sfreq / 2), padding=0)

    def refresh(self) -> None:
        feed, names = self._feed, self._feed.session.source.ch_names
        if (rows := feed.latest_raw(_SECONDS)) is None:
            return
        focus = feed.ch_names[feed.channel]
        # Of a bipolar pair, the first electrode.
        own = next((names.index(name) for name in (focus, focus.partition("-")[0]) if name in names), 0)
        picked = rows[:, [own, *range(0, len(names), -(-len(names) // _MOST_CHANNELS))]].astype(float)
        picked[~np.isfinite(picked)] = np.nan
        frequencies, power = signal.welch(picked, feed.sfreq, nperseg=len(rows) // round(_SECONDS), axis=0)
        shown = (frequencies > 0) & (frequencies <= _HIGHEST)
        decibels = 10 * np.log10(np.fmax(power[shown], 1e-6))
        curves = decibels[:, 0], np.median(decibels[:, 1:], axis=1)
        for curve, values in zip((self.curve, self._median), curves, strict=True):
            curve.setData(frequencies[shown], values)
        top = 10 * np.floor(np.max(curves) / 10 + 1)
        self.setYRange(max(10 * np.floor(np.min(curves) / 10), top - 60), top, padding=0.02)
