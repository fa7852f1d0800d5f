"""The subject's window: cross, arrow and feedback bar."""

import tempfile
import wave
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pyqtgraph.Qt import QT_LIB, QtCore, QtGui, QtWidgets

from bci_stream.dashboard.style import Qt
from bci_stream.errors import BciStreamError
from bci_stream.live.protocol import Phase
from bci_stream.palette import ORANGE, SKY
from bci_stream.signals.cues import REST

# Degrees clockwise from pointing right.
_DIRECTIONS = {"right": 0, "feet": 90, "left": 180, "tongue": 270}
# In units of half the window's shorter side.
_ARROW = ((0, -0.06), (0.42, -0.06), (0.42, -0.17), (0.7, 0), (0.42, 0.17), (0.42, 0.06), (0, 0.06))
_WORDS = {"left": "left hand", "right": "right hand", "feet": "feet", "tongue": "tongue"}


class CueWindow(QtWidgets.QWidget):
    """Shows `message` while there is no phase. Space asks for a pause, and Escape to abort."""

    pause_asked, abort_asked = QtCore.Signal(), QtCore.Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("bci-stream: cues")
        self.resize(800, 600)
        self.phase: Phase | None = None
        self.message = ""
        self.feedback: Mapping[str, float] = {}
        self._tone = _Tone()

    def show_on(self, screen: int | None) -> None:
        """Full screen on a monitor counted from 1, or else as an ordinary window."""
        if screen is None:
            self.show()
            return
        self.setGeometry(find_screen(screen).geometry())
        self.setCursor(Qt.CursorShape.BlankCursor)
        self.showFullScreen()

    def present(self, phase: Phase | None, message: str = "") -> None:
        """Draw at once, so that a marker sent after this call is stamped when the picture was drawn."""
        self.phase, self.message, self.feedback = phase, message, {}
        self.repaint()
        if phase and phase.kind == "beep":
            self._tone.play()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Space:
            self.pause_asked.emit()
        elif event.key() == Qt.Key.Key_Escape:
            self.abort_asked.emit()

    def closeEvent(self, event: Any) -> None:
        self.abort_asked.emit()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor("black"))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        kind = self.phase.kind if self.phase else None
        if kind in (None, "baseline"):
            font = painter.font()
            font.setPixelSize(max(12, self.height() // 26))
            painter.setFont(font)
            painter.setPen(QtGui.QColor("lightgray"))
            flags = int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextWordWrap)
            painter.drawText(
                self.rect().adjusted(40, 0, -40, 0), flags, "Relax, and keep your eyes open." if kind else self.message
            )
        elif self.phase and kind != "rest":
            painter.translate(self.width() / 2, self.height() / 2)
            painter.scale(*[min(self.width(), self.height()) / 2] * 2)
            self._draw_trial(painter, self.phase)
        painter.end()

    def _draw_trial(self, painter: Any, phase: Phase) -> None:
        for box in ((-0.35, -0.005, 0.7, 0.01), (-0.005, -0.35, 0.01, 0.7)):
            painter.fillRect(QtCore.QRectF(*box), QtGui.QColor("lightgray"))
        if phase.kind == "arrow" and phase.label == REST:
            painter.setPen(QtGui.QPen(QtGui.QColor(ORANGE), 0.06))
            painter.drawEllipse(QtCore.QPointF(0, 0), 0.45, 0.45)
        elif phase.kind == "arrow":
            painter.rotate(_DIRECTIONS[phase.label])
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QtGui.QColor(ORANGE))
            painter.drawPolygon(QtGui.QPolygonF([QtCore.QPointF(*point) for point in _ARROW]))
        elif phase.kind == "imagery" and self.feedback:
            label, chance = max(self.feedback, key=self.feedback.__getitem__), 1 / len(self.feedback)
            if label == REST:  # Rest has no direction: the bar stays at the cross.
                return
            painter.rotate(_DIRECTIONS.get(label, 0))
            length = 0.9 * (self.feedback[label] - chance) / (1 - chance)
            painter.fillRect(QtCore.QRectF(0, -0.06, length, 0.12), QtGui.QColor(SKY))


def instructions(classes: tuple[str, ...]) -> str:
    arrows = {"left": "←", "right": "→", "feet": "↓", "tongue": "↑"}
    meanings = "      ".join(f"{arrows[label]} {_WORDS[label]}" for label in classes if label != REST)
    text = f"Look at the cross and sit still.\nFrom the arrow until the cross goes, imagine moving your\n\n{meanings}"
    return text + "\n\nAfter a ring ○, just relax." * (REST in classes)


def find_screen(number: int) -> Any:
    screens = QtGui.QGuiApplication.screens()
    if not 1 <= number <= len(screens):
        raise BciStreamError(f"There is no monitor {number}: this machine has {len(screens)}, counted from 1.")
    return screens[number - 1]


class _Tone:
    """A short beep through Qt's multimedia module, or the system's bell where that is missing."""

    def __init__(self) -> None:
        self._effect = None
        try:
            multimedia = import_module(f"{QT_LIB}.QtMultimedia")
        except ImportError:
            return
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        path, n_samples = Path(self._folder.name) / "beep.wav", 4410
        tone = 12000 * np.sin(2 * np.pi * 1000 * np.arange(n_samples) / 44100) * np.hanning(n_samples)
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, 44100, n_samples, "NONE", ""))
            file.writeframes(tone.astype("<i2").tobytes())
        self._effect = multimedia.QSoundEffect()
        self._effect.setSource(QtCore.QUrl.fromLocalFile(str(path)))

    def play(self) -> None:
        if self._effect is not None and self._effect.isLoaded():
            self._effect.play()
        else:
            QtWidgets.QApplication.beep()
