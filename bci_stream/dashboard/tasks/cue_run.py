"""One run of the protocol: it steps the cue window through the phases, sends the markers, and shows the feedback."""

import tempfile
import wave
from collections import deque
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
from pyqtgraph.Qt import QT_LIB, QtCore, QtWidgets

from bci_stream.config import Protocol
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Qt
from bci_stream.dashboard.tasks.cue_window import CueWindow
from bci_stream.dashboard.tasks.cued import CuedTask
from bci_stream.live.liblsl import now
from bci_stream.live.outlets import MarkerOutlet
from bci_stream.live.protocol import Phase
from bci_stream.live.sham import Sham
from bci_stream.signals.cues import ABORTED


class Tone:
    """A short beep through Qt's multimedia module, or the system's bell where that is missing."""

    def __init__(self) -> None:
        self._effect = None
        try:
            multimedia = import_module(f"{QT_LIB}.QtMultimedia")
        except ImportError:
            return
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        path, n_samples = Path(self._folder.name) / "beep.wav", 4410
        tone = 12000 * np.sin(2 * np.pi * 1000 * np.arange(n_samples) / 44100) * np.hanning(n_samples)
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, 44100, n_samples, "NONE", ""))
            file.writeframes(tone.astype("<i2").tobytes())
        self._effect = multimedia.QSoundEffect()
        self._effect.setSource(QtCore.QUrl.fromLocalFile(str(path)))

    def play(self) -> None:
        if self._effect is not None and self._effect.isLoaded():
            self._effect.play()
        else:
            QtWidgets.QApplication.beep()


class CueRun:
    """A pause, or a signal that is not `ready`, holds the run before the next trial, so none is cut in two."""

    def __init__(
        self,
        phases: Sequence[Phase],
        window: CueWindow,
        task: CuedTask,
        outlet: MarkerOutlet,
        ready: Callable[[], bool],
        speed: float = 1.0,
    ) -> None:
        self._phases, self._window, self._outlet, self._ready, self._speed = deque(phases), window, outlet, ready, speed
        self.task, self._tone = task, Tone()
        self.n_trials, self.trial = phases[-1].trial + 1, -1
        self.paused = self.done = False
        self._due = now()
        self._timer = QtCore.QTimer()
        self._timer.setSingleShot(True)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._advance)
        self._timer.start(0)

    @property
    def seconds_left(self) -> float:
        return sum(phase.seconds for phase in self._phases) / self._speed + max(self._due - now(), 0)

    def end_early(self) -> None:
        """After the running trial."""
        self._phases = deque(phase for phase in self._phases if phase.trial == self.trial)
        self.n_trials, self.paused = max(self.trial + 1, 1), False

    def abort(self) -> None:
        """A running trial is marked, so that it is neither scored nor learned from."""
        if not self.done and self.task.phase and self.task.phase.kind in ("arrow", "imagery"):
            self._outlet.send(ABORTED, now())
        self._timer.stop()
        self.done = True
        self._window.present(None)

    def _advance(self) -> None:
        if not self._phases:
            self.abort()
            return
        if self._phases[0].kind == "cross" and (self.paused or not self._ready()):
            self._window.present(None, "Paused")
            self._due = now() + 0.1
        else:
            phase = self._phases.popleft()
            self.trial = phase.trial
            self.task.present(phase)
            self.task.progress = (phase.trial + (phase.kind == "rest")) / self.n_trials
            self._window.present(self.task)
            drawn = now()
            if phase.kind == "beep":
                self._tone.play()
            if phase.marker:
                duration = phase.seconds + self._phases[0].seconds if phase.kind == "arrow" else 0.0
                self._outlet.send(phase.marker, drawn, duration)
            # The trial is timed from its cue, so that the duration just sent holds. Other delays do not add up.
            self._due = (drawn if phase.kind in ("cross", "arrow") else self._due) + phase.seconds / self._speed
        self._timer.start(max(0, round(1000 * (self._due - now()))))


class Feedback:
    """A sham is given no access to the signal or the decisions."""

    def __init__(self, run: CueRun, protocol: Protocol) -> None:
        self._run, self._kind = run, protocol.feedback
        self._sham = Sham(protocol.classes, np.random.default_rng())

    def give(self, feed: Feed) -> None:
        if self._kind == "real":
            self._give_real(feed)
        elif self._kind == "sham":
            self._give_sham()

    def _give_real(self, feed: Feed) -> None:
        decisions, board = feed.decisions, feed.loop.scoreboard
        task, number = self._run.task, self._run.trial + 1
        if decisions and decisions.trials[-1] >= 0 and board.number(decisions.trials[-1]) == number:
            task.feedback = dict(zip(decisions.classes, decisions.probabilities[-1].tolist(), strict=True))
        task.result = next((one for one in board.scored[-1:] if board.number(one.trial) == number), None)
        task.score = board.score

    def _give_sham(self) -> None:
        task, sham = self._run.task, self._sham
        if task.phase and task.phase.kind in ("arrow", "imagery"):
            task.feedback = sham.during(task.phase.trial, task.phase.label, task.since_cue)
        else:
            sham.finish_trial()
            task.result = next((one for one in sham.results[-1:] if one.trial == self._run.trial), None)
            task.score = sum(one.is_correct for one in sham.results), len(sham.results)
