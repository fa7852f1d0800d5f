"""The first page of `start`: the subjects, what is known of one, and where today's signal comes from."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard import dialogs
from bci_stream.dashboard.style import Canvas, Qt, button, choice, draw_text, field, heading, paragraph, row_of
from bci_stream.dashboard.theme import theme
from bci_stream.decoding.model_file import stored_classes
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.lab.plans import OWN, SCREENING, TASKS, Plan, title_of
from bci_stream.lab.progress import spelled_day
from bci_stream.lab.subject import SubjectFolder, entity, has_studys_plan, keep_for_study, studys_plan, subject_names
from bci_stream.live.board_settings import everyday_name, serial_ports
from bci_stream.live.boards import board_names
from bci_stream.live.scoreboard import score_in_words
from bci_stream.live.supply import Origin

_ABILITIES = {
    "Any imagery": None,
    "Only one hand at a time": ("left", "right"),
    "Only both fists": ("fists",),
    "Only the feet": ("feet",),
    "Nothing": (),
}
_FEEDBACK = {"Real": "real", "None": "none", "Sham": "sham"}
_ANOTHER_MODEL = "From a file…"
_SIMULATED, _STREAM, _BOARD = "Simulated subject", "Stream: ", "Board: "


def _listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


class _Chart(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.picture = QtGui.QPixmap()
        self.setMinimumSize(320, 180)

    def draw(self, painter: Any) -> None:
        if self.picture.isNull():
            draw_text(painter, self.rect(), "The scores of each day will appear here.", theme.muted)
            return
        box = QtCore.QRect(QtCore.QPoint(), self.picture.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio))
        box.moveCenter(self.rect().center())
        painter.drawPixmap(
            box, self.picture.scaled(box.size(), transformMode=Qt.TransformationMode.SmoothTransformation)
        )


class Home(QtWidgets.QWidget):
    """Every change is saved at once. `safely` runs an action, and shows what went wrong."""

    def __init__(self, lab: Path, config: Config, safely: Callable[[Callable[[], object]], None]) -> None:
        super().__init__()
        self._lab, self._config, self._safely = lab, config, safely
        self.dialog: Any = None
        self.subject: SubjectFolder | None = None
        self.subjects, self.recordings, self.notes = (
            QtWidgets.QListWidget(),
            QtWidgets.QListWidget(),
            QtWidgets.QPlainTextEdit(),
        )
        self.name = field("New code, such as 01")
        self.chart = _Chart()
        self.model = choice("The model that gives feedback today", {})
        self.add_runs = button("Add runs…", "Copy in runs that were recorded elsewhere, to train on them too")
        self.export = button("Export to BIDS…", "Write this subject's runs into a BIDS data set")
        self.outputs = field("such as udp://127.0.0.1:9000 or keys")
        self.outputs.setToolTip("Where commands go: udp://, osc://, serial:// or keys. Put spaces between several.")
        self.markers = field("only if not named after the signal")
        self.markers.setToolTip("Further LSL streams of markers to record, with commas between them. No other is.")
        self._shown: dict[str, Any] = {}
        self.feedback = choice("What the subject is shown. The real decisions are recorded in any case.", _FEEDBACK)
        self.details = button("Protocol…", "Timing, classes of your own, and the decoder", lambda: safely(self._edit))
        self.studys = button(
            "Use the study's protocol", "Take over the study's protocol", lambda: safely(self._follow_study)
        )
        self.add = button("Add", "Make a folder for this subject", lambda: safely(self._add))
        self.notes.setPlaceholderText("The cap's size, how the day went, what the subject imagined...")
        self.source = choice("Where the signal comes from", {_SIMULATED: None, dialogs.A_RECORDING: None})
        for name in sorted(board_names(), key=everyday_name):
            self.source.addItem(_BOARD + everyday_name(name), name)
        self.search = button("Find streams", "Look for the LSL streams of amplifiers")
        self.port = choice("The board's serial port or address", {})
        self.channels = field("only if unnamed: C3,Cz,C4")
        self.port.setEditable(True)
        self.able = choice("Which imagery changes the simulated subject's rhythms", dict.fromkeys(_ABILITIES))
        own = [] if title_of(config.protocol.classes) else [", ".join(config.protocol.classes)]
        self.protocol = choice("What the subject imagines", dict.fromkeys([*own, *TASKS, SCREENING, OWN]))
        self.n_trials = QtWidgets.QSpinBox()
        self.n_trials.setRange(MIN_TRIALS, 1000)
        self.begin = button("Connect, and check the signal", "From there you calibrate, train with feedback, or play")
        self.begin.setObjectName("primary")
        self._lay_out()
        self.name.returnPressed.connect(self.add.click)
        self.subjects.currentTextChanged.connect(lambda name: safely(lambda: self._open(name)))
        changes = [self.recordings.itemChanged, self.n_trials.valueChanged]
        changes += [box.currentTextChanged for box in (self.source, self.port, self.protocol, self.feedback)]
        changes += [line.textChanged for line in (self.channels, self.markers, self.outputs)]
        for change in changes:
            change.connect(lambda: safely(self.keep_choices))
        self.notes.textChanged.connect(lambda: safely(self._keep_notes))
        self.source.currentTextChanged.connect(self._enable)
        self.source.activated.connect(self._list_ports)
        self.protocol.activated.connect(lambda: safely(self._edit) if self.protocol.currentText() == OWN else None)
        self.model.activated.connect(lambda: safely(self._choose_model))
        self.protocol.currentTextChanged.connect(self._enable)
        safely(lambda: studys_plan(lab))
        self.subjects.addItems(subject_names(lab))
        self.subjects.setCurrentRow(0)
        self._enable()

    def _lay_out(self) -> None:
        who, what, how = (QtWidgets.QVBoxLayout() for _ in range(3))
        where = paragraph(f"Kept in {self._lab.resolve()}")
        for widget in (heading("1. Choose a subject"), self.subjects, heading("Notes"), self.notes, where):
            who.addWidget(widget)
        who.insertLayout(1, row_of(self.name, self.add, stretched=0))
        what.addWidget(heading("Progress"))
        what.addWidget(self.chart, 5)
        what.addWidget(heading("Recordings to train on"))
        what.addWidget(self.recordings, 3)
        what.addLayout(row_of(self.add_runs, self.export))
        form = QtWidgets.QFormLayout()
        form.addRow(heading("2. Choose the signal"))
        form.addRow(row_of(self.source, self.search, stretched=0))
        form.addRow("Port", self.port)
        form.addRow("Channels", self.channels)
        form.addRow("Can do", self.able)
        form.addRow(heading("3. Choose the task"))
        form.addRow(self.protocol)
        form.addRow("Trials per class", self.n_trials)
        form.addRow("Feedback", self.feedback)
        form.addRow(row_of(self.details, self.studys))
        form.addRow(heading("If you need them"))
        form.addRow("Model", self.model)
        form.addRow("Marker streams", self.markers)
        form.addRow("Send to", self.outputs)
        how.addLayout(form)
        how.addStretch(1)
        how.addWidget(self.begin)
        columns = QtWidgets.QHBoxLayout(self)
        columns.setSpacing(14)
        for column, share in ((who, 3), (what, 6), (how, 5)):
            column.setSpacing(6)
            columns.addLayout(column, share)

    def _enable(self) -> None:
        self.port.setEnabled(self.source.currentText().startswith(_BOARD))
        self.channels.setEnabled(self.source.currentText() != _SIMULATED)
        self.able.setEnabled(self.source.currentText() == _SIMULATED)
        self.n_trials.setEnabled(not self.screens)
        self.feedback.setEnabled(not self.screens)
        for widget in (self.begin, self.notes, self.details, self.add_runs, self.export):
            widget.setEnabled(self.subject is not None)
        self.studys.setEnabled(self.subject is not None and has_studys_plan(self._lab))

    def _list_ports(self) -> None:
        typed = self.port.currentText()
        self.port.clear()
        for port in serial_ports():
            self.port.addItem(str(port), port.device)
        self.port.setEditText(typed)

    def _edit(self) -> None:
        def keep(plan: Plan, is_for_study: bool) -> None:
            if is_for_study:
                keep_for_study(self._lab, plan)
            self._adopt(plan)

        if self.subject:
            self.keep_choices()
            self.dialog = dialogs.ProtocolDialog(self, self.subject.choices.plan, self._config, keep)
            self.dialog.open()

    def _follow_study(self) -> None:
        self.keep_choices()
        self._adopt(studys_plan(self._lab) or Plan())

    def _adopt(self, plan: Plan) -> None:
        assert self.subject is not None
        self.subject.adopt(plan)
        self.reopen()

    def _choose_model(self) -> None:
        if self.model.currentText() == _ANOTHER_MODEL:
            self.model.setCurrentIndex(0)
            for path in dialogs.choose_files(self, "Choose a model", "Models (*.bci)")[:1]:
                self.model.insertItem(1, path.name, path)
                self.model.setCurrentIndex(1)

    def _add(self) -> None:
        self.subjects.addItem(SubjectFolder.add(self._lab, self.name.text().strip()).name)
        self.subjects.setCurrentRow(self.subjects.count() - 1)
        self.name.clear()

    def _open(self, name: str) -> None:
        self.subject = None  # What is filled in below is no change to be saved.
        try:
            subject = SubjectFolder(self._lab / f"sub-{name}")
            self.notes.setPlainText(subject.notes)
            self._show_files(subject)
            self._show_choices(subject)
        finally:
            self._enable()
        self.chart.picture = QtGui.QPixmap()
        subject.draw_progress()
        self.chart.picture = QtGui.QPixmap.fromImage(QtGui.QImage(str(subject.chart)))
        self.chart.update()

    def _show_choices(self, subject: SubjectFolder) -> None:
        self.subject = None
        choices, protocol = subject.choices, self._config.protocol
        if choices.source.startswith(_STREAM):
            self.list_streams({choices.source.removeprefix(_STREAM): choices.source.removeprefix(_STREAM)})
        board = self.source.findData(choices.source.removeprefix(_BOARD)) if choices.source.startswith(_BOARD) else -1
        self.source.setCurrentIndex(max(board, self.source.findText(choices.source), 0))
        self._list_ports()
        self.port.setEditText(choices.port)
        self.outputs.setText(choices.outputs)
        self.feedback.setCurrentIndex(self.feedback.findData(choices.feedback or protocol.feedback))
        self.channels.setText(choices.channels)
        usual = title_of(protocol.classes)
        self.protocol.setCurrentIndex(max(self.protocol.findText(choices.protocol or usual or ""), 0))
        self.n_trials.setValue(choices.trials_per_class or protocol.trials_per_class)
        self.markers.setText(choices.markers)
        for item in self._recording_items():
            is_ticked = item.data(Qt.ItemDataRole.UserRole) not in choices.unticked
            item.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
        self._shown = self._entered()
        self.subject = subject

    def reopen(self) -> None:
        self._open(self.subjects.currentItem().text())

    def _show_files(self, subject: SubjectFolder) -> None:
        self.recordings.clear()
        for path in subject.recordings():
            run = subject.run(path)
            score = subject.score(path)
            remarks = [" / ".join(score.classes), "simulated" if subject.is_simulated(path) else ""]
            remarks += [{"sham": "sham", "none": "no feedback"}.get(score.feedback, "")]
            result = f": {score_in_words(run.n_correct, run.n_trials)}" if run.n_trials else ""
            item = QtWidgets.QListWidgetItem(
                ", ".join(filter(None, [spelled_day(run.day), run.kind, *remarks])) + result
            )
            item.setData(Qt.ItemDataRole.UserRole, path.name)
            item.setToolTip(path.name)
            self.recordings.addItem(item)
        self.model.clear()
        self.model.addItem("The latest for this task and signal")
        for path in subject.all_models():
            words = [
                spelled_day(entity(path, "ses")),
                f"no. {entity(path, 'run').lstrip('0')}",
                " / ".join(stored_classes(path)),
            ]
            self.model.addItem(", ".join([*words, "simulated"] if subject.is_simulated(path) else words), path)
        self.model.addItem(_ANOTHER_MODEL)

    def list_streams(self, selectors: dict[str, str]) -> None:
        """Add these, and choose one."""
        for text, selector in selectors.items():
            if (index := self.source.findText(_STREAM + text)) < 0:
                self.source.insertItem(index := 1, _STREAM + text)
            self.source.setItemData(index, selector)
            self.source.setCurrentIndex(index)

    def _keep_notes(self) -> None:
        if self.subject:
            self.subject.notes = typed = self.notes.toPlainText()
            if (kept := self.subject.notes).split() != typed.split():  # Another window has written too.
                self.notes.setPlainText(kept)
                self.notes.moveCursor(QtGui.QTextCursor.MoveOperation.End)

    def _recording_items(self) -> list[Any]:
        return [self.recordings.item(row) for row in range(self.recordings.count())]

    def _entered(self) -> dict[str, Any]:
        """The page's fields, by the names of the choices."""
        unticked = [item for item in self._recording_items() if item.checkState() == Qt.CheckState.Unchecked]
        origin = self.origin
        return {
            "unticked": [item.data(Qt.ItemDataRole.UserRole) for item in unticked],
            "source": _BOARD + origin.board if origin.kind == "board" else self.source.currentText(),
            "port": self._port,
            "channels": self.channels.text(),
            "markers": self.markers.text(),
            "outputs": self.outputs.text(),
            "feedback": self.feedback.currentData(),
            "protocol": self.protocol.currentText(),
            "trials_per_class": self.n_trials.value(),
        }

    def keep_choices(self) -> None:
        """Save what was changed on this page, and show what another window has changed meanwhile."""
        if not (subject := self.subject):
            return
        before = subject.choices.model_copy(deep=True)
        subject.take_in_changes()
        has_news = subject.choices != before
        entered = self._entered()
        for name, value in entered.items():
            if value != self._shown[name] or not (has_news or getattr(subject.choices, name)):
                setattr(subject.choices, name, value)
        self._shown = entered
        if has_news:
            self._show_choices(subject)
        subject.keep_choices()

    @property
    def _port(self) -> str:
        typed = str(self.port.currentText()).strip()
        return str(self.port.itemData(self.port.findText(typed)) or typed)

    @property
    def origin(self) -> Origin:
        text = self.source.currentText()
        channels = _listed(self.channels.text()) or None
        markers = _listed(self.markers.text())
        if text.startswith(_BOARD):
            return Origin(
                "board", board=self.source.currentData(), port=self._port or None, channels=channels, markers=markers
            )
        if text == dialogs.A_RECORDING:
            return Origin("recording", channels=channels)
        if text == _SIMULATED:
            return Origin("simulated", able=_ABILITIES[self.able.currentText()], markers=markers)
        return Origin("stream", self.source.currentData(), channels=channels, markers=markers)

    @property
    def screens(self) -> bool:
        return bool(self.protocol.currentText() == SCREENING)

    @property
    def config(self) -> Config:
        """As the choices were last kept."""
        return self.subject.choices.applied_to(self._config) if self.subject else self._config
