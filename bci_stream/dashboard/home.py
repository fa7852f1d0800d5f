"""The first page of `start`: the subjects, what is known of one, and where today's signal comes from."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard.style import MUTED, Canvas, Qt, button, choice, draw_text, plain_label, row_of
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.lab.progress import spelled_day
from bci_stream.lab.subject import SubjectFolder, subject_names
from bci_stream.lab.tasks import SCREENING, TASKS, title_of, with_task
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
_SIMULATED, _STREAM, _BOARD = "Simulated subject", "Stream: ", "Board: "


def _heading(text: str) -> Any:
    label = plain_label(text)
    label.setStyleSheet("font-size: 12pt; font-weight: bold; margin-top: 6px")
    return label


def _field(hint: str) -> Any:
    field = QtWidgets.QLineEdit()
    field.setPlaceholderText(hint)
    return field


class _Chart(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.picture = QtGui.QPixmap()
        self.setMinimumSize(320, 180)

    def draw(self, painter: Any) -> None:
        if self.picture.isNull():
            draw_text(painter, self.rect(), "The scores of each day will appear here.", MUTED)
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
        self._lab, self._config = lab, config
        self.subject: SubjectFolder | None = None
        self.subjects, self.recordings, self.notes = (
            QtWidgets.QListWidget(),
            QtWidgets.QListWidget(),
            QtWidgets.QPlainTextEdit(),
        )
        self.name, self.chart, self._model = _field("New code, such as 01"), _Chart(), plain_label()
        self.add = button("Add", "Make a folder for this subject", lambda: safely(self._add))
        self.notes.setPlaceholderText("The cap's size, how the day went, what the subject imagined...")
        self.source = choice("Where the signal comes from", {_SIMULATED: None})
        self.source.addItems([_BOARD + name for name in board_names()])
        self.search = button("Find streams", "Look for the LSL streams of amplifiers")
        self.port, self.channels = _field("such as /dev/ttyUSB0 or COM3"), _field("only if unnamed: C3,Cz,C4")
        self.able = choice("Which imagery changes the simulated subject's rhythms", dict.fromkeys(_ABILITIES))
        own = [] if title_of(config.protocol.classes) else [", ".join(config.protocol.classes)]
        self.protocol = choice("What the subject imagines", dict.fromkeys([*own, *TASKS, SCREENING]))
        self.n_trials = QtWidgets.QSpinBox()
        self.n_trials.setRange(MIN_TRIALS, 1000)
        self.begin = button("Connect, and check the signal", "From there you calibrate, train with feedback, or play")
        self.begin.setStyleSheet("font-size: 11pt; font-weight: bold; padding: 10px")
        self._lay_out()
        self.name.returnPressed.connect(self.add.click)
        self.subjects.currentTextChanged.connect(lambda name: safely(lambda: self._open(name)))
        self.recordings.itemChanged.connect(lambda: safely(self.keep_choices))
        self.notes.textChanged.connect(lambda: safely(self._keep_notes))
        self.source.currentTextChanged.connect(self._enable)
        self.protocol.currentTextChanged.connect(self._enable)
        self.subjects.addItems(subject_names(lab))
        self.subjects.setCurrentRow(0)
        self._enable()

    def _lay_out(self) -> None:
        who, what, how = (QtWidgets.QVBoxLayout() for _ in range(3))
        where = plain_label(f"Kept in {self._lab.resolve()}")
        for label in (where, self._model):
            label.setWordWrap(True)
            label.setMinimumWidth(1)
        for widget in (_heading("1. Choose a subject"), self.subjects, where):
            who.addWidget(widget)
        who.insertLayout(1, row_of(self.name, self.add, stretched=0))
        what.addWidget(_heading("Progress"))
        what.addWidget(self.chart, 5)
        what.addWidget(_heading("Recordings to train on"))
        what.addWidget(self.recordings, 3)
        what.addWidget(self._model)
        form = QtWidgets.QFormLayout()
        form.addRow(_heading("2. Choose the signal"))
        form.addRow(row_of(self.source, self.search, stretched=0))
        form.addRow("Port", self.port)
        form.addRow("Channels", self.channels)
        form.addRow("Can do", self.able)
        form.addRow(_heading("3. Choose the task"))
        form.addRow(self.protocol)
        form.addRow("Trials per class", self.n_trials)
        how.addLayout(form)
        for widget in (self.begin, _heading("Notes"), self.notes):
            how.addWidget(widget)
        columns = QtWidgets.QHBoxLayout(self)
        columns.setSpacing(14)
        for column, share in ((who, 3), (what, 7), (how, 4)):
            column.setSpacing(6)
            columns.addLayout(column, share)

    def _enable(self) -> None:
        self.port.setEnabled(self.source.currentText().startswith(_BOARD))
        self.channels.setEnabled(self.source.currentText() != _SIMULATED)
        self.able.setEnabled(self.source.currentText() == _SIMULATED)
        self.n_trials.setEnabled(not self.screens)
        for widget in (self.begin, self.notes):
            widget.setEnabled(self.subject is not None)

    def _add(self) -> None:
        self.subjects.addItem(SubjectFolder.add(self._lab, self.name.text().strip()).name)
        self.subjects.setCurrentRow(self.subjects.count() - 1)
        self.name.clear()

    def _open(self, name: str) -> None:
        self.subject = None  # What is filled in below is no change to be saved.
        subject = SubjectFolder(self._lab / f"sub-{name}")
        choices, protocol = subject.choices, self._config.protocol
        self.notes.setPlainText(subject.notes)
        if choices.source.startswith(_STREAM):
            self.list_streams({choices.source.removeprefix(_STREAM): choices.source.removeprefix(_STREAM)})
        self.source.setCurrentText(choices.source)
        self.port.setText(choices.port)
        self.channels.setText(choices.channels)
        usual = title_of(protocol.classes)
        self.protocol.setCurrentIndex(max(self.protocol.findText(choices.protocol or usual or ""), 0))
        self.n_trials.setValue(choices.trials_per_class or protocol.trials_per_class)
        self._show_files(subject)
        self.subject = subject
        self._enable()

    def reopen(self) -> None:
        self._open(self.subjects.currentItem().text())

    def _show_files(self, subject: SubjectFolder) -> None:
        self.recordings.clear()
        for path in subject.recordings():
            run = subject.run(path)
            item = QtWidgets.QListWidgetItem(
                f"{spelled_day(run.day)}   {run.kind}: {score_in_words(run.n_correct, run.n_trials).lower()}"
            )
            item.setData(Qt.ItemDataRole.UserRole, path.name)
            item.setToolTip(path.name)
            item.setCheckState(
                Qt.CheckState.Unchecked if path.name in subject.choices.unticked else Qt.CheckState.Checked
            )
            self.recordings.addItem(item)
        model = subject.latest_model()
        self._model.setText(f"Latest model: {model.name}" if model else "No model yet. Feedback starts without one.")
        subject.draw_progress()
        self.chart.picture = QtGui.QPixmap.fromImage(QtGui.QImage(str(subject.chart)))
        self.chart.update()

    def list_streams(self, selectors: dict[str, str]) -> None:
        """Add these, and choose one."""
        for text, selector in selectors.items():
            if (index := self.source.findText(_STREAM + text)) < 0:
                self.source.insertItem(index := 1, _STREAM + text)
            self.source.setItemData(index, selector)
            self.source.setCurrentIndex(index)

    def _keep_notes(self) -> None:
        if self.subject:
            self.subject.notes = self.notes.toPlainText()

    def keep_choices(self) -> None:
        if not self.subject:
            return
        choices, items = self.subject.choices, map(self.recordings.item, range(self.recordings.count()))
        choices.unticked = [
            one.data(Qt.ItemDataRole.UserRole) for one in items if one.checkState() == Qt.CheckState.Unchecked
        ]
        choices.source, choices.port, choices.channels = (
            self.source.currentText(),
            self.port.text(),
            self.channels.text(),
        )
        choices.protocol, choices.trials_per_class = self.protocol.currentText(), self.n_trials.value()
        self.subject.keep_choices()

    @property
    def origin(self) -> Origin:
        text = self.source.currentText()
        channels = [name.strip() for name in self.channels.text().split(",") if name.strip()] or None
        if text.startswith(_BOARD):
            return Origin("board", text.removeprefix(_BOARD), self.port.text().strip() or None, channels)
        if text == _SIMULATED:
            return Origin("simulated", able=_ABILITIES[self.able.currentText()])
        return Origin("stream", self.source.currentData(), None, channels)

    @property
    def screens(self) -> bool:
        return bool(self.protocol.currentText() == SCREENING)

    @property
    def config(self) -> Config:
        classes = TASKS.get(self.protocol.currentText(), self._config.protocol.classes)
        return with_task(self._config, classes).updated(protocol={"trials_per_class": self.n_trials.value()})
