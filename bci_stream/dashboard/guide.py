"""The experiment's controls: a line that says what to do next, and the buttons for it."""

from typing import Any

from pyqtgraph.Qt import QtGui, QtWidgets

from bci_stream.dashboard.style import button, choice, paragraph, row_of
from bci_stream.dashboard.tasks.cue_window import BESIDE, OWN_WINDOW
from bci_stream.dashboard.tasks.cued import TASKS
from bci_stream.dashboard.theme import theme


class Guide(QtWidgets.QWidget):
    """While a run goes on, its own buttons take the place of those that start one."""

    def __init__(self, shows_cues: bool, screen: int | None) -> None:
        super().__init__()
        self.text = paragraph()
        self.text.setStyleSheet(f"padding: 5px; font-size: 11pt; color: {theme.ink}; background: {theme.faint}")
        self.calibrate = button("Calibrate", "A run of cued trials, after which a model is trained")
        self.accept = button("Use the best task", "Train on the screening's trials of that task, and go on with it")
        self.feedback = button("Feedback run", "A run of cued trials for practice. The decoder learns as it goes.")
        self.play = button("Play", "A game without cues, steered by commands")
        self.retrain = button("Retrain", "Train a new model on the recordings so far. The old one is kept.")
        self.inspect = button("Inspect", "Open a report on what the brain did, and on what the model listens to")
        self.pause = button("Pause", "Hold the run before the next trial (Space)")
        self.finish = button("Finish run", "End the run after this trial, and count it as complete")
        self.abort = button("Abort", "End the run at once (Escape). Its finished trials are kept.")
        self.task = choice("What the subject sees in cued runs", {f"{name} task": task for name, task in TASKS.items()})
        monitors = {f"Subject on monitor {n}": n for n in range(1, len(QtGui.QGuiApplication.screens()) + 1)}
        places = {"Subject at the side": BESIDE, "Subject in a window": OWN_WINDOW}
        self.place = choice("Where the subject's view goes", places | monitors)
        self.place.setCurrentIndex(len(places) - 1 + screen if screen else 0)
        self._idle = [self.calibrate, self.accept, self.feedback, self.play, self.retrain, self.inspect]
        self._idle += [self.task, self.place]
        self._running = [self.pause, self.finish, self.abort]
        self._absent = [] if shows_cues else [self.pause, self.abort, self.play, self.task, self.place]
        self.buttons = row_of(*self._idle, *self._running)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(self.buttons)
        layout.addWidget(self.text)

    def show_state(self, text: str, is_running: bool, enabled: list[Any], screens: bool) -> None:
        self.text.setText(text)
        self.calibrate.setText("Screen" if screens else "Calibrate")
        self.retrain.setText("Rank again" if screens else "Retrain")
        absent = self._absent + ([self.feedback, self.play] if screens else [self.accept])
        for widget in (*self._idle, *self._running):
            widget.setVisible((widget in self._running) == is_running and widget not in absent)
            widget.setEnabled(widget in enabled)
