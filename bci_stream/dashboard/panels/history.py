"""The probabilities over time, with the cues, the gate, and what it takes to give a command."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import DECIDED_SECONDS, Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, Qt, TimeAxis, draw_curve, draw_text, tint
from bci_stream.dashboard.theme import theme
from bci_stream.decoding.commands.rule import RELEASE
from bci_stream.palette import FAULT

_MARGIN, _HIGHEST_LEVEL = 60, 1.6


class HistoryPanel(Canvas):
    """Unless commands follow a threshold on the probabilities, they get a strip of their own."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._decoder = feed, feed.loop.decoder
        self.setMinimumSize(220, 110)

    def refresh(self) -> None:
        self.update()

    def draw(self, painter: Any) -> None:
        feed, line, n_classes = self._feed, painter.fontMetrics().height(), len(self._decoder.classes)
        area = QtCore.QRectF(_MARGIN, line + 3, self.width() - _MARGIN - 14, self.height() - 2 * line - 9)
        axis, rows = TimeAxis(area, feed.n_received, DECIDED_SECONDS, feed.sfreq), feed.decided.rows
        for label, first, end in feed.trial_spans():
            axis.draw_trial(painter, label, first, end, feed.colour(label))
        axis.draw_ticks(painter)
        self._draw_gate(painter, axis, rows)
        x = axis.x(rows[:, 0])
        x[x < area.left()] = np.nan
        probabilities, levels = rows[:, 2 : 2 + n_classes], rows[:, 2 + n_classes :]
        marks = {1.0: "100 %", 1 / n_classes: "chance", 0.0: "0 %"}
        if (threshold := self._decoder.command_detector.threshold()) is not None:
            self._draw_strip(painter, area, x, probabilities, {threshold: "begin", 1 / n_classes: "chance", 0.0: "0 %"})
            return
        upper = area.adjusted(0, 0, 0, -0.45 * area.height())
        lower = area.adjusted(0, 0.62 * area.height(), 0, 0)
        self._draw_strip(painter, upper, x, probabilities, marks)
        heights = np.where(levels > 0, np.minimum(levels / _HIGHEST_LEVEL, 1), np.nan)
        self._draw_strip(painter, lower, x, heights, {1 / _HIGHEST_LEVEL: "begin", RELEASE / _HIGHEST_LEVEL: "end"})
        draw_text(painter, QtCore.QRectF(lower.left() + 3, lower.top(), 200, line), "Commands", theme.muted, LEFT)

    def _draw_strip(self, painter: Any, area: Any, x: FloatArray, values: FloatArray, marks: dict[float, str]) -> None:
        line = painter.fontMetrics().height()
        for value, text in marks.items():
            y = area.bottom() - value * area.height()
            painter.setPen(pg.mkPen(theme.muted, width=0, style=Qt.PenStyle.DotLine))
            painter.drawLine(QtCore.QLineF(area.left(), y, area.right(), y))
            draw_text(painter, QtCore.QRectF(0, y - line / 2, _MARGIN - 4, line), text, theme.muted, RIGHT)
        for label, curve in zip(self._decoder.classes, values.T, strict=True):
            painter.setPen(pg.mkPen(self._feed.colour(label), width=0))
            # Two thin lines cost far less than a wide one.
            for shift in (0, 1):
                draw_curve(painter, x, area.bottom() - curve * area.height() - shift)

    def _draw_gate(self, painter: Any, axis: TimeAxis, rows: FloatArray) -> None:
        edges = np.flatnonzero(np.diff(rows[:, 1] == 1, prepend=False, append=False)).reshape(-1, 2)
        for first, end in edges:
            box = axis.band(rows[first, 0], rows[end - 1, 0] + 1, axis.area.top(), axis.area.bottom())
            painter.fillRect(box, tint(FAULT, 0.25))
            if box.width() > 60:
                draw_text(painter, box, "bad signal", theme.alarm)
