"""The operator's window. It draws on its own timer, while the session runs in another thread."""

import logging
import re
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard.docks import Panels
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.health import HealthStrip
from bci_stream.dashboard.style import FAINT, INK, PAPER, Qt, plain_label, tint
from bci_stream.errors import BciStreamError
from bci_stream.files import unused_name
from bci_stream.live.inlet import visible_streams
from bci_stream.live.session import Session
from bci_stream.palette import ORANGE, RED

log = logging.getLogger(__name__)

TICK_MS = 30
_NOTICE_TICKS = 400
_STYLE = f"""
QWidget {{ font-size: 9pt; }}
#paper, #paper QLabel, #paper QCheckBox {{ background: {PAPER}; color: {INK}; }}
QDockWidget {{ color: {INK}; }}
QDockWidget::title {{ background: {FAINT}; padding: 3px 6px; }}
QToolBar {{ spacing: 6px; padding: 3px; border: none; }}
QStatusBar::item {{ border: none; }}
"""


def application() -> Any:
    # Drawing holds Python's lock. A short interval hands it to the live loop almost at once.
    sys.setswitchinterval(1e-4)
    return pg.mkQApp("bci-stream")


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: deque[logging.LogRecord] = deque(maxlen=1)

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


class Dashboard(QtWidgets.QMainWindow):
    """Runs `session` until the window closes or a replay ends. `reconnect` opens a session on another stream."""

    closed = QtCore.Signal()

    def __init__(self, session: Session, config: Config, reconnect: Callable[[str], Session] | None = None) -> None:
        super().__init__()
        self._config, self._reconnect = config, reconnect
        self._pool = ThreadPoolExecutor(4)
        self._tasks: list[tuple[Future[Any], Callable[[Any], object]]] = []
        self._sessions: list[tuple[Session, Future[None]]] = []
        self._closing, self._notice_ticks, self.n_ticks = False, 0, 0
        self._error: BaseException | None = None
        self.on_tick: list[Callable[[], None]] = []
        self.setStyleSheet(_STYLE)
        self._build_toolbar()
        self.health = HealthStrip()
        self.setStatusBar(self.health)
        self.notice = plain_label()
        self.notice.setWordWrap(True)
        self.notice.hide()
        self.setCentralWidget(QtWidgets.QWidget())
        self.column = QtWidgets.QVBoxLayout(self.centralWidget())
        self.column.setContentsMargins(4, 0, 4, 0)
        self.column.addWidget(self.notice)
        available = self.screen().availableGeometry()
        self.resize(min(1360, available.width()), min(860, available.height() - 40))
        self.session: Session
        self.panels: Panels
        self.attach(session)
        self._notices = _Notices()
        logging.getLogger("bci_stream").addHandler(self._notices)
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(TICK_MS)

    def _build_toolbar(self) -> None:
        self.streams, self.channels = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        for box in (self.streams, self.channels):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
            box.setMaximumWidth(280)
        self.search, self.record = QtWidgets.QPushButton("Find streams"), QtWidgets.QPushButton("Start recording")
        self._origin = plain_label()
        self._origin.setStyleSheet("font-weight: bold")
        self.streams.activated.connect(self._pick_stream)
        self.channels.activated.connect(lambda index: setattr(self.feed, "channel", index))
        self.search.clicked.connect(lambda: self.in_background(visible_streams, self._list_streams))
        self.record.clicked.connect(self._toggle_recording)
        toolbar = self.addToolBar("Session")
        toolbar.setMovable(False)
        toolbar.toggleViewAction().setVisible(False)
        for widget in (
            plain_label("Stream"),
            self.streams,
            self.search,
            plain_label("Channel"),
            self.channels,
            self.record,
            self._origin,
        ):
            toolbar.addWidget(widget)

    def attach(self, session: Session) -> None:
        """Show and run this session, in place of the one before."""
        feed = Feed(session, self._config)
        if self._sessions:
            self.session.stopping.set()
            self.panels.deleteLater()
        self.session, self.feed, self.panels = session, feed, Panels(feed)
        self._sessions.append((session, self._pool.submit(session.run)))
        self.column.addWidget(self.panels, 1)
        source = session.source
        self.setWindowTitle(f"bci-stream: {source.name}")
        self._origin.setText(source.origin and f"  Source: {source.origin}")
        self.streams.clear()
        self.streams.addItem(source.name)
        self.channels.clear()
        self.channels.addItems(feed.ch_names)
        self.channels.setCurrentIndex(feed.channel)

    def in_background(self, work: Callable[[], Any], then: Callable[[Any], object]) -> None:
        """Do slow work in another thread, and pass its result to `then` in the window's."""
        self._tasks.append((self._pool.submit(work), then))

    def _list_streams(self, streams: list[Any]) -> None:
        while self.streams.count() > 1:
            self.streams.removeItem(1)
        for info in streams:
            if (
                info.nominal_srate()
                and info.type() not in ("Decisions", "Features")
                and info.name() != self.session.source.name
            ):
                twins = sum(other.name() == info.name() for other in streams) > 1
                self.streams.addItem(
                    f"{info.name()} ({info.source_id()})" if twins else info.name(),
                    info.source_id() if twins else info.name(),
                )

    def _pick_stream(self, index: int) -> None:
        selector, reconnect = self.streams.itemData(index), self._reconnect
        self.streams.setCurrentIndex(0)
        if selector and reconnect:
            self.in_background(lambda: reconnect(selector), self.attach)

    def _toggle_recording(self) -> None:
        source = self.session.source
        if source.recorder:
            self.session.call_soon(source.stop_recording)
        else:
            path = unused_name(Path(re.sub(r"[^\w-]", "_", source.name)))
            self.session.call_soon(lambda: source.start_recording(path))

    def _tick(self) -> None:
        # An exception that leaves a Qt slot aborts the process, recording and all.
        try:
            self._refresh()
        except BciStreamError as error:
            log.error(error)
        except Exception as error:
            self._error, self._closing = error, True
        if self._closing:
            self.close()

    def _refresh(self) -> None:
        self.n_ticks += 1
        source, run = self.session.source, self._sessions[-1][1]
        self.feed.advance()
        self.panels.refresh()
        if self.n_ticks % 8 == 1:
            self.health.refresh(source)
            self.record.setText("Stop recording" if source.recorder else "Start recording")
            for control in (self.streams, self.search):
                control.setEnabled(self._reconnect is not None and source.recorder is None)
        self._show_notices()
        if run.done() and not self.session.stopping.is_set():
            self.session.stopping.set()
            if error := run.exception():
                log.error(f"The run has stopped. {error}")
            else:
                self._closing = True
        for task in [task for task in self._tasks if task[0].done()]:
            self._tasks.remove(task)
            task[1](task[0].result())
        for action in self.on_tick:
            action()

    def _show_notices(self) -> None:
        """Warnings fade after a while. Errors stay."""
        if self._notices.records:
            record = self._notices.records.pop()
            is_error = record.levelno >= logging.ERROR
            self.notice.setText(record.getMessage())
            self.notice.setStyleSheet(
                f"padding: 5px; color: {INK}; background: {tint(RED if is_error else ORANGE, 0.35).name()}"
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
        self._timer.stop()
        self.session.stopping.set()
        logging.getLogger("bci_stream").removeHandler(self._notices)
        self.closed.emit()

    def finish(self) -> None:
        """After the window has closed: wait until all files are complete, and raise what went wrong."""
        self.close()
        for session, _ in self._sessions:
            session.stopping.set()
        self._pool.shutdown()
        if self._error:
            raise self._error
        for session, run in self._sessions:
            run.result()
            session.raise_problems()
