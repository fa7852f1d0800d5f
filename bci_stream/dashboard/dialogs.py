"""The questions of `start`: the protocol, and what a stream's or a file's markers mean."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtGui, QtWidgets

from bci_stream.config import Config, load_config, preset_names, preset_of
from bci_stream.dashboard.style import button, choice, field, paragraph, row_of
from bci_stream.dashboard.theme import theme
from bci_stream.dashboard.wording import for_window
from bci_stream.errors import BciStreamError, in_words
from bci_stream.lab.plans import OWN, Plan, timing_of
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import parse_mapping

A_RECORDING = "A recording…"
_TIMES = {
    "baseline": "Rest before a calibration",
    "cue_at": "From the cross to the cue",
    "imagery": "Imagery",
    "shortest_rest": "Shortest pause",
    "longest_rest": "Longest pause",
}


def choose_files(parent: Any, title: str, kinds: str = "") -> list[Path]:
    return list(map(Path, QtWidgets.QFileDialog.getOpenFileNames(parent, title, filter=kinds)[0]))


def choose_folder(parent: Any, title: str) -> Path | None:
    return Path(name) if (name := QtWidgets.QFileDialog.getExistingDirectory(parent, title)) else None


def picture_in(file: str) -> Any:
    if (image := QtGui.QImage(file)).isNull():
        raise BciStreamError(f"{file} is missing, or is no picture. Choose another under Protocol.")
    return image


class _Dialog(QtWidgets.QDialog):
    """OK calls `_apply`. If that fails, the dialog says why and stays."""

    def __init__(self, parent: Any, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(560)
        self.form = QtWidgets.QFormLayout()
        self.problem = paragraph()
        self.problem.setStyleSheet(f"color: {theme.alarm}")
        kinds = QtWidgets.QDialogButtonBox.StandardButton
        buttons = QtWidgets.QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self._try)
        buttons.rejected.connect(self.reject)
        self.ok = buttons.button(kinds.Ok)
        self.cancel = buttons.button(kinds.Cancel)
        column = QtWidgets.QVBoxLayout(self)
        column.addLayout(self.form)
        column.addWidget(self.problem)
        column.addWidget(buttons)

    def _apply(self) -> None:
        raise NotImplementedError

    def _try(self) -> None:
        try:
            self._apply()
        except (BciStreamError, OSError) as error:
            self.problem.setText(for_window(in_words(error), has_fields=True))
        else:
            self.accept()


class ProtocolDialog(_Dialog):
    """`keep` gets the new plan, and whether it is to be the whole study's."""

    def __init__(self, parent: Any, plan: Plan, config: Config, keep: Callable[[Plan, bool], None]) -> None:
        super().__init__(parent, "Protocol")
        self._plan, self._config, self._keep, self._pictures = plan, config, keep, dict(plan.pictures)
        self.classes = field("such as singing, counting, rest")
        self.pictured = choice("The class to give a picture", {})
        self.classes.setText(", ".join(plan.own_classes) if plan.protocol == OWN else "")
        self.classes.textChanged.connect(self._list_classes)
        self.picture = button("Choose a picture…", "It is shown in place of the class's name", self._choose_picture)
        self.no_picture = button("No picture", "Show the class's name", lambda: self._set_picture(""))
        self.form.addRow(paragraph("To cue classes of your own in place of the chosen task's, name two to five."))
        self.form.addRow("Other classes", self.classes)
        self.form.addRow("Picture for", row_of(self.pictured, self.picture, self.no_picture, stretched=0))
        self.times = {name: QtWidgets.QDoubleSpinBox() for name in _TIMES}
        for name, seconds in (timing_of(config) | plan.timing).items():
            self.times[name].setRange(0.1, 600)
            self.times[name].setSuffix(" s")
            self.times[name].setValue(seconds)
            self.form.addRow(_TIMES[name], self.times[name])
        presets = {name: name for name in preset_names() if load_config(name).evidence.paradigm.is_time_locked}
        usual = preset_of(config)
        presets.pop(usual, None)
        self.preset = choice("Which features and classifiers are trained", {usual: ""} | presets)
        self.preset.setCurrentIndex(max(self.preset.findData(plan.preset), 0))
        self.for_study = QtWidgets.QCheckBox("Make this the study's protocol, with which new subjects start")
        self.form.addRow("Decoder", self.preset)
        self.form.addRow(self.for_study)
        self._list_classes()

    @property
    def _own(self) -> list[str]:
        return [name.strip() for name in self.classes.text().split(",") if name.strip()]

    def _list_classes(self) -> None:
        index = self.pictured.currentIndex()
        self.pictured.clear()
        for label in self._own:
            self.pictured.addItem(f"{label}: {Path(self._pictures.get(label, '')).name or 'none'}", label)
        self.pictured.setCurrentIndex(min(max(index, 0), len(self._own) - 1))
        for widget in (self.pictured, self.picture, self.no_picture):
            widget.setEnabled(bool(self._own))

    def _choose_picture(self) -> None:
        for path in choose_files(self, "Choose a picture", "Pictures (*.png *.jpg *.jpeg *.bmp *.gif)")[:1]:
            self._set_picture(str(path))

    def _set_picture(self, file: str) -> None:
        self._pictures[self.pictured.currentData()] = file
        self._list_classes()

    def _apply(self) -> None:
        changes = {
            "protocol": OWN if self._own else self._plan.protocol.replace(OWN, ""),
            "own_classes": self._own,
            "pictures": {label: file for label, file in self._pictures.items() if file and label in self._own},
            "timing": {name: box.value() for name, box in self.times.items()},
            "preset": self.preset.currentData(),
        }
        plan = self._plan.model_copy(update=changes)
        plan.applied_to(self._config)
        for file in plan.pictures.values():
            picture_in(file)
        self._keep(plan, self.for_study.isChecked())


class MarkersDialog(_Dialog):
    """`use` gets the text of the mapping, or None if the markers of these `streams` are not to be followed.

    Without streams, it asks about files.
    """

    def __init__(self, parent: Any, streams: Sequence[str], mapping: str, use: Callable[[str | None], None]) -> None:
        super().__init__(parent, "Markers")
        self._use, self.mapping = use, field("such as 1=left, 2=right")
        self.ours = QtWidgets.QRadioButton("Show the cues here, and only record those markers")
        self.theirs = QtWidgets.QRadioButton("Follow those markers: another program shows the cues")
        self.mapping.setText(mapping)
        self.theirs.toggled.connect(self.mapping.setEnabled)
        if streams:
            self.form.addRow(paragraph(f"This stream brings markers of its own, in {name_list(streams)}."))
            self.form.addRow(self.ours)
            self.form.addRow(self.theirs)
        self.mapping.setEnabled(False)
        (self.ours if streams and not mapping else self.theirs).setChecked(True)
        self.form.addRow("Markers", self.mapping)
        self.form.addRow(paragraph("The names of classes, and the Graz codes such as 769, are known without this."))

    def _apply(self) -> None:
        mapping_in(self.mapping.text())
        self._use(self.mapping.text() if self.theirs.isChecked() else None)


class QuitDialog(_Dialog):
    def __init__(self, parent: Any, close: Callable[[], None]) -> None:
        super().__init__(parent, "bci-stream")
        self._close = close
        self.form.addRow(paragraph("A run is going on. If you end it, its finished trials are kept."))
        self.ok.setText("End the run, and close")
        self.cancel.setText("Go on")
        self.cancel.setDefault(True)
        self.cancel.setFocus()

    def _apply(self) -> None:
        self._close()


def mapping_in(text: str) -> dict[str, str]:
    return parse_mapping([text.strip()] if text.strip() else [])
