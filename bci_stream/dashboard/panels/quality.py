"""Each channel's condition on a map of the head. Channels without a known place get a tile beside it."""

import html
import math
from collections import Counter
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import LEFT, Canvas, Qt, draw_text, plain_label, row_of
from bci_stream.dashboard.theme import theme
from bci_stream.features.quality import ARTEFACT, FLAT, GOOD, MAINS, REASONS
from bci_stream.palette import FAULT, ORANGE, SKY, WARNING
from bci_stream.recordings.positions import head_positions

# Good is blue and not green, so that nobody confuses it with red.
_FILLS = dict.fromkeys(REASONS, FAULT) | {"": "#ffffff", GOOD: SKY, MAINS: WARNING, ARTEFACT: ORANGE, FLAT: "#555555"}
_JUDGED_SECONDS, _KEY_WIDTH = 2.0, 104


class _Map(Canvas):
    def __init__(self, panel: "QualityPanel") -> None:
        super().__init__()
        self._panel, self._places = panel, head_positions(panel.names)
        self._is_placed = np.isfinite(self._places[:, 0])
        known = self._places[self._is_placed]
        apart = np.linalg.norm(known[:, None] - known, axis=2)
        self._dot = min(0.17, 0.5 * apart[apart > 0].min(initial=1))
        self._reach = max(1.0, np.abs(known).max(initial=0) + self._dot)
        self.boxes: list[Any] = []
        """Where each channel was last drawn."""
        self.setMinimumSize(200, 100)
        self.setMouseTracking(True)

    def _channel_at(self, event: Any) -> int | None:
        return next((index for index, box in enumerate(self.boxes) if box.contains(QtCore.QPointF(event.pos()))), None)

    def mousePressEvent(self, event: Any) -> None:
        if (index := self._channel_at(event)) is not None:
            self._panel.select(index)
            if event.button() == Qt.MouseButton.RightButton and self._panel.use.isVisible():
                self._panel.use.click()

    def mouseMoveEvent(self, event: Any) -> None:
        index = self._channel_at(event)
        # In a paragraph, a name's markup is shown as text.
        self.setToolTip("" if index is None else f"<p>{html.escape(self._panel.described(index))}</p>")

    def _lay_out(self, painter: Any) -> None:
        width = self.width()
        n_tiles = int(np.sum(~self._is_placed))
        height = self.height() - 2 * painter.fontMetrics().height() - 8  # The key is below.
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

    def draw(self, painter: Any) -> None:
        panel, line = self._panel, painter.fontMetrics().height() + 2
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        self._lay_out(painter)
        for row, (verdict, count) in enumerate(Counter(panel.verdicts).most_common()):
            down, across = divmod(row, max(1, self.width() // _KEY_WIDTH))
            left, top = 4 + across * _KEY_WIDTH, self.height() - (2 - down) * line
            painter.fillRect(QtCore.QRectF(left, top + 4, 10, 10), QtGui.QColor(_FILLS[verdict]))
            draw_text(
                painter, QtCore.QRectF(left + 13, top, _KEY_WIDTH - 14, line), f"{count} {verdict}", theme.ink, LEFT
            )
        font = painter.font()
        largest = round(1.3 * painter.fontInfo().pixelSize())
        for index, (name, box) in enumerate(zip(panel.names, self.boxes, strict=True)):
            verdict, is_selected = panel.verdicts[index] if panel.verdicts else "", index == panel.selected
            painter.setBrush(QtGui.QColor(_FILLS[verdict]))
            painter.setPen(
                QtGui.QPen(QtGui.QColor(theme.ink if is_selected else theme.muted), 3 if is_selected else 0.6)
            )
            (painter.drawEllipse if self._is_placed[index] else painter.drawRect)(box)
            ink = "white" if QtGui.QColor(_FILLS[verdict]).lightness() < 105 else "black"
            if (size := min(largest, int(box.width() / 2.3), int(box.height() - 1))) >= 6:
                font.setPixelSize(size)
                painter.setFont(font)
                draw_text(painter, box.adjusted(-2, 0, 2, 0), name, ink)
            if name in panel.left_out:
                painter.setPen(QtGui.QPen(QtGui.QColor(ink), 1.5))
                painter.drawLine(box.topLeft(), box.bottomRight())
                painter.drawLine(box.bottomLeft(), box.topRight())


class QualityPanel(QtWidgets.QWidget):
    """`left_out` holds the channels that training is to leave out. Where nothing is trained, it stays empty."""

    left_out_changed = QtCore.Signal()

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self.names = feed, feed.loop.source.ch_names
        self.verdicts: list[str] = []
        self.left_out: set[str] = set()
        self.selected, self._focus = 0, -1
        self.map = _Map(self)
        self._caption = plain_label()
        self._caption.setMinimumWidth(1)
        self.use = QtWidgets.QCheckBox("Use in training")
        self.use.setToolTip("Untick to leave the selected channel out. A right click on the map does the same.")
        self.use.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.use.clicked.connect(self._toggle)
        self.use.hide()
        self.setObjectName("paper")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 2)
        layout.setSpacing(0)
        layout.addWidget(self.map, 1)
        layout.addLayout(row_of(self._caption, self.use, stretched=0))

    def allow_leaving_out(self, left_out: set[str]) -> None:
        self.left_out = left_out
        self.use.show()

    def described(self, index: int) -> str:
        return f"{self.names[index]}: {self.verdicts[index] if self.verdicts else 'waiting'}"

    def select(self, index: int) -> None:
        self.selected = index
        if self.names[index] in self._feed.ch_names:
            self._focus = self._feed.channel = self._feed.ch_names.index(self.names[index])
        self._show()

    def _toggle(self) -> None:
        self.left_out ^= {self.names[self.selected]}
        self._show()
        self.left_out_changed.emit()

    def _show(self) -> None:
        self._caption.setText(self.described(self.selected))
        self.use.setChecked(self.names[self.selected] not in self.left_out)
        self.map.update()

    def refresh(self) -> None:
        feed = self._feed
        if feed.channel != self._focus and (name := feed.ch_names[feed.channel]) in self.names:
            self.selected, self._focus = self.names.index(name), feed.channel
        if feed.n_received >= _JUDGED_SECONDS * feed.sfreq:
            self.verdicts = feed.conditions()
        self._show()

    def faults(self) -> dict[str, str]:
        """Of the channels that are not left out."""
        judged = zip(self.names, self.verdicts, strict=False)
        return {name: verdict for name, verdict in judged if verdict != GOOD and name not in self.left_out}
