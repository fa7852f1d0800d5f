"""What the panels have in common. Pens are thin and opaque, since any others make Qt slow."""

import html
from collections.abc import Iterable
from typing import Any

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

INK, MUTED, PAPER, FAINT = "#1c2430", "#66717f", "#ffffff", "#e6e9ee"
Qt = QtCore.Qt


class PlotPanel(pg.PlotWidget):
    """A plot that keeps the ranges it is given."""

    def __init__(self, bottom: str, left: str) -> None:
        super().__init__(background=PAPER, enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.disableAutoRange()
        self.setMinimumSize(200, 120)
        self.getPlotItem().layout.setContentsMargins(2, 6, 8, 2)
        for side, label in (("bottom", bottom), ("left", left)):
            axis = self.getAxis(side)
            axis.setPen(MUTED)
            axis.setTextPen(INK)
            axis.setStyle(maxTickLevel=1, maxTextLevel=1)
            axis.setLabel(label, color=INK)
            axis.enableAutoSIPrefix(False)

    def add_curve(self, colour: str, dashed: bool = False) -> Any:
        curve = pg.PlotCurveItem(
            pen=pg.mkPen(colour, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine), connect="finite"
        )
        self.addItem(curve)
        return curve

    def add_key(self, entries: Iterable[tuple[str, str]]) -> None:
        """A line of (name, colour) above the plot, where it hides no curve."""
        spans = (f'<span style="color:{colour}">■</span>&nbsp;{html.escape(name)}' for name, colour in entries)
        key = QtWidgets.QLabel("&nbsp; ".join(spans), self)
        key.setStyleSheet(f"color: {INK}; background: {PAPER}; font-size: 8pt")
        key.move(40, 2)
        self.getPlotItem().layout.setContentsMargins(2, 24, 8, 2)


def plain_label(text: str = "") -> Any:
    """Names come from streams and files, and must never be taken as markup."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def tint(colour: str, strength: float) -> Any:
    """An opaque mix of the colour with white."""
    return QtGui.QColor(*(round(255 + strength * (part - 255)) for part in QtGui.QColor(colour).getRgb()[:3]))


class Canvas(QtWidgets.QWidget):
    """A panel that draws itself in `draw(painter)`, on white."""

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        try:
            painter.fillRect(self.rect(), QtGui.QColor(PAPER))
            self.draw(painter)
        finally:
            painter.end()

    def draw(self, painter: Any) -> None:
        raise NotImplementedError


def draw_text(painter: Any, box: Any, text: str, colour: Any = INK, align: Any = Qt.AlignmentFlag.AlignCenter) -> None:
    """One line, shortened to fit."""
    painter.setPen(QtGui.QColor(colour))
    shortened = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
    painter.drawText(QtCore.QRectF(box), int(align | Qt.AlignmentFlag.AlignVCenter), shortened)
