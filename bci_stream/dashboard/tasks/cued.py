"""The tasks with cues: the Graz protocol's bar, and a cursor that must reach a target."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.tasks.stage import DUSK, LIGHT, Stage, bright, direction, eased, faded, is_own, meanings
from bci_stream.live.protocol import Phase
from bci_stream.live.scoreboard import TrialResult
from bci_stream.signals.cues import REST

_CENTRE = np.zeros(2)
_REACH, _TARGET, _CURSOR = 0.8, 0.17, 0.07


class CuedTask:
    """The run sets `phase` and `progress`, and the decoder `feedback`, `result` and `score`."""

    how, has_feedback = "", True

    def __init__(self, classes: Sequence[str], imagery_seconds: float) -> None:
        self._classes, self._imagery_seconds = list(classes), imagery_seconds
        self._direction = partial(direction, classes=self._classes)
        self._bright = partial(bright, classes=self._classes)
        self.pictures: Mapping[str, Any] = {}
        """For the classes that are cued by one."""
        self.phase: Phase | None = None
        self.feedback: Mapping[str, float] = {}
        self.result: TrialResult | None = None
        self.score, self.progress = (0, 0), 0.0
        self.since_cue = self._since_result = 0.0
        self.position: FloatArray = _CENTRE

    @property
    def instructions(self) -> str:
        rest = "\n\nA circle at the centre means: just relax." if REST in self._classes else ""
        how = self.how if self.has_feedback else "When a cue shows, imagine:"
        return f"Sit still, and keep your eyes on the centre. {how}\n\n{meanings(self._classes)}{rest}"

    def present(self, phase: Phase) -> None:
        self.phase = phase
        if phase.kind == "cross":
            self.feedback, self.result, self.position = {}, None, _CENTRE
            self.since_cue = self._since_result = 0.0

    def advance(self, seconds: float) -> None:
        if self.phase and self.phase.kind in ("arrow", "imagery"):
            self.since_cue += seconds
        if self.result is not None:
            self._since_result += seconds
        self.position = eased(self.position, self._wanted(), seconds, 0.2)

    def draw(self, stage: Stage) -> None:
        if self.phase is None or self.phase.kind == "baseline":
            stage.text("Relax, and keep your eyes open.")
            return
        self._draw_trial(stage, self.phase)
        if self.phase.kind in ("arrow", "imagery"):
            if self.phase.label in self.pictures:
                stage.picture(self.pictures[self.phase.label], np.array([0, -0.38]), 0.45)
            elif is_own(self.phase.label):
                stage.text(self.phase.label, -0.5, 0.16)
        stage.line((-1, 1.1), (1, 1.1), DUSK, 0.015)
        stage.line((-1, 1.1), (2 * self.progress - 1, 1.1), faded(LIGHT, 0.6), 0.015)
        if self.score[1]:
            stage.text("{} of {} correct".format(*self.score), -1.1, 0.08, faded(LIGHT, 0.7))

    def _wanted(self) -> FloatArray:
        raise NotImplementedError

    def _draw_trial(self, stage: Stage, phase: Phase) -> None:
        raise NotImplementedError


class BarTask(CuedTask):
    how = "From the arrow until the cross goes, imagine:"

    def _wanted(self) -> FloatArray:
        if not self.feedback:
            return _CENTRE
        label = max(self.feedback, key=self.feedback.__getitem__)
        chance = 1 / len(self.feedback)
        return 0.9 * (self.feedback[label] - chance) / (1 - chance) * self._direction(label)

    def _draw_trial(self, stage: Stage, phase: Phase) -> None:
        if phase.kind == "rest":
            return
        stage.cross(0.35)
        if phase.kind == "arrow" and phase.label == REST:
            stage.ring(_CENTRE, 0.45, self._bright(REST), 0.06)
        elif phase.kind == "arrow":
            stage.arrow(self._direction(phase.label), self._bright(phase.label))
        elif phase.kind == "imagery" and self.feedback:
            stage.line(_CENTRE, self.position, self._bright(max(self.feedback, key=self.feedback.__getitem__)), 0.11)


class CursorTask(CuedTask):
    """The cursor leans as the probabilities do, further as the trial goes on, and lands on the final decision."""

    how = "Steer the dot into the circle that lights up, by imagining:"

    def _wanted(self) -> FloatArray:
        if self.result:
            return _REACH * self._direction(self.result.label)
        # Rest lies at the centre, so only what a class has over it pulls outwards.
        floor = self.feedback.get(REST, 0.0)
        lean = sum((max(share - floor, 0) * self._direction(label) for label, share in self.feedback.items()), _CENTRE)
        room = min(1.0, 0.3 + self.since_cue / self._imagery_seconds)
        return np.asarray(_REACH * room * np.clip(1.6 * lean, -1, 1))

    def _draw_trial(self, stage: Stage, phase: Phase) -> None:
        is_cued = phase.kind not in ("cross", "beep")
        for label in self._classes:
            place = _REACH * self._direction(label)
            if is_cued and label == phase.label:
                stage.disc(place, _TARGET, faded(self._bright(label), 0.25 if phase.kind == "rest" else 0.8))
            stage.ring(place, _TARGET, self._bright(label) if is_cued and label == phase.label else DUSK)
        if phase.kind != "rest":
            stage.cross(0.12)
        if self.result:
            fading = 1 - self._since_result / 1.5
            if self.result.is_correct:
                stage.ring(
                    _REACH * self._direction(phase.label), _TARGET + 0.12 * (1 - fading), faded(LIGHT, fading), 0.02
                )
            stage.text("Hit" if self.result.is_correct else "Miss", -0.35, 0.15, faded(LIGHT, 0.5 + fading))
        if self.has_feedback:
            stage.disc(self.position, 1.6 * _CURSOR, faded(LIGHT, 0.12))
            stage.disc(self.position, _CURSOR, LIGHT)


TASKS: dict[str, type[CuedTask]] = {"Cursor": CursorTask, "Bar": BarTask}
