"""The window of `start`: the subjects' page, and an experiment in its place while one runs."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard import dialogs
from bci_stream.dashboard.experiment import Experiment, Setting, State
from bci_stream.dashboard.home import Home
from bci_stream.dashboard.style import Qt, button, plain_label, tint
from bci_stream.dashboard.theme import theme
from bci_stream.dashboard.window import Dashboard, Notices, fit_to_screen
from bci_stream.dashboard.wording import for_window
from bci_stream.decoding.decoder import DecoderChoice
from bci_stream.decoding.generic import GENERIC, KNOWN
from bci_stream.errors import BciStreamError, in_words
from bci_stream.lab.bids import export_bids
from bci_stream.lab.session import Session
from bci_stream.live.inlet import signal_streams
from bci_stream.live.liblsl import is_confined
from bci_stream.live.outputs import Output
from bci_stream.live.replay_loop import ReplayLoop
from bci_stream.live.supply import Origin, Supply, open_source
from bci_stream.palette import WARNING
from bci_stream.recordings.reading import read_recording
from bci_stream.signals.cues import Vocabulary, class_order, is_resting
from bci_stream.text import counted


class StartWindow(QtWidgets.QWidget):
    """`speed` is for tests."""

    def __init__(self, lab: Path, config: Config, trust: bool = False, speed: float = 1.0) -> None:
        super().__init__()
        self._trust, self._speed = trust, speed
        self._pool = ThreadPoolExecutor(1)
        self._resources = ExitStack()
        self._waiting: tuple[Future[Any], Callable[[Any], object]] | None = None
        self._error: Exception | None = None
        self._closing = self._has_left = False
        self.experiment: Experiment | None = None
        self.replays: list[Dashboard] = []
        self.dialog: Any = None
        self.setWindowTitle("bci-stream")
        theme.apply(self)
        self.message = plain_label()
        self.message.setWordWrap(True)
        self.message.setStyleSheet(f"padding: 6px; color: {theme.ink}; background: {tint(WARNING, 0.35).name()}")
        self._column = QtWidgets.QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.addWidget(self.message)
        self._say("")
        self.home = Home(lab, config, self._safely)
        self.home.search.clicked.connect(lambda: self._wait_for("Looking for streams.", signal_streams, self._list))
        self.home.begin.clicked.connect(lambda: self._safely(self._connect))
        self.home.export.clicked.connect(self._export)
        self.home.add_runs.clicked.connect(self._add_runs)
        self._column.addWidget(self.home, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(50)
        fit_to_screen(self)

    def _say(self, text: str) -> None:
        self.message.setText(for_window(text, has_fields=True))
        self.message.setVisible(bool(text))

    def _safely(self, action: Callable[[], object]) -> None:
        try:
            with Notices("bci_stream.lab") as notices:
                action()
            for record in notices.records:
                self._say(record.getMessage())
        except (BciStreamError, OSError) as error:
            self._say(in_words(error))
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

    def _export(self) -> None:
        def work() -> str:
            assert subject and root
            with Notices() as notices:
                words = f"Wrote {counted(len(export_bids(subject, root)), 'run')} to {root}."
            return " ".join([words, *(record.getMessage() for record in notices.records)])

        if (subject := self.home.subject) and (root := dialogs.choose_folder(self, "The BIDS data set")):
            self._wait_for("Exporting.", work, self._say)

    def _add_runs(self) -> None:
        def work(text: str, channels: Any) -> None:
            assert subject is not None
            for path in paths:
                subject.add_run(read_recording(path, events=dialogs.mapping_in(text), channels=channels))

        def use(text: str | None) -> None:
            self._wait_for(
                "Reading the runs.", partial(work, text or "", self.home.origin.channels), lambda _: self.home.reopen()
            )

        if (subject := self.home.subject) and (paths := dialogs.choose_files(self, "Runs to add")):
            self.home.keep_choices()
            self.dialog = dialogs.MarkersDialog(self, [], subject.choices.events, use)
            self.dialog.open()

    def _connect(self) -> None:
        """First the signal, then any question about its markers, then the decoder."""
        self.home.keep_choices()
        origin, classes = self.home.origin, KNOWN if self.home.screens else self.home.config.protocol.classes
        self._resources.close()
        if origin.kind == "recording":
            self._replay(origin)
            return

        def look() -> tuple[Supply, list[str]]:
            with ExitStack() as stack:
                supply = open_source(stack, origin._replace(speed=self._speed), classes)
                markers = supply.own_markers()
                self._resources = stack.pop_all()
            return supply, markers

        self._wait_for("Connecting.", look, lambda found: self._ask(*found))

    def _replay(self, origin: Origin) -> None:
        """Play a recording in a window of its own. The model is the chosen one, or else the latest, or `generic`."""
        subject = self.home.subject
        assert subject is not None
        model = self.home.model.currentData() or next(reversed(subject.all_models()), Path(GENERIC))

        def prepare(path: str | Path) -> ReplayLoop:
            events = dialogs.mapping_in(subject.choices.events)
            recording = read_recording(path, events=events, channels=origin.channels)
            decoder = DecoderChoice(model, self._trust).decoder_for(recording)
            return ReplayLoop(recording, decoder, speed=self._speed, stays=True)

        def show(loop: ReplayLoop) -> None:
            assert loop.decoder is not None
            self.replays.append(Dashboard(loop, loop.decoder.config))
            self.replays[-1].show()

        for path in dialogs.choose_files(self, "A recording to replay")[:1]:
            self._wait_for("Reading the recording.", partial(prepare, path), show)

    def _ask(self, supply: Supply, markers: list[str]) -> None:
        assert self.home.subject is not None
        if markers:
            self.dialog = dialogs.MarkersDialog(
                self, markers, self.home.subject.choices.events, partial(self._prepare, supply)
            )
            self.dialog.rejected.connect(self._resources.close)
            self.dialog.open()
        else:
            self._prepare(supply, None)

    def _prepare(self, supply: Supply, mapping: str | None) -> None:
        """With a `mapping`, the stream's own markers are the cues."""
        subject, config, screens = (self.home.subject, self.home.config, self.home.screens)
        assert subject is not None
        subject.is_simulating, subject.chosen_model = supply.simulated is not None, self.home.model.currentData()
        if mapping is not None:
            subject.choices.events = mapping
            subject.keep_choices()
        events = None if mapping is None else dialogs.mapping_in(mapping)
        addresses = self.home.outputs.text().split()
        classes, files = class_order(config.protocol.classes), subject.choices.pictures
        # Screening, or another program's cues, may lead to a model of other classes than the protocol's.
        possible = class_order({*(KNOWN if screens else classes), *Vocabulary(events).classes})

        def prepare() -> tuple[Session, Setting, Notices]:
            with ExitStack() as stack, Notices() as notices:
                stack.enter_context(self._resources.pop_all())
                commands = [label for label in possible if not is_resting(label)]
                outputs = [stack.enter_context(closing(Output(address, commands, classes))) for address in addresses]
                pictures = {label: dialogs.picture_in(file) for label, file in files.items() if label in classes}
                session = Session(
                    config,
                    subject,
                    lambda: supply.connect(events, events is None),
                    events is None,
                    self._trust,
                    screens,
                )
                self._resources = stack.pop_all()
            cues = supply.cues if events is None else None
            return (
                session,
                Setting(cues, None, supply.simulated, speed=self._speed, pictures=pictures, outputs=outputs),
                notices,
            )

        self._wait_for(
            "Connecting. The very first time, that takes half a minute.", prepare, lambda made: self._enter(*made)
        )

    def _enter(self, session: Session, setting: Setting, notices: Notices) -> None:
        self.experiment = Experiment(session, setting)
        dashboard = self.experiment.dashboard
        dashboard.has_fields, self.experiment.on_quit = True, self.request_close
        dashboard.notices.records.extend(notices.records)
        dashboard.setWindowFlags(Qt.WindowType.Widget)
        dashboard.closed.connect(lambda: setattr(self, "_has_left", True))
        self.back = button("← Subjects", "Disconnect, and go back to the first page", dashboard.request_close)
        self.experiment.guide.buttons.insertWidget(0, self.back)
        source = dashboard.loop.source
        self.setWindowTitle(
            f"bci-stream: subject {self.home.subjects.currentItem().text()}, {source.origin or source.name}"
        )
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
        if self.experiment:
            if self._closing:
                self.experiment.dashboard.request_close()
            if not self.experiment.dashboard.close():
                event.ignore()
                return
        for replay in self.replays:
            replay.close()
        self._timer.stop()

    def finish(self) -> None:
        """After the window has closed: wait until all files are complete, and raise what went wrong."""
        self._closing = True
        self.close()
        self._pool.shutdown()
        for replay in self.replays:
            replay.finish()
        self._end_experiment()
        if self.home.subject:
            self.home.subject.draw_progress()
        if self._error:
            raise self._error
