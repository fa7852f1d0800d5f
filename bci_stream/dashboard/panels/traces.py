"""Scrolling traces, with trials shaded in their class's colour."""

from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Conditioning
from bci_stream.dashboard.feed import SHOWN_SECONDS, Feed
from bci_stream.dashboard.style import RIGHT, Canvas, Numbers, Qt, TimeAxis, choice, draw_curve, draw_text, row_of
from bci_stream.dashboard.theme import theme
from bci_stream.signals.units import amplitude

_ROW_PIXELS = 24
_NICE = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 5]).ravel()
_SPACINGS, _SPANS = (10, 20, 50, 100, 200, 500, 1000, 5000), (2, 4, 8, 16, 32)


class _Signal(NamedTuple):
    rows: Float32Array
    ch_names: list[str]
    end: int
    title: str


def _filters_in_words(settings: Conditioning) -> str:
    steps = [
        settings.dc_cutoff and f"above {settings.dc_cutoff:g} Hz",
        settings.bandpass and "{:g} to {:g} Hz".format(*settings.bandpass),
        settings.notch and "no mains",
        settings.reference != "none" and f"{settings.reference} reference",
    ]
    return f"Filtered: {', '.join(step for step in steps if step) or 'the config has no filter'}"


class _Traces(Canvas):
    """Painted directly: a plot item per channel would cost more than all the lines do."""

    def __init__(self, feed: Feed, scroll: Any, signal: _Signal) -> None:
        super().__init__()
        self._feed, self._scroll = feed, scroll
        self.signal, self.spacing, self.seconds = signal, 100.0, SHOWN_SECONDS
        self.trials = feed.trial_spans()
        self.setMinimumSize(260, 110)

    def draw(self, painter: Any) -> None:
        feed, line, names = self._feed, painter.fontMetrics().height(), self.signal.ch_names
        margin = min(110, max(22, 10 + max(map(painter.fontMetrics().horizontalAdvance, names[:64]))))
        area = QtCore.QRectF(margin, line + 2, self.width() - margin - 12, self.height() - 3 * line - 8)
        n_rows = min(len(names), max(1, int(area.height() / _ROW_PIXELS)))
        self._scroll.setRange(0, len(names) - n_rows)
        self._scroll.setPageStep(n_rows)
        self._scroll.setVisible(n_rows < len(names))
        self._draw_background(painter, TimeAxis(area, self.signal.end, self.seconds, feed.sfreq), line)

        first = self._scroll.value()
        height = area.height() / n_rows
        shown = self.signal.rows[-round(self.seconds * feed.sfreq) :, first : first + n_rows]
        values = _thinned(shown, int(area.width()))
        finite = np.isfinite(values)
        centres = np.where(finite, values, 0).sum(axis=0, dtype=float) / np.maximum(finite.sum(axis=0), 1)
        offsets = np.clip((values - centres) / self.spacing, -1.5, 1.5)
        x = np.linspace(area.left(), area.right(), len(values))
        for row, name in enumerate(names[first : first + n_rows]):
            focus, middle = name == feed.ch_names[feed.channel], area.top() + (row + 0.5) * height
            box = QtCore.QRectF(0, middle - line / 2, margin - 5, line)
            draw_text(painter, box, name, theme.accent if focus else theme.ink, RIGHT)
            painter.setPen(pg.mkPen(theme.accent if focus else theme.ink, width=0))
            draw_curve(painter, x, np.clip(middle - height * offsets[:, row], area.top(), area.bottom()))

    def _draw_background(self, painter: Any, axis: TimeAxis, line: int) -> None:
        area = axis.area
        for label, first, end in self.trials:
            axis.draw_trial(painter, label, first, end, self._feed.colour(label))
        axis.draw_ticks(painter)
        painter.setPen(pg.mkPen(theme.alarm, style=Qt.PenStyle.DashLine))
        for x in map(axis.x, self._feed.breaks):
            if area.left() < x <= area.right():
                painter.drawLine(QtCore.QLineF(x, 0, x, area.bottom()))
                painter.drawText(QtCore.QPointF(x + 3, line - 2), "break")
        caption = f"{self.signal.title}. Rows are {self.spacing:g} µV apart."
        if painter.fontMetrics().horizontalAdvance(caption) > self.width():
            caption = f"Rows are {self.spacing:g} µV apart."
        draw_text(painter, QtCore.QRectF(0, area.bottom() + line + 3, self.width(), line), caption)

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
        self._is_scaled = False
        self._filters = _filters_in_words(feed.extractor.config.conditioning)
        self.kind = choice("As the decoder gets it, or as the amplifier sends it", {"Filtered": 0, "Raw": 1})
        self.gain = choice("The distance between rows", {"Auto gain": 0} | {f"{n} µV": n for n in _SPACINGS})
        self.span = choice("How much time is shown", {f"{n} s": n for n in _SPANS if n <= feed.longest})
        self.span.setCurrentText(f"{SHOWN_SECONDS:g} s")
        self.kind.currentIndexChanged.connect(lambda: setattr(self, "_n_refreshes", 3))
        self._scroll = QtWidgets.QScrollBar()
        self.canvas = _Traces(feed, self._scroll, self._signals()[0])
        self._scroll.valueChanged.connect(self.canvas.update)
        self.setObjectName("paper")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(row_of(self.kind, self.gain, self.span))
        layout.addLayout(row_of(self.canvas, self._scroll, stretched=0), 1)

    def _signals(self) -> tuple[_Signal, _Signal]:
        feed = self._feed
        raw = _Signal(feed.raw.rows, feed.loop.source.ch_names, feed.n_received, "Raw, minus each row's mean")
        return _Signal(feed.traces.rows, feed.ch_names, feed.n_viewed, self._filters), raw

    def numbers(self) -> Numbers:
        signal = self.canvas.signal
        shown = slice(-round(self.canvas.seconds * self._feed.sfreq), None)
        times = self._feed.times(self._feed.raw if self.kind.currentData() else self._feed.traces, 1)
        return {"time": times[shown], **dict(zip(signal.ch_names, signal.rows[shown].T, strict=True))}

    def refresh(self) -> None:
        feed, scroll, canvas = self._feed, self._scroll, self.canvas
        if feed.channel != self._channel and scroll.pageStep() and self._n_refreshes:
            self._channel = feed.channel
            if not 0 <= feed.channel - scroll.value() < scroll.pageStep():
                scroll.setValue(feed.channel - scroll.pageStep() // 2)
        canvas.signal = self._signals()[self.kind.currentData()]
        canvas.seconds = self.span.currentData()
        canvas.trials = feed.trial_spans()
        if self.gain.currentData():
            canvas.spacing = self.gain.currentData()
        elif self._n_refreshes % 30 == 3 or not self._is_scaled:
            rows = canvas.signal.rows[-round(canvas.seconds * feed.sfreq) :]
            wanted = 8 * amplitude(rows[:: len(rows) // 256 + 1, :64])
            self._is_scaled = bool(wanted)
            # The scale changes only when it is well off, so that the picture holds still.
            if wanted and not 0.35 < wanted / canvas.spacing < 1.3:
                canvas.spacing = float(_NICE[min(int(np.searchsorted(_NICE, wanted)), len(_NICE) - 1)])
        self._n_refreshes += 1
        canvas.update()
