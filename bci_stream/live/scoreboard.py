"""Each live trial's cue beside its final decision. Every count that people see comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci_stream.decoding.decisions import Decisions
from bci_stream.live.backlog import News
from bci_stream.signals.events import Event
from bci_stream.signals.trials import Trial


@dataclass(frozen=True)
class TrialResult:
    trial: int
    cue: str
    label: str
    probability: float

    @property
    def is_correct(self) -> bool:
        return self.label == self.cue


class Scoreboard:
    """`trial` counts a session's cues from 0, as the decoder does. `number` gives what people see.

    `trials` is the list that the decoder's tracker keeps up to date.
    """

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._trials = trials
        self.cues: list[Event] = []
        self._classes: Sequence[str] = ()
        self._first = 0
        self.results: list[TrialResult] = []
        self.running: TrialResult | None = None

    def start_run(self) -> None:
        """Count, and score, from the next cue on."""
        self._first = len(self.cues)

    def number(self, trial: int) -> int:
        """Within the run, from 1."""
        return trial - self._first + 1

    @property
    def n_cues(self) -> int:
        """In this run."""
        return len(self.cues) - self._first

    @property
    def scored(self) -> list[TrialResult]:
        """This run's results, less those of an unknown class and the trials that were rejected or aborted."""
        void = {trial.number for trial in self._trials if trial.rejected}
        own = (result for result in self.results if result.trial >= self._first)
        return [result for result in own if result.cue in self._classes and result.trial not in void]

    @property
    def score(self) -> tuple[int, int]:
        """How many of the scored trials were correct, and how many there are."""
        scored = self.scored
        return sum(result.is_correct for result in scored), len(scored)

    def update(self, news: News, decisions: Decisions | None) -> None:
        self.cues += news.cues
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


def score_in_words(n_correct: int, n_trials: int) -> str:
    return f"{n_correct} of {n_trials} trials correct ({n_correct / n_trials:.0%})" if n_trials else "No trial scored"
