"""The subject's view: a message, or a task that it animates."""

import time
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.dashboard.style import Qt
from bci_stream.dashboard.tasks.stage import Stage, Task
from bci_stream.errors import BciStreamError

_FRAME_MS, _LONGEST_STEP = 16, 0.2
_ARROWS = {Qt.Key.Key_Left: "left", Qt.Key.Key_Right: "right", Qt.Key.Key_Down: "feet", Qt.Key.Key_Up: "tongue"}
_KEY_EVENTS = (QtCore.QEvent.Type.KeyPress, QtCore.QEvent.Type.KeyRelease)
BESIDE, OWN_WINDOW = None, 0
"""Places for it. A positive number is a monitor."""


class CueWindow(QtWidgets.QWidget):
    """Space asks for a pause, and Escape to abort. `steered` names the arrow key that is held down, or None."""

    pause_asked, abort_asked, steered = QtCore.Signal(), QtCore.Signal(), QtCore.Signal(object)

    def __init__(self, speed: float = 1.0) -> None:
        super().__init__()
        self.setWindowTitle("bci-stream: the subject's view")
        self.setMinimumSize(240, 240)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.task: Task | None = None
        self.message = ""
        self._held: list[str] = []
        self._covers_operator = False
        self._keys = _Keys(self)
        self._speed, self._advanced_at = speed, time.monotonic()
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._animate)

    def move_to(self, place: int | None, splitter: Any) -> None:
        """Into the operator's window, into one of its own, or full screen on a monitor counted from 1."""
        self.setCursor(Qt.CursorShape.BlankCursor if place else Qt.CursorShape.ArrowCursor)
        self.setWindowState(Qt.WindowState.WindowNoState)
        self._covers_operator = bool(place) and find_screen(place or 1) is splitter.screen()
        if place is BESIDE:
            splitter.addWidget(self)
            self.show()
            splitter.setSizes([7200, 2800])
            return
        self.setParent(None)
        if place:
            self.setGeometry(find_screen(place).geometry())
            self.setWindowState(Qt.WindowState.WindowFullScreen)
            self.setVisible(not self._covers_operator)
        else:
            self.resize(640, 640)
            self.show()

    def take_stage(self) -> None:
        """For a run. Until `leave_stage`, its keys work wherever in our windows the focus is."""
        self.show()
        self.activateWindow()
        self.setFocus()
        QtWidgets.QApplication.instance().installEventFilter(self._keys)

    def leave_stage(self) -> None:
        """Full screen on the operator's own monitor, it shows only during runs."""
        QtWidgets.QApplication.instance().removeEventFilter(self._keys)
        if self._covers_operator:
            self.hide()

    def present(self, task: Task | None, message: str = "") -> None:
        """Draw at once, so that a marker sent after this call is stamped when the picture was drawn."""
        self.task, self.message = task, message
        if task is None:
            self._timer.stop()
        elif not self._timer.isActive():
            self._advanced_at = time.monotonic()
            self._timer.start(_FRAME_MS)
        self.repaint()

    def _animate(self) -> None:
        before, self._advanced_at = self._advanced_at, time.monotonic()
        if self.task:
            self.task.advance(min(self._speed * (self._advanced_at - before), _LONGEST_STEP))
        self.update()

    def _hold(self, held: list[str]) -> None:
        self._held = held
        self.steered.emit(held[-1] if held else None)

    def keyPressEvent(self, event: Any) -> None:
        if event.isAutoRepeat():
            return
        if event.key() == Qt.Key.Key_Space:
            self.pause_asked.emit()
        elif event.key() == Qt.Key.Key_Escape:
            self.abort_asked.emit()
        elif event.key() in _ARROWS:
            self._hold([*self._held, _ARROWS[event.key()]])

    def keyReleaseEvent(self, event: Any) -> None:
        if not event.isAutoRepeat() and event.key() in _ARROWS:
            self._hold([label for label in self._held if label != _ARROWS[event.key()]])

    def focusOutEvent(self, event: Any) -> None:
        self._hold([])

    def closeEvent(self, event: Any) -> None:
        self.abort_asked.emit()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        try:
            stage = Stage(painter, self.width(), self.height())
            if self.task:
                self.task.draw(stage)
            else:
                stage.text(self.message)
        finally:
            painter.end()


class _Keys(QtCore.QObject):
    def eventFilter(self, receiver: Any, event: Any) -> bool:
        if event.type() not in _KEY_EVENTS or event.key() not in (Qt.Key.Key_Space, Qt.Key.Key_Escape, *_ARROWS):
            return False
        if QtWidgets.QApplication.activeModalWidget() or QtWidgets.QApplication.activePopupWidget():
            return False
        view = self.parent()
        (view.keyPressEvent if event.type() == _KEY_EVENTS[0] else view.keyReleaseEvent)(event)
        return True


def find_screen(number: int) -> Any:
    screens = QtGui.QGuiApplication.screens()
    if not 1 <= number <= len(screens):
        raise BciStreamError(f"There is no monitor {number}: this machine has {len(screens)}, counted from 1.")
    return screens[number - 1]
