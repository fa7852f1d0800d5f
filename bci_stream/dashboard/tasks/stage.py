"""What the tasks draw with. The stage's centre is (0, 0), its shorter side runs from -1 to 1, and y points down."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.style import Qt, tint
from bci_stream.palette import class_colour
from bci_stream.signals.cues import REST

NIGHT, DUSK, LIGHT = "#11161f", "#39424f", "#dfe4ea"
_DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "feet": (0, 1), "tongue": (0, -1), "fists": (0, -1)}
_WORDS = {
    "left": "← left hand",
    "right": "right hand →",
    "feet": "↓ feet",
    "tongue": "↑ tongue",
    "fists": "↑ both fists",
}
_ARROWS: dict[Any, str] = {(-1, 0): "←", (1, 0): "→", (0, 1): "↓", (0, -1): "↑"}
_ARROW = ((0, -0.06), (0.42, -0.06), (0.42, -0.17), (0.7, 0), (0.42, 0.17), (0.42, 0.06), (0, 0.06))
_UNIT = 300
"""Text is drawn at this scale, since fonts have whole sizes."""


class Task(Protocol):
    def advance(self, seconds: float) -> None: ...

    def draw(self, stage: "Stage") -> None: ...


def direction(label: str, classes: Sequence[str] = ()) -> FloatArray:
    """Rest has none. Classes of other names take the directions that are free, in order."""
    own = [other for other in classes if other not in (*_DIRECTIONS, REST)]
    free = [way for way in _ARROWS if way not in map(_DIRECTIONS.get, classes)]
    return np.array((_DIRECTIONS | dict(zip(own, free, strict=False))).get(label, (0, 0)), float)


def is_own(label: str) -> bool:
    """Whether the class is the user's, so that a direction alone does not say what to imagine."""
    return label not in (*_DIRECTIONS, REST)


def meanings(labels: Sequence[str]) -> str:
    words = {label: f"{_ARROWS.get(tuple(direction(label, labels)), '')} {label}" for label in labels} | _WORDS
    return "      ".join(words[label].replace(" ", "\u00a0") for label in labels if label != REST)


def bright(label: str, classes: Sequence[str] = ()) -> Any:
    """The class's colour, for a dark ground."""
    return tint(class_colour(label, classes), 0.8, "white")


def eased(now: FloatArray, wanted: FloatArray, seconds: float, lag: float) -> FloatArray:
    return np.asarray(wanted + (now - wanted) * math.exp(-seconds / lag))


def faded(colour: Any, opacity: float) -> Any:
    result = QtGui.QColor(colour)
    result.setAlphaF(min(max(opacity, 0.0), 1.0))
    return result


class Stage:
    def __init__(self, painter: Any, width: int, height: int) -> None:
        self._painter, self.side = painter, min(width, height) / 2.4
        painter.fillRect(0, 0, width, height, QtGui.QColor(NIGHT))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.translate(width / 2, height / 2)
        painter.scale(self.side, self.side)

    def _fill(self, colour: Any) -> None:
        self._painter.setPen(Qt.PenStyle.NoPen)
        self._painter.setBrush(QtGui.QColor(colour))

    def disc(self, centre: FloatArray, radius: float, colour: Any) -> None:
        self._fill(colour)
        self._painter.drawEllipse(QtCore.QPointF(*centre), radius, radius)

    def ring(self, centre: FloatArray, radius: float, colour: Any, width: float = 0.015) -> None:
        self._painter.setPen(QtGui.QPen(QtGui.QColor(colour), width))
        self._painter.setBrush(Qt.BrushStyle.NoBrush)
        self._painter.drawEllipse(QtCore.QPointF(*centre), radius, radius)

    def line(self, start: Any, end: Any, colour: Any, width: float) -> None:
        self._painter.setPen(QtGui.QPen(QtGui.QBrush(QtGui.QColor(colour)), width, cap=Qt.PenCapStyle.RoundCap))
        self._painter.drawLine(QtCore.QLineF(*start, *end))

    def polygon(self, points: FloatArray, colour: Any) -> None:
        self._fill(colour)
        self._painter.drawPolygon(QtGui.QPolygonF([QtCore.QPointF(*point) for point in points]))

    def cross(self, size: float) -> None:
        self.line((-size, 0), (size, 0), LIGHT, 0.01)
        self.line((0, -size), (0, size), LIGHT, 0.01)

    def arrow(self, way: FloatArray, colour: Any) -> None:
        x, y = way
        self.polygon(np.array(_ARROW) @ [[x, y], [-y, x]], colour)

    def picture(self, image: Any, centre: FloatArray, size: float) -> None:
        box = QtCore.QRectF(
            QtCore.QPointF(), QtCore.QSizeF(image.size()).scaled(size, size, Qt.AspectRatioMode.KeepAspectRatio)
        )
        box.moveCenter(QtCore.QPointF(*centre))
        self._painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        self._painter.drawImage(box, image)

    def text(self, words: str, y: float = 0.0, size: float = 0.09, colour: Any = LIGHT) -> None:
        painter = self._painter
        painter.save()
        painter.scale(1 / _UNIT, 1 / _UNIT)
        font = painter.font()
        font.setPixelSize(round(size * _UNIT))
        painter.setFont(font)
        painter.setPen(QtGui.QColor(colour))
        box = QtCore.QRectF(-1.1 * _UNIT, (y - 1) * _UNIT, 2.2 * _UNIT, 2 * _UNIT)
        painter.drawText(box, int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextWordWrap), words)
        painter.restore()
