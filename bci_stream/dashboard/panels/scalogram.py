"""The wavelet leaders of the channel in focus, by level and time, each level against its own median."""

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui
from scipy import ndimage

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import PlotPanel
from bci_stream.dashboard.theme import theme

_LEVELS, _SMOOTHING = (-1.1, 1.2), 0.08


class ScalogramPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Time (s)", "Band (Hz)")
        self._feed = feed
        self.getPlotItem().layout.setContentsMargins(2, 6, 8, 2)
        self._image = pg.ImageItem(axisOrder="col-major")
        self.addItem(self._image)
        self.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        self._bar = pg.ColorBarItem(colorMap=pg.colormap.get("viridis"), interactive=False, width=10, pen=theme.ink)
        self._bar.setImageItem(self._image, insert_in=self.getPlotItem())
        self._bar.setLevels(_LEVELS)
        self._bar.axis.setTicks([[(-1, "½"), (0, "1"), (1, "2")]])
        self._bar.axis.setTextPen(theme.ink)
        self._bar.axis.setStyle(maxTickLevel=0)
        self._bar.axis.setLabel("Times the usual", color=theme.ink)
        self._bar.axis.setTickFont(font := self.getAxis("left").label.font())
        self._bar.axis.label.setFont(font)
        tops = [feed.sfreq / 2**level for level in feed.levels]
        self.getAxis("left").setTicks([[(row + 0.5, f"{top / 2:.3g}–{top:.3g}") for row, top in enumerate(tops)]])
        self.getPlotItem().invertY()
        self.setRange(xRange=(-feed.seconds, 0), yRange=(0, len(tops)), padding=0)

    def refresh(self) -> None:
        feed = self._feed
        logs = feed.leaders.rows[:, :, feed.channel]
        if (is_known := np.asarray(np.isfinite(logs).all(axis=1))).any():
            relative = np.where(is_known[:, None], logs - np.median(logs[is_known], axis=0), 0)
            smooth = ndimage.gaussian_filter1d(relative, _SMOOTHING * len(logs) / feed.seconds, axis=0)
            self._image.setImage(np.where(is_known[:, None], smooth, np.nan), autoLevels=False, levels=_LEVELS)
            self._image.setRect(QtCore.QRectF(-feed.seconds - feed.leader_delay, 0, feed.seconds, len(feed.levels)))
