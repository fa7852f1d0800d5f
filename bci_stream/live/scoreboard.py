"""Each live trial's cue beside its final decision."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci_stream.decoding.decisions import Decisions
from bci_stream.signals.events import Event


@dataclass(frozen=True)
class TrialResult:
    trial: int
    cue: str
    label: str
    probability: float


class Scoreboard:
    def __init__(self) -> None:
        self.cues: list[Event] = []
        self._classes: Sequence[str] = ()
        self.results: list[TrialResult] = []
        self.running: TrialResult | None = None

    @property
    def scored(self) -> list[TrialResult]:
        return [result for result in self.results if result.cue in self._classes]

    def update(self, cues: Sequence[Event], decisions: Decisions | None) -> None:
        self.cues += cues
        if decisions is None or not len(decisions):
            return
        self._classes = decisions.classes
        for trial, row in zip(decisions.trials.tolist(), decisions.probabilities.tolist(), strict=True):
            if self.running and trial != self.running.trial:
                self.finish_trial()
            if trial >= 0:
                best = max(row)
                self.running = TrialResult(trial, self.cues[trial].label, decisions.classes[row.index(best)], best)

    def finish_trial(self) -> None:
        if self.running:
            self.results.append(self.running)
        self.running = None
