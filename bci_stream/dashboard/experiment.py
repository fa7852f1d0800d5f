"""A whole experiment in the dashboard: the signal check, cued runs with feedback, training, and the game."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from bci_stream.dashboard.dialogs import QuitDialog
from bci_stream.dashboard.guide import Guide
from bci_stream.dashboard.tasks.cue_run import CueRun, Feedback
from bci_stream.dashboard.tasks.cue_window import CueWindow
from bci_stream.dashboard.tasks.cued import CuedTask
from bci_stream.dashboard.tasks.game import StarGame
from bci_stream.dashboard.views import ELECTRODES, RESULT, RUN
from bci_stream.dashboard.window import Dashboard
from bci_stream.dashboard.wording import for_window
from bci_stream.errors import BciStreamError, in_words
from bci_stream.lab.session import LEVELLED_OFF, Session, TrainingResult
from bci_stream.lab.store import CALIBRATION, FEEDBACK, GAME
from bci_stream.live.loop import LiveLoop
from bci_stream.live.outlets import NO_COMMAND_TEXT, MarkerOutlet
from bci_stream.live.outputs import Output
from bci_stream.live.protocol import graz_phases
from bci_stream.live.scoreboard import Standing, score_in_words
from bci_stream.live.senders import SimulatedAmplifier
from bci_stream.live.source import CONNECTED
from bci_stream.signals.channels import name_list

log = logging.getLogger(__name__)

# Recording goes on for so many seconds after a run, until its last markers have come.
_TAIL = 0.7


class State(Enum):
    READY = auto()
    RUNNING = auto()
    BUSY = auto()


def open_in_browser(path: Path) -> None:
    QtGui.QDesktopServices.openUrl(QtCore.QUrl.fromLocalFile(str(path.resolve())))


@dataclass(frozen=True)
class Setting:
    cues: MarkerOutlet | None
    """None if another program shows the cues."""
    screen: int | None = None
    simulated: SimulatedAmplifier | None = None
    """The subject that the arrow keys steer."""
    report: Callable[[str], object] = logging.getLogger("bci_stream.cli.results").info
    """It is told each verdict. By default the terminal shows that, without holding up the window."""
    """Is told each result in plain words."""
    speed: float = 1.0
    """For tests, with a simulated subject that is as much faster."""
    pictures: Mapping[str, Any] = field(default_factory=dict)
    outputs: Sequence[Output] = ()


class Experiment:
    def __init__(self, session: Session, setting: Setting) -> None:
        self.session, self._setting = session, setting
        self.dashboard = dashboard = Dashboard(session.first_session, session.config)
        self.guide = Guide(setting.cues is not None, setting.screen)
        self.view = CueWindow(setting.speed)
        self.state, self.verdict, self._doing, self._remark = State.READY, "", "", ""
        self._has_recordings = bool(session.store.for_training())
        self._kind, self._path, self._score = CALIBRATION, Path(), (0, 0)
        self._run: CueRun | None = None
        self._game: StarGame | None = None
        self._feedback: Feedback | None = None
        self._result: tuple[Standing | None, str] = None, ""
        self.question: Any = None
        self.on_quit: Callable[[], None] = dashboard.request_close
        """Is called if the operator insists on closing during a run."""
        self._n_judged, self._has_enough = 0, False
        dashboard.column.insertWidget(0, self.guide)
        dashboard.leave_recording_to_others(self.guide.buttons)
        dashboard.may_close = self._may_close
        dashboard.on_tick.append(self._tick)
        dashboard.closed.connect(self._close)
        self._wire()
        self._adopt_panels()
        dashboard.panels.show_view(ELECTRODES)
        if setting.cues:
            self._place_view()
            self.view.present(None, self._new_task().instructions)
        self._tick()

    def _wire(self) -> None:
        guide, safely = self.guide, self.dashboard.safely
        actions: list[tuple[Any, Callable[[], None]]] = [
            (guide.calibrate.clicked, lambda: self._begin(CALIBRATION)),
            (guide.accept.clicked, self._accept_offer),
            (guide.feedback.clicked, lambda: self._begin(FEEDBACK)),
            (guide.play.clicked, lambda: self._begin(GAME)),
            (guide.retrain.clicked, self._train),
            (guide.inspect.clicked, self._inspect),
            (guide.pause.clicked, self._toggle_pause),
            (guide.finish.clicked, lambda: self._run.end_early() if self._run else self._end()),
            (guide.abort.clicked, self._end),
            (guide.place.activated, self._place_view),
            (guide.task.activated, lambda: self.view.present(None, self._new_task().instructions)),
            (self.view.pause_asked, self._toggle_pause),
            (self.view.abort_asked, self._end),
        ]
        for signal, action in actions:
            signal.connect(lambda *_, action=action: safely(action))
        self.view.steered.connect(self._steer)

    def _steer(self, label: str | None) -> None:
        if simulated := self._setting.simulated:
            is_fists = label == "tongue" and "fists" in self.session.config.protocol.classes  # Both point up.
            simulated.steered = "fists" if is_fists else label

    def _adopt_panels(self) -> None:
        quality, result = self.dashboard.panels["quality"], self.dashboard.panels["result"]
        self.dashboard.loop.on_change += [output.send for output in self._setting.outputs]
        result.present(*self._result)
        result.next.clicked.connect(lambda: self._next_step().click())
        quality.allow_leaving_out(self.session.store.left_out)
        quality.left_out_changed.connect(lambda: self.dashboard.safely(self._leave_out))

    def _next_step(self) -> Any:
        """The button that the operator most likely wants."""
        standing = self._result[0]
        if self.session.offer:
            return self.guide.accept
        is_good = standing is None or standing.accuracy > standing.chance_limit
        return self.guide.feedback if self.session.model and is_good else self.guide.calibrate

    def _may_close(self) -> bool:
        if self.state is not State.RUNNING:
            return True
        self.question = QuitDialog(self.dashboard, self.on_quit)
        self.question.open()
        return False

    def _leave_out(self) -> None:
        self.session.store.keep_choices()
        if self.session.model is None and self.state is State.READY:
            self._work("Setting up the decoder.", self.session.new_loop, self._go_live)
        else:
            self._remark = "The choice of channels applies from the next training on. Press Retrain."

    def _place_view(self) -> None:
        self.view.move_to(self.guide.place.currentData(), self.dashboard.splitter)

    def _new_task(self) -> CuedTask:
        protocol = self.session.config.protocol
        task: CuedTask = self.guide.task.currentData()(protocol.classes, protocol.imagery)
        task.pictures, task.has_feedback = self._setting.pictures, self._feedback_kind != "none"
        return task

    @property
    def _feedback_kind(self) -> str:
        return "none" if self.session.screens or not self._setting.cues else self.session.config.protocol.feedback

    def _is_connected(self) -> bool:
        return self.dashboard.loop.source.health.state == CONNECTED

    def _is_recording(self) -> bool:
        recorder = self.dashboard.loop.source.recorder
        return self._is_connected() and recorder is not None and not recorder.problem

    def _begin(self, kind: str) -> None:
        if self.state is not State.READY:
            return
        loop, cues, config = self.dashboard.loop, self._setting.cues, self.session.config
        self._path = self.session.store.new_recording(kind)
        loop.start_recording(self._path, self._feedback_kind)
        loop.scoreboard.start_run(round((config.protocol.imagery if cues else 0) * loop.source.sfreq))
        self.state, self._kind, self._score = State.RUNNING, kind, (-1, -1)
        self._present(None, "", RUN)
        if cues:
            self.view.take_stage()
        if kind == GAME and loop.decoder:
            self._game = StarGame(loop.decoder.model.commands, np.random.default_rng())
            self.view.present(self._game)
        elif cues:
            phases = graz_phases(self.session.config.protocol, np.random.default_rng(), baseline=kind == CALIBRATION)
            self._run = CueRun(phases, self.view, self._new_task(), cues, self._is_recording, self._setting.speed)
            self._feedback = Feedback(self._run, config.protocol)
        self._tick()

    def _present(self, standing: Standing | None, details: str, view: str = RESULT) -> None:
        self._remark = ""
        self._result = standing, for_window(details, self.dashboard.has_fields)
        self.dashboard.panels["result"].present(*self._result)
        self.dashboard.panels.show_view(view)

    def _toggle_pause(self) -> None:
        if self._run:
            self._run.paused = not self._run.paused

    def _end(self) -> None:
        """An aborted run is kept, and joins the next training."""
        if self.state is not State.RUNNING:
            return
        run, game, loop = self._run, self._game, self.dashboard.loop
        is_aborted = run is not None and not run.done
        if run:
            run.abort()
        self._run = self._game = self._feedback = None
        self.view.leave_stage()
        self.view.present(None, "The run is over. Thank you.")

        def stop_recording() -> None:
            time.sleep(_TAIL)
            loop.call_soon(loop.source.stop_recording).wait(10)

        def conclude(_: None) -> None:
            self._note_score()
            self._has_recordings |= self._kind != GAME
            result = game.summary if game else score_in_words(*loop.scoreboard.score)
            title = "Aborted" if is_aborted else f"{self._kind.capitalize()} run"
            self._conclude(f"{title}: {result}. It is recorded in {self._path}.")
            self._present(None, f"{title}: {result}.")
            if self._kind == CALIBRATION and not is_aborted:
                self._train()

        self._work("Closing the recording.", stop_recording, conclude)

    def _close(self) -> None:
        if self._run:
            self._run.abort()
            self.dashboard.loop.abort_trial()
        self.state = State.BUSY
        self.view.leave_stage()
        self.view.present(None)
        self.view.close()

    def _work(self, words: str, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """Nothing can be started meanwhile."""
        self.state, self._doing = State.BUSY, words

        def attempt() -> Any:
            try:
                return work()
            except (BciStreamError, OSError) as error:
                return error

        def finish(result: Any) -> None:
            self.state = State.READY
            if isinstance(result, Exception):
                log.error(in_words(result))
            else:
                then(result)

        self.dashboard.in_background(attempt, finish)

    def _train(self) -> None:
        def use(trained: TrainingResult) -> None:
            self._conclude(trained.words)
            self._present(trained.standing, trained.words)
            if trained.has_model:
                self._work("Setting up the decoder.", self.session.new_loop, self._go_live)

        self._work("Training. This takes a few seconds.", self.session.train, use)

    def _accept_offer(self) -> None:
        self.session.accept_offer()
        self.view.present(None, self._new_task().instructions)
        self._train()

    def _go_live(self, loop: LiveLoop) -> None:
        view = self.dashboard.panels.view
        self.dashboard.attach(loop)
        self._adopt_panels()
        self.dashboard.panels.show_view(view)
        self._n_judged, self._has_enough = 0, False

    def _inspect(self) -> None:
        def show(result: tuple[Path, list[str]]) -> None:
            self._conclude(" ".join([f"The report is in {result[0]}.", *result[1]]))
            self._remark = self.verdict
            open_in_browser(result[0])

        self._work("Writing the report.", self.session.inspect, show)

    def _conclude(self, verdict: str) -> None:
        self.verdict = verdict
        self._setting.report(verdict)

    def _note_score(self) -> None:
        """After each trial, so that a crash loses none."""
        if (score := self.dashboard.loop.scoreboard.score) != self._score and self._kind != GAME:
            self._score = score
            loop = self.dashboard.loop
            decoder = loop.decoder
            classes = decoder.classes if decoder else self.session.config.protocol.classes
            self.session.store.note_score(self._path, *score, classes, self._feedback_kind, loop.source.provenance)

    def _judge_learning(self) -> None:
        decoder = self.dashboard.loop.decoder
        if decoder and decoder.learner and decoder.learner.n_learned > self._n_judged:
            self._n_judged = decoder.learner.n_learned
            judge = decoder.model.has_levelled_off
            self.dashboard.in_background(judge, lambda has_enough: setattr(self, "_has_enough", has_enough))

    def _give_feedback(self) -> None:
        decisions = self.dashboard.feed.decisions
        if self._game:
            command = self.dashboard.loop.command
            is_live = decisions is not None and self._is_connected()
            self._game.command = None if command == NO_COMMAND_TEXT else command
            self._game.gate = decisions.gate[-1] if decisions and is_live else "no signal"
        if self._feedback:
            self._feedback.give(self.dashboard.feed)

    def _tick(self) -> None:
        if self.state is State.RUNNING:
            self._note_score()
            self._give_feedback()
            self._judge_learning()
        if self._run and self._run.done:
            self._end()
        guide, enabled = self.guide, []
        if self.state is State.RUNNING:
            enabled = [guide.finish, *([guide.pause, guide.abort] if self._run else [])]
        elif self.state is State.READY:
            enabled = [guide.task, guide.place]
            if self._has_recordings:
                enabled += [guide.retrain, guide.inspect]
            if self.session.offer:
                enabled.append(guide.accept)
            if self._is_connected():
                enabled.append(guide.calibrate)
                if self.dashboard.loop.decoder:
                    enabled += [guide.feedback, *([guide.play] if self._feedback_kind == "real" else [])]
        guide.pause.setText("Resume" if self._run and self._run.paused else "Pause")
        guide.show_state(self._guidance(), self.state is State.RUNNING, enabled, self.session.screens)
        step, button = self._next_step(), self.dashboard.panels["result"].next
        button.setText(f"Next: {step.text()}")
        button.setVisible(step in enabled)

    def _guidance(self) -> str:
        if self.state is State.BUSY:
            return self._doing
        if self.state is State.READY:
            if self._remark:
                return for_window(self._remark, self.dashboard.has_fields)
            if self.dashboard.panels.view == RESULT and self.verdict:
                return f"Press {self._next_step().text()} to go on, or Inspect to see what the brain did."
            return self._signal_check()
        if self._game:
            keys = " Hold an arrow key to make the simulated subject imagine." if self._setting.simulated else ""
            return f"Playing: {self._game.summary}.{keys}"
        may_finish = self._has_enough and self._kind == CALIBRATION
        enough = f" {LEVELLED_OFF} You may press Finish run." if may_finish else ""
        if not (run := self._run):
            n_cues = self.dashboard.loop.scoreboard.n_cues
            return f"Recording. {n_cues} cues so far. Press Finish run after the last trial.{enough}"
        if run.paused or not self._is_recording():
            return (
                f"The run pauses before the next trial{'' if run.paused else ', until the signal is being recorded'}."
            )
        where = f"Trial {run.trial + 1} of {run.n_trials}" if run.trial >= 0 else "Baseline"
        where += {"sham": ", with sham feedback", "none": ", without feedback"}.get(self._feedback_kind, "")
        return f"{where}. About {-(-run.seconds_left // 60):.0f} min to go.{enough}"

    def _signal_check(self) -> str:
        quality = self.dashboard.panels["quality"]
        first = "Press Screen" if self.session.screens else "Press Calibrate"
        step = "Press Feedback run to use the saved model" if self.session.model else first
        if not quality.verdicts:
            return "Signal check: waiting for two seconds of signal."
        if faults := quality.faults():
            listed = name_list([f"{name} ({verdict})" for name, verdict in faults.items()], 6)
            return f"Signal check: look at {listed}. Mend what you can, and leave out the others on the map. {step}."
        return f"Signal check: all channels are good. {step}."

    def finish(self) -> None:
        self.dashboard.finish()
