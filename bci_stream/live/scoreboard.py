"""Each live trial's cue beside its final decision."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from bci_stream.decoding.decisions import Decisions
from bci_stream.live.backlog import News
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
        self._rejections: list[int] = []
        self._classes: Sequence[str] = ()
        self.results: list[TrialResult] = []
        self.running: TrialResult | None = None

    @property
    def scored(self) -> list[TrialResult]:
        """The results of the trials of a known class, less those that follow a mark of rejection."""
        starts = [cue.sample for cue in self.cues]
        rejected = {bisect_left(starts, sample) for sample in self._rejections}
        return [result for result in self.results if result.cue in self._classes and result.trial not in rejected]

    def update(self, news: News, decisions: Decisions | None) -> None:
        self.cues += news.cues
        self._rejections += news.rejections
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
