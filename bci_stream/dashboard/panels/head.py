"""The head from above with a dot for each channel, and the map of a feature on it."""

import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import DECIBELS, RHYTHMS, Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, Numbers, choice, draw_text
from bci_stream.dashboard.theme import theme
from bci_stream.features.viewing import H_AXIS, both_spectra
from bci_stream.recordings.positions import head_positions

_MEAN_EXPONENT, _SPREAD = "Mean Hölder exponent", "Spread of the exponents"


class HeadMap(Canvas):
    """Channels without a known place get a tile beside the head. `describe` gives a channel's tooltip."""

    def __init__(self, names: Sequence[str], describe: Callable[[int], str], n_key_lines: int) -> None:
        super().__init__()
        self._names = names
        self._describe = describe
        self._n_key_lines = n_key_lines
        self._places = head_positions(names)
        self._is_placed = np.isfinite(self._places[:, 0])
        known = self._places[self._is_placed]
        apart = np.linalg.norm(known[:, None] - known, axis=2)
        self._dot = min(0.2, 0.5 * apart[apart > 0].min(initial=1))
        self._reach = max(1.0, np.abs(known).max(initial=0) + self._dot)
        self.boxes: list[Any] = []
        """Where each channel was last drawn."""
        self.setMinimumSize(200, 100)
        self.setMouseTracking(True)

    def channel_at(self, event: Any) -> int | None:
        return next((index for index, box in enumerate(self.boxes) if box.contains(QtCore.QPointF(event.pos()))), None)

    def mouseMoveEvent(self, event: Any) -> None:
        index = self.channel_at(event)
        # In a paragraph, a name's markup is shown as text.
        self.setToolTip("" if index is None else f"<p>{html.escape(self._describe(index))}</p>")

    def _lay_out(self, painter: Any) -> None:
        width = self.width()
        n_tiles = int(np.sum(~self._is_placed))
        height = self.height() - self._n_key_lines * painter.fontMetrics().height() - 8  # The key is below.
        side = min(height, width * (0.65 if n_tiles else 1)) * self._is_placed.any()
        radius = (side / 2 - 6) / max(self._reach + 0.04, 1.08)
        centre = QtCore.QPointF(side / 2 if n_tiles else width / 2, height / 2 + 0.04 * radius)
        if side:
            painter.setPen(QtGui.QColor(theme.muted))
            painter.drawEllipse(centre, radius, radius)
            nose = [centre + QtCore.QPointF(x, y) * radius for x, y in ((-0.12, -0.99), (0, -1.1), (0.12, -0.99))]
            painter.drawPolyline(QtGui.QPolygonF(nose))
        n_columns = max(1, min(n_tiles, math.ceil(math.sqrt(n_tiles * (width - side) / (2 * height)))))
        across, down = (
            (width - side - 4) / n_columns,
            min(28, (height - 4) / math.ceil(n_tiles / n_columns or 1)),
        )
        self.boxes, size = [], 2 * self._dot * radius
        for (x, y), n_before in zip(self._places, np.cumsum(~self._is_placed) - 1, strict=True):
            if np.isfinite(x):
                corner = centre + QtCore.QPointF(x, -y) * radius - QtCore.QPointF(size, size) / 2
                self.boxes.append(QtCore.QRectF(corner, QtCore.QSizeF(size, size)))
            else:
                row, column = divmod(int(n_before), n_columns)
                self.boxes.append(QtCore.QRectF(side + 3 + column * across, 3 + row * down, across - 2, down - 2))

    def draw_head(self, painter: Any, fills: Sequence[Any], selected: int, crossed: Sequence[str] = ()) -> None:
        painter.save()
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        self._lay_out(painter)
        font = painter.font()
        largest = round(1.3 * painter.fontInfo().pixelSize())
        for index, (name, box, fill) in enumerate(zip(self._names, self.boxes, fills, strict=True)):
            is_selected = index == selected
            painter.setBrush(QtGui.QColor(fill))
            outline = QtGui.QColor(theme.ink if is_selected else theme.muted)
            painter.setPen(QtGui.QPen(outline, 3 if is_selected else 0.6))
            (painter.drawEllipse if self._is_placed[index] else painter.drawRect)(box)
            ink = "white" if QtGui.QColor(fill).lightness() < 105 else "black"
            if (size := min(largest, int(box.width() / 2.3), int(box.height() - 1))) >= 6:
                font.setPixelSize(size)
                painter.setFont(font)
                draw_text(painter, box.adjusted(-2, 0, 2, 0), name, ink)
            if name in crossed:
                painter.setPen(QtGui.QPen(QtGui.QColor(ink), 1.5))
                painter.drawLine(box.topLeft(), box.bottomRight())
                painter.drawLine(box.bottomLeft(), box.topRight())
        painter.restore()


class _FeatureMap(HeadMap):
    def __init__(self, feed: Feed) -> None:
        super().__init__(feed.ch_names, lambda index: f"{feed.ch_names[index]}: {self.values[index]:.3g}", 1)
        self._feed = feed
        self._shades = [QtGui.QColor(*shade) for shade in pg.colormap.get("viridis").getLookupTable(nPts=32).tolist()]
        self.values: FloatArray = np.full(len(feed.ch_names), np.nan)

    def mousePressEvent(self, event: Any) -> None:
        if (index := self.channel_at(event)) is not None:
            self._feed.channel = index
            self.update()

    def draw(self, painter: Any) -> None:
        known = self.values[np.isfinite(self.values)]
        fills: list[Any] = [theme.faint] * len(self.values)
        if len(known):
            steps = (self.values - known.min()) / max(np.ptp(known), 1e-9) * (len(self._shades) - 1)
            fills = [self._shades[round(step)] if math.isfinite(step) else theme.faint for step in steps.tolist()]
            self._draw_key(painter, known.min(), known.max())
        self.draw_head(painter, fills, self._feed.channel)

    def _draw_key(self, painter: Any, low: float, high: float) -> None:
        line = painter.fontMetrics().height()
        bar = QtCore.QRectF(self.width() / 2 - 48, self.height() - line - 2, 96, line)
        width = bar.width() / len(self._shades)
        for step, shade in enumerate(self._shades):
            painter.fillRect(QtCore.QRectF(bar.left() + step * width, bar.top() + 4, width, line - 8), shade)
        draw_text(painter, bar.translated(-bar.width() - 5, 0), f"{low:.3g}", theme.muted, RIGHT)
        draw_text(painter, bar.translated(bar.width() + 5, 0), f"{high:.3g}", theme.muted, LEFT)


class FeatureMapPanel(QtWidgets.QWidget):
    """Shows one feature on all channels. A click picks the channel that the other panels show."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        bands = list(feed.extractor.config.bandpower.bands)
        powers = {
            f"{name.capitalize()} power (dB)": bands.index(band) for name, band in RHYTHMS.items() if band in bands
        }
        self.measures = choice("The feature to show", powers | {name: name for name in (_MEAN_EXPONENT, _SPREAD)})
        self.map = _FeatureMap(feed)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(0)
        layout.addWidget(self.measures)
        layout.addWidget(self.map, 1)

    def _values(self) -> FloatArray:
        feed = self._feed
        chosen = self.measures.currentData()
        if feed.frame is None:
            return np.full(len(feed.ch_names), np.nan)
        if isinstance(chosen, int):
            return np.asarray(feed.band_power.rows[-1, chosen] * DECIBELS, float)
        densities = both_spectra(feed.frame, len(feed.ch_names))[0]
        with np.errstate(invalid="ignore"):
            shares = densities / densities.sum(axis=1, keepdims=True)
            means = shares @ H_AXIS
            return np.asarray(means if chosen == _MEAN_EXPONENT else np.sqrt(shares @ H_AXIS**2 - means**2))

    def numbers(self) -> Numbers:
        return {"channel": self._feed.ch_names, self.measures.currentText(): self._values()}

    def refresh(self) -> None:
        self.map.values = self._values()
        self.map.update()
