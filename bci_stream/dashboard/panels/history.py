"""The decisions over time: the probabilities with their cues and the gate, and the decoded state over a whole run."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import DECIDED_SECONDS, Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, Numbers, Qt, TimeAxis, draw_curve, draw_text, tint
from bci_stream.dashboard.theme import theme
from bci_stream.decoding.commands.rule import RELEASE
from bci_stream.palette import FAULT

_MARGIN, _HIGHEST_LEVEL = 60, 1.6
_LEAST_SECONDS, _LEAST_MARGIN, _WIDEST_NAME = 60.0, 30, 130


class HistoryPanel(Canvas):
    """Unless commands follow a threshold on the probabilities, they get a strip of their own."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._decoder = feed, feed.loop.decoder
        self.setMinimumSize(220, 60)

    def numbers(self) -> Numbers:
        rows = self._feed.decided.rows
        rows = rows[np.isfinite(rows[:, 0])]
        probabilities = {f"p_{label}": rows[:, 2 + k] for k, label in enumerate(self._decoder.classes)}
        return {"time": rows[:, 0] / self._feed.sfreq, "bad_signal": rows[:, 1], **probabilities}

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
        draw_text(
            painter, QtCore.QRectF(lower.left() + 3, lower.top() - 0.4 * line, 200, line), "Commands", theme.muted, LEFT
        )

    def _draw_strip(self, painter: Any, area: Any, x: FloatArray, values: FloatArray, marks: dict[float, str]) -> None:
        line = painter.fontMetrics().height()
        labelled = -np.inf
        for value, text in marks.items():
            y = area.bottom() - value * area.height()
            painter.setPen(pg.mkPen(theme.muted, width=0, style=Qt.PenStyle.DotLine))
            painter.drawLine(QtCore.QLineF(area.left(), y, area.right(), y))
            if abs(y - labelled) > 0.75 * line:
                draw_text(painter, QtCore.QRectF(0, y - line / 2, _MARGIN - 4, line), text, theme.muted, RIGHT)
                labelled = y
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


class StatesPanel(Canvas):
    """A row per state. A bar is what was decoded, and the pale band behind it what the markers say."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._classes = feed, feed.loop.decoder.classes
        self.setMinimumSize(220, 60)

    def numbers(self) -> Numbers:
        spells = self._feed.spells
        times = np.reshape([(spell.first, spell.end) for spell in spells], (-1, 2)) / self._feed.sfreq
        return {"start": times[:, 0], "end": times[:, 1], "state": [spell.label for spell in spells]}

    def refresh(self) -> None:
        self.update()

    def draw(self, painter: Any) -> None:
        feed, metrics = self._feed, painter.fontMetrics()
        margin = min(max(map(metrics.horizontalAdvance, self._classes)) + 14, _WIDEST_NAME)
        margin = max(margin, _LEAST_MARGIN)
        area = QtCore.QRectF(margin, 4, self.width() - margin - 52, self.height() - metrics.height() - 10)
        axis = TimeAxis(area, feed.n_received, max(feed.n_received / feed.sfreq, _LEAST_SECONDS), feed.sfreq)
        height = area.height() / len(self._classes)
        tops = {label: area.top() + row * height for row, label in enumerate(self._classes)}
        pale, full = ({label: tint(feed.colour(label), share) for label in tops} for share in (0.18, 1))
        faulty = tint(FAULT, 0.35)
        for label, first, end in feed.trial_spans(most=None):
            if label in tops:
                painter.fillRect(axis.band(first, end, tops[label], tops[label] + height), pale[label])
        axis.draw_ticks(painter)
        totals = dict.fromkeys(self._classes, 0)
        for spell in feed.spells:
            totals[spell.label] += spell.end - spell.first
            top = tops[spell.label] + 0.25 * height
            box = axis.band(spell.first, spell.end, top, top + 0.5 * height)
            box.setWidth(max(box.width(), 1.0))
            painter.fillRect(box, full[spell.label] if spell.is_sound else faulty)
        for label, top in tops.items():
            share = totals[label] / max(sum(totals.values()), 1)
            draw_text(painter, QtCore.QRectF(0, top, area.left() - 6, height), label, theme.ink, RIGHT)
            draw_text(painter, QtCore.QRectF(area.right() + 6, top, 46, height), f"{share:.0%}", theme.muted, LEFT)
