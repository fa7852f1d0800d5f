"""The controls of a replay, and the bar that shows the whole recording with its trials."""

from collections.abc import Callable
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Canvas, Qt, button, choice, plain_label, tint
from bci_stream.dashboard.theme import theme
from bci_stream.live.replay_loop import ReplayLoop
from bci_stream.palette import FAULT, SKY

_SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_NUDGE = 0.25  # In seconds.
_HEIGHT = 30


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))


class _Timeline(Canvas):
    """Each trial has its class's colour. Once it is decided, the strip under it is blue if correct and red if not."""

    def __init__(self, loop: ReplayLoop, feed: Feed) -> None:
        super().__init__()
        self._loop = loop
        self._feed = feed
        self._drawn: tuple[object, Any] = None, None
        self.setFixedHeight(_HEIGHT)
        self.setToolTip("The whole recording. Under a trial, blue is correct and red is wrong. Click to go anywhere.")

    def x_of(self, sample: int) -> float:
        return float(sample / self._loop.recording.n_samples * self.width())

    def _trials(self) -> Any:
        """Return the picture of the trials, which is drawn anew only when it has changed."""
        verdicts = {result.trial: result.is_correct for result in self._feed.scored}
        if self._drawn[0] != (verdicts, self.width()):
            picture = QtGui.QPicture()
            painter = QtGui.QPainter(picture)
            for trial in self._loop.trials:
                left = self.x_of(trial.start)
                width = max(self.x_of(trial.stop) - left, 1.0)
                painter.fillRect(QtCore.QRectF(left, 2, width, 15), tint(self._feed.colour(trial.label), 0.45))
                if trial.number in verdicts:
                    shade, height = (SKY, 4) if verdicts[trial.number] else (FAULT, 9)
                    painter.fillRect(QtCore.QRectF(left, 19, width, height), QtGui.QColor(shade))
            painter.end()
            self._drawn = (verdicts, self.width()), picture
        return self._drawn[1]

    def draw(self, painter: Any) -> None:
        painter.drawPicture(0, 0, self._trials())
        x = min(max(self.x_of(self._feed.n_received), 1), self.width() - 1)
        painter.fillRect(QtCore.QRectF(x - 1, 0, 2, _HEIGHT), QtGui.QColor(theme.ink))

    def mousePressEvent(self, event: Any) -> None:
        self._loop.go_to(round(event.pos().x() / self.width() * self._loop.recording.n_samples))


class ReplayBar(QtWidgets.QWidget):
    def __init__(self, loop: ReplayLoop, feed: Feed) -> None:
        super().__init__()
        self._loop = loop
        self._feed = feed
        self.play = button("Pause", "Pause or play (Space)", lambda: loop.pause(not self._is_still))
        self.play.setFixedWidth(70)
        self.previous = button(
            "Previous trial", "Left arrow. The comma goes back a moment.", lambda: loop.step_trial(-1)
        )
        self.next = button("Next trial", "Right arrow. The full stop goes on a moment.", lambda: loop.step_trial(1))
        speeds = sorted({*_SPEEDS, loop.source.speed})
        self.speed = choice("The speed (up and down arrows)", {f"{speed:g} ×": speed for speed in speeds})
        self.speed.setCurrentIndex(speeds.index(loop.source.speed))
        self.speed.currentIndexChanged.connect(lambda: setattr(loop.source, "speed", self.speed.currentData()))
        self.repeats = QtWidgets.QCheckBox("Loop")
        self.repeats.setToolTip("Start again at the end (L)")
        self.repeats.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.repeats.toggled.connect(lambda is_on: setattr(loop, "repeats", is_on))
        self.timeline = _Timeline(loop, feed)
        self._time = plain_label()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.play, self.previous, self.next, self.speed, self.repeats, self.timeline, self._time):
            row.addWidget(widget, int(widget is self.timeline))
        self.keys: dict[Any, Callable[[], object]] = {
            Qt.Key.Key_Space: self.play.click,
            Qt.Key.Key_Left: self.previous.click,
            Qt.Key.Key_Right: self.next.click,
            Qt.Key.Key_Comma: lambda: loop.move_by(-_NUDGE),
            Qt.Key.Key_Period: lambda: loop.move_by(_NUDGE),
            Qt.Key.Key_Up: lambda: self._change_speed(1),
            Qt.Key.Key_Down: lambda: self._change_speed(-1),
            Qt.Key.Key_Home: lambda: loop.go_to(0),
            Qt.Key.Key_End: lambda: loop.go_to(loop.recording.n_samples),
            Qt.Key.Key_L: self.repeats.click,
        }
        shortcut = getattr(QtGui, "QShortcut", None) or QtWidgets.QShortcut
        for key, action in self.keys.items():
            shortcut(QtGui.QKeySequence(key), self).activated.connect(action)

    @property
    def _is_still(self) -> bool:
        return self._loop.source.is_paused or self._loop.source.is_at_end

    def _change_speed(self, steps: int) -> None:
        self.speed.setCurrentIndex(min(max(self.speed.currentIndex() + steps, 0), self.speed.count() - 1))

    def refresh(self) -> None:
        sfreq = self._feed.sfreq
        self.play.setText("Play" if self._is_still else "Pause")
        self._time.setText(
            f"{_clock(self._feed.n_received / sfreq)} of {_clock(self._loop.recording.n_samples / sfreq)}"
        )
        self.timeline.update()
