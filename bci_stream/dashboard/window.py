"""The operator's window. It draws on its own timer, while the loop runs in another thread."""

import logging
import re
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard.dialogs import A_RECORDING, choose_files
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.health import HealthStrip
from bci_stream.dashboard.replay_bar import ReplayBar
from bci_stream.dashboard.style import Qt, button, paragraph, plain_label, tint
from bci_stream.dashboard.theme import theme
from bci_stream.dashboard.views import RESULT, Panels
from bci_stream.dashboard.wording import for_window
from bci_stream.errors import BciStreamError, in_words
from bci_stream.files import unused_name
from bci_stream.live.inlet import signal_streams
from bci_stream.live.loop import LiveLoop
from bci_stream.live.replay_loop import ReplayLoop
from bci_stream.live.scoreboard import score_in_words
from bci_stream.palette import FAULT, WARNING

log = logging.getLogger(__name__)

TICK_MS = 33
_NOTICE_TICKS = 400


def application() -> Any:
    # Drawing holds Python's lock. A short interval hands it to the live loop almost at once.
    # Windows waits in whole milliseconds, so with less a waiting thread would spin.
    sys.setswitchinterval(1e-3 if sys.platform == "win32" else 1e-4)
    return pg.mkQApp("bci-stream")


def fit_to_screen(window: Any) -> None:
    available = window.screen().availableGeometry()
    window.resize(min(1800, available.width()), min(1000, available.height() - 40))


class Notices(logging.Handler):
    """Holds the latest warning or error, of those that are logged while it is entered."""

    def __init__(self, logger: str = "bci_stream") -> None:
        super().__init__(logging.WARNING)
        self._logger = logging.getLogger(logger)
        self.records: deque[logging.LogRecord] = deque(maxlen=1)

    def __enter__(self) -> Self:
        self._logger.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


class Dashboard(QtWidgets.QMainWindow):
    """Runs `loop` until the window closes. `reconnect` opens a loop on another stream, or on a recording's path."""

    closed = QtCore.Signal()
    _decided = QtCore.Signal()

    def __init__(
        self, loop: LiveLoop, config: Config, reconnect: Callable[[str | Path], LiveLoop] | None = None
    ) -> None:
        super().__init__()
        self._config, self._reconnect = config, reconnect
        self._pool = ThreadPoolExecutor(4)
        self._tasks: list[tuple[Future[Any], Callable[[Any], object]]] = []
        self._sessions: list[tuple[LiveLoop, Future[None]]] = []
        self._closing, self._notice_ticks, self.n_ticks = False, 0, 0
        self._error: BaseException | None = None
        self.on_tick: list[Callable[[], None]] = []
        self.may_close: Callable[[], bool] = lambda: True
        """Is asked when the operator closes the window."""
        self.has_fields = False
        """Whether it is part of `start`, whose fields stand for the command line's options."""
        theme.apply(self)
        self._build_toolbar()
        self.health = HealthStrip()
        self.setStatusBar(self.health)
        self.notice = plain_label()
        self.notice.setWordWrap(True)
        self.notice.hide()
        self.setCentralWidget(QtWidgets.QWidget())
        self.column = QtWidgets.QVBoxLayout(self.centralWidget())
        self.column.setContentsMargins(4, 0, 4, 0)
        self.column.setSpacing(3)
        self.splitter = QtWidgets.QSplitter()
        """The panels come first in it. What is put beside them can never cover them."""
        self.splitter.setChildrenCollapsible(False)
        self.column.addWidget(self.splitter, 1)
        # What comes and goes stands below the panels, so that their tabs never move.
        self.farewell = paragraph()
        self.farewell.setStyleSheet(f"padding: 6px; font-size: 11pt; color: {theme.ink}; background: {theme.faint}")
        self.farewell.hide()
        self.column.addWidget(self.farewell)
        self.column.addWidget(self.notice)
        self.replay_bar: ReplayBar | None = None
        fit_to_screen(self)
        self.loop: LiveLoop
        self.panels: Panels
        self.attach(loop)
        self.notices = Notices().__enter__()
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(TICK_MS)
        self._decided.connect(self._keep_step, Qt.ConnectionType.QueuedConnection)

    def _build_toolbar(self) -> None:
        self.streams = QtWidgets.QComboBox()
        self.channels = QtWidgets.QComboBox()
        for box in (self.streams, self.channels):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
            box.setMaximumWidth(280)
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.search = button(
            "Find streams", "List the other LSL streams", lambda: self.in_background(signal_streams, self._list_streams)
        )
        self.record = button("Start recording", "Write the raw signal and markers to XDF", self._toggle_recording)
        self._origin = plain_label()
        self._origin.setStyleSheet("font-weight: bold")
        self.streams.activated.connect(self._pick_stream)
        self.channels.setToolTip("The channel that the spectra and the leaders show")
        self.channels.activated.connect(lambda index: setattr(self.feed, "channel", index))
        self.toolbar = self.addToolBar("Session")
        self.toolbar.setMovable(False)
        self.toolbar.toggleViewAction().setVisible(False)
        widgets = [plain_label("Signal"), self.streams, self.search, self.record, plain_label("Channel"), self.channels]
        self._actions = {widget: self.toolbar.addWidget(widget) for widget in (*widgets, self._origin)}
        self._actions[self.search].setVisible(self._reconnect is not None)

    def leave_recording_to_others(self, row: Any) -> None:
        """The toolbar goes, and what is still of use moves into this row."""
        self.toolbar.hide()
        self.toolbar.removeAction(self._actions[self.channels])
        self._actions[self.channels].releaseWidget(self.channels)
        for widget in (plain_label("Channel"), self.channels):
            row.addWidget(widget)
            widget.show()

    def attach(self, loop: LiveLoop) -> None:
        """Show and run this loop, in place of the one before."""
        feed = Feed(loop, self._config)
        sizes = self.splitter.sizes()
        if self._sessions:
            self.loop.stopping.set()
            self.panels.setParent(None)
            self.panels.deleteLater()
        self.loop, self.feed, self.panels = loop, feed, Panels(feed, self.safely)
        loop.watchers.append(lambda _, decisions: self._decided.emit() if decisions else None)
        self._sessions.append((loop, self._pool.submit(loop.run)))
        self.splitter.insertWidget(0, self.panels)
        self.splitter.setSizes(sizes)
        if self.replay_bar:
            self.replay_bar.setParent(None)
        self.replay_bar = ReplayBar(loop, feed) if isinstance(loop, ReplayLoop) else None
        if self.replay_bar:
            self.column.addWidget(self.replay_bar)
        self.health.setVisible(self.replay_bar is None)
        self._actions[self.record].setVisible(self.replay_bar is None)
        self.farewell.hide()
        source = loop.source
        self.setWindowTitle(f"bci-stream: {source.name}")
        self._origin.setText(source.origin and f"  Source: {source.origin}")
        self.streams.clear()
        self.streams.addItems([source.name, A_RECORDING])
        self.channels.clear()
        self.channels.addItems(feed.ch_names)
        self.channels.setCurrentIndex(feed.channel)

    def in_background(self, work: Callable[[], Any], then: Callable[[Any], object]) -> None:
        """Do slow work in another thread, and pass its result to `then` in the window's."""
        self._tasks.append((self._pool.submit(work), then))

    def _list_streams(self, selectors: dict[str, str]) -> None:
        while self.streams.count() > 2:
            self.streams.removeItem(2)
        for text, selector in selectors.items():
            if text != self.loop.source.name:
                self.streams.addItem(text, selector)

    def _pick_stream(self, index: int) -> None:
        selector, reconnect = self.streams.itemData(index), self._reconnect
        self.streams.setCurrentIndex(0)
        if index == 1:
            selector = next(iter(choose_files(self, "A recording to replay")), None)
        if selector and reconnect:
            self.in_background(lambda: reconnect(selector), self.attach)

    def _toggle_recording(self) -> None:
        source = self.loop.source
        if source.recorder:
            self.loop.call_soon(source.stop_recording)
        else:
            path = unused_name(Path(re.sub(r"[^\w-]", "_", source.name)))
            self.loop.call_soon(lambda: source.start_recording(path))

    def safely(self, action: Callable[[], object]) -> None:
        """An exception that leaves a Qt slot aborts the process, recording and all."""
        try:
            action()
        except (BciStreamError, OSError) as error:
            log.error(in_words(error))
        except Exception as error:
            self._error, self._closing = error, True

    def _keep_step(self) -> None:
        """Draw right after a decision if a frame is nearly due, so that the frame is finished before the next one.

        Drawing holds Python's lock for milliseconds, which a chunk that arrives meanwhile would have to wait for.
        """
        if self._timer.isActive() and self._timer.remainingTime() < TICK_MS / 4:
            self._timer.start(TICK_MS)
            self._tick()

    def _tick(self) -> None:
        self.safely(self._refresh)
        if self._closing:
            self.close()

    def _refresh(self) -> None:
        self.n_ticks += 1
        run = self._sessions[-1][1]
        self.feed.advance()
        self.panels.refresh()
        if self.n_ticks % 8 == 1:
            self.health.refresh(self.loop.source)
            self.channels.setCurrentIndex(self.feed.channel)
            self.record.setText("Stop recording" if self.loop.source.recorder else "Start recording")
            for control in (self.streams, self.search):
                control.setEnabled(self._reconnect is not None and self.loop.source.recorder is None)
        self._show_notices()
        if run.done() and not self.loop.stopping.is_set():
            self.loop.stopping.set()
            if error := run.exception():
                log.error(f"The run has stopped. {error}")
            else:
                self._show_ending("".join(f" Wrote {path}." for path in self.loop.written))
        if self.replay_bar and isinstance(self.loop, ReplayLoop):
            self._follow_replay(self.replay_bar, self.loop)
        for task in [task for task in self._tasks if task[0].done()]:
            self._tasks.remove(task)
            task[1](task[0].result())
        for action in self.on_tick:
            action()

    def _follow_replay(self, bar: ReplayBar, loop: ReplayLoop) -> None:
        if self.n_ticks % 4 == 0:
            bar.refresh()
        if self.feed.n_received < loop.recording.n_samples or loop.repeats:
            self.farewell.hide()
        elif self.farewell.isHidden():
            self._show_ending(shows_result=not loop.source.is_paused)

    def _show_ending(self, more: str = "", shows_result: bool = True) -> None:
        score = f" {score_in_words(*self.loop.scoreboard.score)}." if self.loop.decoder else ""
        self.farewell.setText(f"The replay has ended.{score}{more}")
        self.farewell.show()
        if shows_result and self.loop.decoder:
            self.panels.show_view(RESULT)

    def _show_notices(self) -> None:
        """Warnings fade after a while. Errors stay."""
        if self.notices.records:
            record = self.notices.records.pop()
            is_error = record.levelno >= logging.ERROR
            self.notice.setText(for_window(record.getMessage(), self.has_fields))
            self.notice.setStyleSheet(
                f"padding: 5px; color: {theme.ink}; background: {tint(FAULT if is_error else WARNING, 0.35).name()}"
            )
            self.notice.show()
            self._notice_ticks = -1 if is_error else _NOTICE_TICKS
        self._notice_ticks -= 1
        if self._notice_ticks == 0:
            self.notice.hide()

    def request_close(self) -> None:
        """Safe to call from a signal handler."""
        self._closing = True

    def closeEvent(self, event: Any) -> None:
        if not (self._closing or self.may_close()):
            event.ignore()
            return
        self._timer.stop()
        self.notices.__exit__()
        self.closed.emit()
        self.loop.stopping.set()

    def finish(self) -> None:
        """After the window has closed: wait until all files are complete, and raise what went wrong."""
        self._closing = True
        self.close()
        for loop, _ in self._sessions:
            loop.stopping.set()
        self._pool.shutdown()
        if self._error:
            raise self._error
        for loop, run in self._sessions:
            run.result()
            loop.raise_problems()
