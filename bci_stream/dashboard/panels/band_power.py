"""The power of the mu and beta rhythms over time, for the two motor areas side by side."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from bci_stream.dashboard.feed import DECIBELS, RHYTHMS, Feed
from bci_stream.dashboard.style import RIGHT, Canvas, Numbers, TimeAxis, draw_curve, draw_text
from bci_stream.dashboard.theme import theme
from bci_stream.features.filters import band_name
from bci_stream.features.montage import motor_pair
from bci_stream.palette import GREEN, PURPLE

_SHADES = (GREEN, PURPLE)


class BandPowerPanel(Canvas):
    """In a montage without both, it shows the channel in focus and the next one."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self._pair = feed, motor_pair(feed.ch_names)
        names = {band: name for name, band in RHYTHMS.items()}
        bands = feed.extractor.config.bandpower.bands[: len(_SHADES)]
        self._key = [f"{names.get(band, '')} {band_name(band)} Hz" for band in bands]  # type: ignore[arg-type]
        self.setMinimumSize(220, 110)

    @property
    def channels(self) -> list[int]:
        focus, n_channels = self._feed.channel, len(self._feed.ch_names)
        if self._pair is None:
            return list(dict.fromkeys([focus, (focus + 1) % n_channels]))
        return list(self._pair)

    def numbers(self) -> Numbers:
        feed = self._feed
        columns = {"time": feed.times(feed.band_power, feed.hop)}
        for channel in self.channels:
            for band, name in enumerate(self._key):
                columns[f"{feed.ch_names[channel]} {name.strip()} (dB)"] = (
                    feed.band_power.rows[:, band, channel] * DECIBELS
                )
        return columns

    def refresh(self) -> None:
        self.update()

    def draw(self, painter: Any) -> None:
        feed, line, channels = self._feed, painter.fontMetrics().height(), self.channels
        decibels = feed.band_power.rows[:, : len(_SHADES), channels] * DECIBELS
        known = decibels[np.isfinite(decibels)] if np.isfinite(decibels).any() else np.array([0, 19])
        low = 5 * np.floor(known.min() / 5)
        high = 5 * np.floor(known.max() / 5 + 1)
        margin, top, height = 56, 2 * line + 4, self.height() - 4 * line - 12
        for value, y in ((high, top), (low, top + height)):
            draw_text(painter, QtCore.QRectF(0, y - line / 2, margin - 4, line), f"{value:g} dB", theme.muted, RIGHT)
        for place, (text, shade) in enumerate(zip(self._key, _SHADES, strict=False)):
            box = QtCore.QRectF(place * self.width() / 2, self.height() - line - 2, self.width() / 2, line)
            draw_text(painter, box, text, theme.ink)
            left = box.center().x() - painter.fontMetrics().horizontalAdvance(text) / 2 - 14
            painter.fillRect(QtCore.QRectF(left, box.center().y() - 5, 10, 10), QtGui.QColor(shade))
        width = (self.width() - margin) / len(channels)
        for column, channel in enumerate(channels):
            area = QtCore.QRectF(margin + column * width, top, width - 36, height)
            axis = TimeAxis(area, feed.n_viewed, feed.seconds, feed.sfreq)
            draw_text(painter, QtCore.QRectF(area.left(), 1, area.width(), line), feed.ch_names[channel])
            for label, first, end in feed.trial_spans():
                axis.draw_trial(painter, label, first, end, feed.colour(label))
            axis.draw_ticks(painter)
            x = np.linspace(area.left(), area.right(), len(decibels))
            for values, shade in zip(decibels[:, :, column].T, _SHADES, strict=False):
                painter.setPen(pg.mkPen(shade, width=0))
                for shift in (0, 1):
                    draw_curve(painter, x, area.bottom() - (values - low) / (high - low) * height - shift)
