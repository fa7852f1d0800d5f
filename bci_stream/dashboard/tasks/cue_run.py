"""One run of the protocol: it steps the cue window through the phases and sends their markers."""

from collections import deque
from collections.abc import Callable, Sequence

from pyqtgraph.Qt import QtCore

from bci_stream.dashboard.style import Qt
from bci_stream.dashboard.tasks.cue_window import CueWindow
from bci_stream.dashboard.tasks.cued import CuedTask
from bci_stream.dashboard.tasks.tone import Tone
from bci_stream.live.liblsl import now
from bci_stream.live.outlets import MarkerOutlet
from bci_stream.live.protocol import Phase
from bci_stream.signals.cues import ABORTED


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
