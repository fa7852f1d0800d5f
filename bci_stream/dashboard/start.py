"""The window of `start`: the subjects' page, and an experiment in its place while one runs."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard.experiment import Experiment, Setting, State
from bci_stream.dashboard.home import Home
from bci_stream.dashboard.style import INK, Qt, button, plain_label, tint
from bci_stream.dashboard.window import STYLE, Notices, fit_to_screen
from bci_stream.decoding.generic import KNOWN
from bci_stream.errors import BciStreamError
from bci_stream.lab.sitting import Sitting
from bci_stream.live.inlet import signal_streams
from bci_stream.live.liblsl import is_confined
from bci_stream.live.supply import Supply
from bci_stream.palette import WARNING


class StartWindow(QtWidgets.QWidget):
    """`speed` is for tests."""

    def __init__(self, lab: Path, config: Config, trust: bool = False, speed: float = 1.0) -> None:
        super().__init__()
        self._trust, self._speed = trust, speed
        self._pool, self._resources = ThreadPoolExecutor(1), ExitStack()
        self._waiting: tuple[Future[Any], Callable[[Any], object]] | None = None
        self._error: Exception | None = None
        self._closing = self._has_left = False
        self.experiment: Experiment | None = None
        self.setWindowTitle("bci-stream")
        self.setStyleSheet(STYLE)
        self.message = plain_label()
        self.message.setWordWrap(True)
        self.message.setStyleSheet(f"padding: 6px; color: {INK}; background: {tint(WARNING, 0.35).name()}")
        self._column = QtWidgets.QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.addWidget(self.message)
        self._say("")
        self.home = Home(lab, config, self._safely)
        self.home.search.clicked.connect(lambda: self._wait_for("Looking for streams.", signal_streams, self._list))
        self.home.begin.clicked.connect(lambda: self._safely(self._connect))
        self._column.addWidget(self.home, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(50)
        fit_to_screen(self)

    def _say(self, text: str) -> None:
        self.message.setText(text)
        self.message.setVisible(bool(text))

    def _safely(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (BciStreamError, OSError) as error:
            self._say(str(error))
        except Exception as error:
            self._error, self._closing = error, True

    def _wait_for(self, words: str, work: Callable[[], Any], then: Callable[[Any], object]) -> None:
        self._say(words)
        self.home.setEnabled(False)
        self._waiting = self._pool.submit(work), then

    def _tick(self) -> None:
        if self._waiting and self._waiting[0].done():
            (future, then), self._waiting = self._waiting, None
            self._say("")
            self.home.setEnabled(True)
            self._safely(lambda: then(future.result()))
        if self._has_left:
            self._safely(self._go_home)
        elif self.experiment:
            self.back.setEnabled(self.experiment.state is State.READY)
        if self._closing:
            self.close()

    def _list(self, selectors: dict[str, str]) -> None:
        self.home.list_streams(selectors)
        if not selectors:
            local = (
                " Only this machine was searched; for others, start again and search first." if is_confined() else ""
            )
            self._say(f"No stream was found. Start the amplifier's LSL program, and check the firewall.{local}")

    def _connect(self) -> None:
        subject, origin, config, screens = self.home.subject, self.home.origin, self.home.config, self.home.screens
        assert subject is not None
        self.home.keep_choices()

        def prepare() -> tuple[Supply, Sitting, Notices]:
            with ExitStack() as stack, Notices() as notices:
                supply = Supply(stack, origin, KNOWN if screens else config.protocol.classes, self._speed)
                sitting = Sitting(config, subject, supply.connect, trust=self._trust, screens=screens)
                self._resources = stack.pop_all()
            return supply, sitting, notices

        self._wait_for(
            "Connecting. The very first time, that takes half a minute.", prepare, lambda made: self._enter(*made)
        )

    def _enter(self, supply: Supply, sitting: Sitting, notices: Notices) -> None:
        self.experiment = Experiment(sitting, Setting(supply.cues, simulated=supply.simulated, speed=self._speed))
        dashboard = self.experiment.dashboard
        dashboard.notices.records.extend(notices.records)
        dashboard.setWindowFlags(Qt.WindowType.Widget)
        dashboard.closed.connect(lambda: setattr(self, "_has_left", True))
        self.back = button("← Subjects", "Disconnect, and go back to the first page", dashboard.request_close)
        self.experiment.guide.buttons.insertWidget(0, self.back)
        self.setWindowTitle(f"bci-stream: subject {self.home.subjects.currentItem().text()}")
        self.home.hide()
        self._column.addWidget(dashboard, 1)

    def _end_experiment(self) -> None:
        experiment, self.experiment = self.experiment, None
        with self._resources:
            if experiment:
                experiment.dashboard.deleteLater()
                experiment.finish()

    def _go_home(self) -> None:
        try:
            self._end_experiment()
        finally:
            self._has_left = False
            self.setWindowTitle("bci-stream")
            self.home.show()
            self.home.reopen()

    def request_close(self) -> None:
        """Safe to call from a signal handler."""
        self._closing = True

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        if self.experiment:
            self.experiment.dashboard.close()

    def finish(self) -> None:
        """After the window has closed: wait until all files are complete, and raise what went wrong."""
        self.close()
        self._pool.shutdown()
        self._end_experiment()
        if self.home.subject:
            self.home.subject.draw_progress()
        if self._error:
            raise self._error
