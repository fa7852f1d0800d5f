"""Scrolling traces, with trials shaded in their class's colour."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import FAINT, INK, MUTED, Canvas, Qt, draw_text, tint
from bci_stream.palette import RED
from bci_stream.signals.units import amplitude

_ROW_PIXELS = 14
_NICE = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 5]).ravel()


class _Traces(Canvas):
    """Painted directly: a plot item per channel would cost more than all the lines do."""

    def __init__(self, feed: Feed, scroll: Any) -> None:
        super().__init__()
        self._feed, self._scroll = feed, scroll
        self.spacing = 100.0
        self.setMinimumSize(260, 130)

    def draw(self, painter: Any) -> None:
        feed, line = self._feed, painter.fontMetrics().height()
        margin = min(110, 10 + max(map(painter.fontMetrics().horizontalAdvance, feed.ch_names[:64])))
        area = QtCore.QRectF(margin, line + 2, self.width() - margin - 8, self.height() - 3 * line - 8)
        n_rows = min(len(feed.ch_names), max(1, int(area.height() / _ROW_PIXELS)))
        self._scroll.setRange(0, len(feed.ch_names) - n_rows)
        self._scroll.setPageStep(n_rows)
        self._scroll.setVisible(n_rows < len(feed.ch_names))
        self._draw_trials(painter, area, line)
        self._draw_time_axis(painter, area, line)

        first, height = self._scroll.value(), area.height() / n_rows
        values = _thinned(feed.traces.rows[:, first : first + n_rows], int(area.width()))
        finite = np.isfinite(values)
        centres = np.where(finite, values, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        offsets = np.clip((values - centres) / self.spacing, -1.5, 1.5)
        offsets[:, 0] = np.minimum(offsets[:, 0], 0.5)  # Above the top row are the cues' names.
        x = np.linspace(area.left(), area.right(), len(values))
        for row in range(n_rows):
            focus, middle = first + row == feed.channel, area.top() + (row + 0.5) * height
            box = QtCore.QRectF(0, middle - line / 2, margin - 5, line)
            draw_text(painter, box, feed.ch_names[first + row], INK if focus else MUTED, Qt.AlignmentFlag.AlignRight)
            painter.setPen(pg.mkPen("k" if focus else MUTED, width=0))
            known = np.flatnonzero(finite[:, row])
            for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
                painter.drawPolyline(pg.functions.arrayToQPolygonF(x[run], middle - height * offsets[run, row]))

    def _draw_trials(self, painter: Any, area: Any, line: int) -> None:
        feed = self._feed
        scale = area.width() / (feed.seconds * feed.sfreq)
        for cue in feed.session.scoreboard.cues[-12:]:
            bounds = (cue.sample, cue.end(feed.sfreq, feed.config.trial_length))
            left, right = (
                min(max(area.right() + (at - feed.n_viewed) * scale, area.left()), area.right()) for at in bounds
            )
            if right > left:
                colour = feed.colour(cue.label)
                painter.fillRect(QtCore.QRectF(left, 0, right - left, area.bottom()), tint(colour, 0.18))
                draw_text(
                    painter,
                    QtCore.QRectF(left + 3, 1, right - left - 3, line),
                    cue.label,
                    INK,
                    Qt.AlignmentFlag.AlignLeft,
                )

        painter.setPen(pg.mkPen(RED, style=Qt.PenStyle.DashLine))
        for x in (area.right() + (at - feed.n_viewed) * scale for at in feed.breaks):
            if x > area.left():
                painter.drawLine(QtCore.QLineF(x, 0, x, area.bottom()))
                painter.drawText(QtCore.QPointF(x + 3, line - 2), "break")

    def _draw_time_axis(self, painter: Any, area: Any, line: int) -> None:
        for second in range(0, int(self._feed.seconds) + 1, 2):
            x = area.right() - second / self._feed.seconds * area.width()
            painter.setPen(QtGui.QColor(FAINT))
            painter.drawLine(QtCore.QLineF(x, area.top(), x, area.bottom() + 3))
            draw_text(painter, QtCore.QRectF(x - 20, area.bottom() + 3, 40, line), f"{-second}")
        caption = f"Time (s). Rows are {self.spacing:g} µV apart."
        draw_text(painter, QtCore.QRectF(area.left(), area.bottom() + line + 3, area.width(), line), caption)

    def wheelEvent(self, event: Any) -> None:
        self._scroll.setValue(self._scroll.value() - event.angleDelta().y() // 40)


def _thinned(values: FloatArray, n_pixels: int) -> FloatArray:
    """With several samples per pixel, their lowest and highest, so that no spike is lost."""
    group = 2 * len(values) // max(n_pixels, 1)
    if group < 4:
        return values
    groups = values[len(values) % group :].reshape(-1, group, values.shape[1])
    return np.stack([groups.min(axis=1), groups.max(axis=1)], axis=1).reshape(-1, values.shape[1])


class TracesPanel(QtWidgets.QWidget):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self._channel, self._n_refreshes = feed, -1, 0
        self._scroll = QtWidgets.QScrollBar()
        self._canvas = _Traces(feed, self._scroll)
        self._scroll.valueChanged.connect(self._canvas.update)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self._canvas, 1)
        layout.addWidget(self._scroll)

    def refresh(self) -> None:
        feed, scroll = self._feed, self._scroll
        if feed.channel != self._channel and scroll.pageStep() and self._n_refreshes:
            self._channel = feed.channel
            if not 0 <= feed.channel - scroll.value() < scroll.pageStep():
                scroll.setValue(feed.channel - scroll.pageStep() // 2)
        if self._n_refreshes % 30 == 3:
            rows = feed.traces.rows
            wanted = 10 * amplitude(rows[:: len(rows) // 256 + 1, :64])
            # The scale changes only when it is well off, so that the picture holds still.
            if wanted and not 0.35 < wanted / self._canvas.spacing < 1.3:
                self._canvas.spacing = float(_NICE[min(int(np.searchsorted(_NICE, wanted)), len(_NICE) - 1)])
        self._n_refreshes += 1
        self._canvas.update()
