"""What the panels have in common. Pens are thin and opaque, since any others make Qt slow."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.theme import theme

Qt = QtCore.Qt
Numbers = Mapping[str, Any]
"""What a panel shows, as columns of equal length by their names."""
LEFT, RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
_TICKS = (1, 2, 4, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400)


class PlotPanel(pg.PlotWidget):
    """A plot that keeps the ranges it is given."""

    def __init__(self, bottom: str, left: str) -> None:
        super().__init__(background=theme.paper, enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.disableAutoRange()
        self.setMinimumSize(120, 100)
        self.getPlotItem().layout.setContentsMargins(2, 20, 8, 2)
        self._key = QtWidgets.QLabel(self)
        self._key.setStyleSheet(f"color: {theme.ink}; background: transparent; font-size: 9pt")
        self._key.move(48, 2)
        font = QtGui.QFont(self.font().family(), 9)
        for side, label in (("bottom", bottom), ("left", left)):
            axis = self.getAxis(side)
            axis.setPen(theme.muted)
            axis.setTextPen(theme.ink)
            axis.setStyle(maxTickLevel=1, maxTextLevel=1)
            axis.setTickFont(font)
            axis.setLabel(label, color=theme.ink)
            axis.label.setFont(font)
            axis.enableAutoSIPrefix(False)

    def add_curve(self, colour: str, width: int = 1) -> Any:
        """A wide one is slow to draw, and so is for short curves."""
        curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=width), connect="finite", antialias=width > 1)
        self.addItem(curve)
        return curve

    def set_key(self, entries: Iterable[tuple[str, str]]) -> None:
        """A line of (name, colour) above the plot, where it hides no curve."""
        spans = (f'<span style="color:{colour}">■</span>&nbsp;{html.escape(name)}' for name, colour in entries)
        self._key.setText("&nbsp; ".join(spans))
        self._key.adjustSize()


def plain_label(text: str = "") -> Any:
    """Names come from streams and files, and must never be taken as markup."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def heading(text: str) -> Any:
    label = plain_label(text)
    label.setObjectName("heading")
    return label


def paragraph(text: str = "") -> Any:
    """It wraps, and never makes its window wider."""
    label = plain_label(text)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    return label


def field(hint: str) -> Any:
    made = QtWidgets.QLineEdit()
    made.setPlaceholderText(hint)
    return made


def tint(colour: str, strength: float, ground: str | None = None) -> Any:
    """An opaque mix of the colour with the ground, which is by default the paper."""
    pairs = zip(QtGui.QColor(ground or theme.paper).getRgb()[:3], QtGui.QColor(colour).getRgb(), strict=False)
    return QtGui.QColor(*(round(under + strength * (over - under)) for under, over in pairs))


class Canvas(QtWidgets.QWidget):
    """A panel that draws itself in `draw(painter)`, on the paper."""

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        try:
            painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
            self.draw(painter)
        finally:
            painter.end()

    def draw(self, painter: Any) -> None:
        raise NotImplementedError


def draw_text(painter: Any, box: Any, text: str, colour: Any = None, align: Any = Qt.AlignmentFlag.AlignCenter) -> None:
    """One line, shortened to fit."""
    painter.setPen(QtGui.QColor(colour or theme.ink))
    shortened = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
    painter.drawText(QtCore.QRectF(box), int(align | Qt.AlignmentFlag.AlignVCenter), shortened)


def draw_curve(painter: Any, x: FloatArray, y: FloatArray) -> None:
    """With the painter's pen, and broken where a point is not finite."""
    known = np.flatnonzero(np.isfinite(x + y))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        painter.drawPolyline(pg.functions.arrayToQPolygonF(x[run], y[run]))


class TimeAxis(NamedTuple):
    """The last `seconds` up to the sample `end`, across an area of a canvas."""

    area: Any
    end: int
    seconds: float
    sfreq: float

    def x(self, sample: Any) -> Any:
        return self.area.right() + (sample - self.end) / (self.seconds * self.sfreq) * self.area.width()

    def band(self, first: float, end: float, top: float, bottom: float) -> Any:
        """The visible part of the samples from `first` to `end`. It may have no width."""
        left, right = (min(max(self.x(at), self.area.left()), self.area.right()) for at in (first, end))
        return QtCore.QRectF(left, top, right - left, bottom - top)

    def draw_trial(self, painter: Any, label: str, first: int, end: int, colour: str) -> None:
        """Its name goes on the line above the area."""
        line = painter.fontMetrics().height()
        box = self.band(first, end, self.area.top() - line - 2, self.area.bottom())
        if box.width():
            painter.fillRect(box, tint(colour, 0.18))
            draw_text(
                painter, QtCore.QRectF(box.left() + 3, box.top(), box.width() - 3, line + 2), label, theme.ink, LEFT
            )

    def draw_ticks(self, painter: Any) -> None:
        area, line = self.area, painter.fontMetrics().height()
        step = next((step for step in _TICKS if step * area.width() / self.seconds > (45 if step < 30 else 70)), 10**9)
        unit, name = (1, "s") if step < 60 else (60, "min") if step < 3600 else (3600, "h")
        for second in range(0, int(self.seconds) + 1, step):
            x = area.right() - second / self.seconds * area.width()
            painter.setPen(QtGui.QColor(theme.faint))
            painter.drawLine(QtCore.QLineF(x, area.top(), x, area.bottom() + 3))
            draw_text(
                painter, QtCore.QRectF(x - 35, area.bottom() + 3, 70, line), f"{-second // unit} {name}", theme.muted
            )


def button(text: str, tip: str, action: Callable[[], object] = lambda: None) -> Any:
    """It never takes the keyboard, whose keys are the subject's."""
    made = QtWidgets.QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.clicked.connect(lambda: action())
    return made


def choice(tip: str, entries: Mapping[str, Any]) -> Any:
    """A combo box of these texts, each with its data."""
    box = QtWidgets.QComboBox()
    box.setToolTip(tip)
    box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    box.setMinimumWidth(80)  # In a wide font its text is cut, rather than the window growing beyond the screen.
    for text, data in entries.items():
        box.addItem(text, data)
    return box


def row_of(*widgets: Any, stretched: int = -1) -> Any:
    """A layout in which the widget at `stretched` takes the spare width; by default, none does."""
    row = QtWidgets.QHBoxLayout()
    for index, widget in enumerate(widgets):
        row.addWidget(widget, int(index == stretched))
    if stretched < 0:
        row.addStretch(1)
    return row
