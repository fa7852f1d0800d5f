"""The wavelet leaders of the channel in focus, by level and time."""

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import INK, PlotPanel


class ScalogramPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Time (s)", "Band (Hz)")
        self._feed = feed
        self.getPlotItem().layout.setContentsMargins(2, 6, 8, 2)
        self._image = pg.ImageItem(axisOrder="col-major")
        self.addItem(self._image)
        self._bar = pg.ColorBarItem(colorMap=pg.ColorMap([0, 1], ["w", INK]), interactive=False, width=10, pen=INK)
        self._bar.setImageItem(self._image, insert_in=self.getPlotItem())
        self._bar.axis.setTextPen(INK)
        self._bar.axis.setStyle(maxTickLevel=0)
        self._bar.axis.setLabel("log₂ µV", color=INK)
        self._bar.axis.setTickFont(font := self.getAxis("left").label.font())
        self._bar.axis.label.setFont(font)
        tops = [feed.sfreq / 2**level for level in feed.levels]
        self.getAxis("left").setTicks([[(row + 0.5, f"{top / 2:.3g}–{top:.3g}") for row, top in enumerate(tops)]])
        self.getPlotItem().invertY()
        self.setRange(xRange=(-feed.seconds, 0), yRange=(0, len(tops)), padding=0)

    def refresh(self) -> None:
        feed = self._feed
        logs = feed.leaders.rows[:, :, feed.channel]
        known = logs[np.isfinite(logs)]
        if len(known):
            low, high = np.quantile(known, [0.02, 0.995])
            levels = (float(np.floor(low)), float(np.floor(high) + 1))
            self._image.setImage(logs, autoLevels=False, levels=levels)
            if levels != tuple(self._bar.levels()):
                self._bar.setLevels(levels)
            self._image.setRect(QtCore.QRectF(-feed.seconds - feed.leader_delay, 0, feed.seconds, len(feed.levels)))
