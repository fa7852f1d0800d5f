"""A whole experiment in the dashboard: signal check, cued run, training, and feedback runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import numpy as np
from pyqtgraph.Qt import QtWidgets

from bci_stream.config import Config
from bci_stream.dashboard.style import INK, plain_label, tint
from bci_stream.dashboard.tasks.cue_run import CueRun
from bci_stream.dashboard.tasks.cue_window import CueWindow, find_screen, instructions
from bci_stream.dashboard.window import Dashboard
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.member import check_classifiers
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.files import unused_name
from bci_stream.live.outlets import MarkerOutlet
from bci_stream.live.protocol import graz_phases
from bci_stream.live.session import Session
from bci_stream.live.source import CONNECTED, Source
from bci_stream.palette import SKY
from bci_stream.recordings.reading import read_recording
from bci_stream.signals.channels import name_list
from bci_stream.training.study import Study

READY, RUNNING, TRAINING = "ready", "running", "training"


@dataclass(frozen=True)
class Plan:
    config: Config
    model: Path
    recording: Path | None = None
    cue_stream: str | None = None
    """The name under which cues are published; None if another program shows them."""
    screen: int | None = None
    speed: float = 1.0
    """For tests, with a simulated subject that is as much faster."""


class Calibration:
    """`connect` opens the source, and `report` is told each result in plain words."""

    def __init__(self, plan: Plan, connect: Callable[[], Source], report: Callable[[str], object]) -> None:
        self._plan, self._connect, self._report = plan, connect, report
        if plan.screen:
            find_screen(plan.screen)
        self._outlet = MarkerOutlet(plan.cue_stream, plan.config.protocol.classes) if plan.cue_stream else None
        source = connect()
        # A config that cannot work must fail now, not after the subject has sat through the run.
        FeatureExtractor(source.sfreq, source.ch_names, plan.config)
        check_classifiers(plan.config.classifiers, plan.config)
        self.dashboard = Dashboard(Session(source), plan.config)
        self.cue_window = CueWindow()
        self.state, self.verdict = READY, ""
        self.recordings: list[Path] = []
        self._run: CueRun | None = None
        self._is_feedback, self._n_results = False, 0
        self._build_guide()
        self.dashboard.on_tick.append(self._tick)
        self.dashboard.closed.connect(self.cue_window.close)
        self.cue_window.pause_asked.connect(self._toggle_pause)
        self.cue_window.abort_asked.connect(self._stop)
        self.dashboard.show()
        if self._outlet:
            self.cue_window.message = instructions(plan.config.protocol.classes)
            self.cue_window.show_on(plan.screen)

    def _build_guide(self) -> None:
        self.guide = plain_label()
        self.guide.setWordWrap(True)
        self.guide.setStyleSheet(f"padding: 6px; font-size: 10pt; color: {INK}; background: {tint(SKY, 0.25).name()}")
        self.start, self.feedback, self.pause, self.stop = (
            QtWidgets.QPushButton(text)
            for text in ("Start calibration", "Feedback run", "Pause", "Abort" if self._outlet else "Finish run")
        )
        self.start.clicked.connect(lambda: self._begin(is_feedback=False))
        self.feedback.clicked.connect(lambda: self._begin(is_feedback=True))
        self.pause.clicked.connect(self._toggle_pause)
        self.stop.clicked.connect(self._stop)
        row = QtWidgets.QHBoxLayout()
        row.addWidget(self.guide, 1)
        for button in (self.start, self.feedback, self.pause, self.stop):
            row.addWidget(button)
        self.dashboard.column.insertLayout(0, row)

    def _is_connected(self) -> bool:
        return self.dashboard.session.source.health.state == CONNECTED

    def _begin(self, is_feedback: bool) -> None:
        plan, session = self._plan, self.dashboard.session
        stem = plan.model.with_name(f"{plan.model.stem}-{'feedback' if is_feedback else 'calibration'}")
        self._path = path = plan.recording if plan.recording and not plan.recording.exists() else unused_name(stem)
        session.call_soon(lambda: session.source.start_recording(path))
        self.state, self._is_feedback, self._n_results = RUNNING, is_feedback, len(session.scoreboard.scored)
        if self._outlet:
            self.cue_window.show_on(plan.screen)
            self.cue_window.activateWindow()
            phases = graz_phases(plan.config.protocol, np.random.default_rng(), baseline=not is_feedback)
            self._run = CueRun(phases, self.cue_window, self._outlet, self._is_recording, plan.speed)
        self._tick()

    def _is_recording(self) -> bool:
        recorder = self.dashboard.session.source.recorder
        return self._is_connected() and recorder is not None and not recorder.problem

    def _toggle_pause(self) -> None:
        if self._run:
            self._run.paused = not self._run.paused

    def _stop(self) -> None:
        """End the run. An aborted calibration is kept, and joins the next one in training."""
        if self.state != RUNNING:
            return
        aborted = self._run is not None and not self._run.done
        if self._run:
            self._run.abort()
        session, path, self._run = self.dashboard.session, self._path, None
        stopped = session.call_soon(session.source.stop_recording)
        self.cue_window.present(None, "The run is over. Thank you.")
        self.state = READY
        if self._is_feedback:
            results = session.scoreboard.scored[self._n_results :]
            n_right = sum(result.label == result.cue for result in results)
            self._conclude(f"Feedback run: {n_right} of {len(results)} trials right. It is recorded in {path}.")
            return
        self.recordings.append(path)
        if aborted:
            self._conclude(f"Aborted. What was recorded is in {path}, and will be used with the next calibration.")
        else:
            self.state = TRAINING
            self.dashboard.in_background(lambda: self._train(stopped), self._trained)

    def _train(self, stopped: Event) -> tuple[str, Decoder | None]:
        stopped.wait(10)
        try:
            recordings = [read_recording(path) for path in self.recordings if path.exists()]
            study = Study([one for one in recordings if one.cues] or recordings, self._plan.config)
            assessment = train_and_assess(study, self._plan.model)
        except (BciStreamError, OSError) as error:
            return f"No model was written. {error} The recording is kept in {self.recordings[-1]}.", None
        return " ".join(
            [assessment.verdict, *assessment.advice, f"The model is in {self._plan.model}."]
        ), assessment.decoder

    def _trained(self, result: tuple[str, Decoder | None]) -> None:
        verdict, decoder = result
        self._conclude(verdict)
        if decoder is None:
            self.state = READY
        else:
            self.dashboard.in_background(lambda: self._reopen(decoder), self._go_live)

    def _reopen(self, decoder: Decoder) -> Session | str:
        try:
            return Session(self._connect(), decoder)
        except BciStreamError as error:
            return str(error)

    def _go_live(self, session: Session | str) -> None:
        self.state = READY
        if isinstance(session, str):
            raise BciStreamError(session)
        self.dashboard.attach(session)

    def _conclude(self, verdict: str) -> None:
        self.verdict = verdict
        self._report(verdict)

    def _tick(self) -> None:
        run, dashboard = self._run, self.dashboard
        if run and run.done:
            self._stop()
        decisions = dashboard.feed.decisions
        if run and self._is_feedback and decisions is not None and decisions.trials[-1] >= 0:
            self.cue_window.feedback = dict(zip(decisions.classes, decisions.probabilities[-1].tolist(), strict=True))
            self.cue_window.update()
        can_start = self.state == READY and self._is_connected()
        self.start.setEnabled(can_start)
        self.start.setText("Calibrate more" if self.recordings else "Start calibration")
        self.feedback.setEnabled(can_start and dashboard.session.decoder is not None)
        self.pause.setEnabled(self._run is not None)
        self.pause.setText("Resume" if run and run.paused else "Pause")
        self.stop.setEnabled(self.state == RUNNING)
        dashboard.record.setEnabled(False)
        self.guide.setText(self._guidance())

    def _guidance(self) -> str:
        if self.state == TRAINING:
            return "Training. This takes a few seconds."
        if self._run:
            if self._run.paused or not self._is_recording():
                return "The run pauses before the next trial" + (
                    "." if self._run.paused else ", until the signal is being recorded."
                )
            where = f"Trial {self._run.trial + 1} of {self._run.n_trials}" if self._run.trial >= 0 else "Baseline"
            return f"{where}. About {-(-self._run.seconds_left // 60):.0f} min to go."
        if self.state == RUNNING:
            n_cues = len(self.dashboard.session.scoreboard.cues)
            return f"Recording. {n_cues} cues so far. Press Finish run after the last trial."
        if self.verdict:
            return self.verdict
        quality = self.dashboard.panels.quality
        if not quality.verdicts:
            return "Signal check: waiting for two seconds of signal."
        if faults := quality.faults():
            listed = name_list([f"{name} ({verdict})" for name, verdict in faults.items()], 6)
            return f"Signal check: look at {listed}. Mend what you can, then press Start calibration."
        return "Signal check: all channels are good. Press Start calibration."

    def finish(self) -> None:
        self.dashboard.finish()
