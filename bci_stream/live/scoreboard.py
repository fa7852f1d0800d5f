"""Each live trial's cue beside its final decision. Every count that people see comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import scipy

from bci_stream.arrays import FloatArray
from bci_stream.decoding.decisions import Decisions
from bci_stream.signals.events import AnyEvent, Event
from bci_stream.signals.trials import EventKind, Trial, kind_of
from bci_stream.text import counted

_LEAST_SHARE = 0.75  # A trial that lasts less than this share of its length is not scored.


@dataclass(frozen=True)
class TrialResult:
    trial: int
    cue: str
    label: str
    probability: float
    members: tuple[str, ...] = ()
    """What each member decided."""
    last_sample: int = 0
    member_probabilities: FloatArray | None = field(default=None, compare=False)

    @property
    def is_correct(self) -> bool:
        return self.label == self.cue


class Standing(NamedTuple):
    """Holds an accuracy, beside what guessing gives on average and at most."""

    accuracy: float
    chance: float
    chance_limit: float
    caption: str
    is_doubtful: bool = False

    @classmethod
    def of(cls, results: Sequence[TrialResult], n_classes: int) -> "Standing":
        n_trials = len(results)
        chance = 1 / n_classes
        n_by_chance = next(n for n in range(n_trials + 1) if scipy.special.bdtr(n, n_trials, chance) >= 0.95)
        accuracy = sum(result.is_correct for result in results) / n_trials
        return cls(accuracy, chance, n_by_chance / n_trials, f"of {counted(n_trials, 'trial')} correct")


class Scoreboard:
    """Keeps each trial's result.

    `trial` counts the loop's cues from 0, as the decoder does, and `number` gives what people see.

    `trials` is the list that the decoder's tracker keeps up to date.
    """

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._trials = trials
        self.cues: list[Event] = []
        self._classes: Sequence[str] = ()
        self._first = 0
        self._least = 0.0
        self.results: list[TrialResult] = []
        self.running: TrialResult | None = None

    def restart(self, trials: Sequence[Trial]) -> None:
        """Forget the results, since another decoder is to decide the same trials."""
        self._trials = trials
        self.results = []
        self.running = None

    def start_run(self, trial_samples: int = 0) -> None:
        """Count, and score, from the next cue on. A trial that ends well before so many samples is not scored."""
        self._first = len(self.cues)
        self._least = _LEAST_SHARE * trial_samples

    def number(self, trial: int) -> int:
        """Return a trial's number within the run, from 1."""
        return trial - self._first + 1

    @property
    def n_cues(self) -> int:
        """How many cues this run has had."""
        return len(self.cues) - self._first

    @property
    def scored(self) -> list[TrialResult]:
        """This run's results, less those of an unknown class and the trials that were rejected or aborted."""
        void = {trial.number for trial in self._trials if trial.rejected}
        own = (one for one in self.results if one.trial >= self._first)
        own = (one for one in own if one.last_sample - self.cues[one.trial].sample >= self._least)
        return [result for result in own if result.cue in self._classes and result.trial not in void]

    @property
    def score(self) -> tuple[int, int]:
        """How many of the scored trials were correct, and how many there are."""
        scored = self.scored
        return sum(result.is_correct for result in scored), len(scored)

    def update(self, events: Sequence[AnyEvent], decisions: Decisions | None) -> None:
        self.cues += [one for one in events if isinstance(one, Event) and kind_of(one) is EventKind.CUE]
        if decisions is None or not len(decisions):
            return
        self._classes = decisions.classes
        trials = decisions.trials.tolist()
        for frame, trial in enumerate(trials):
            if self.running and trial != self.running.trial:
                self.finish_trial()
            if trial >= 0 and trials[frame + 1 : frame + 2] != [trial]:
                best = max(row := decisions.probabilities[frame].tolist())
                classes = decisions.classes
                votes = decisions.member_probabilities[frame].copy()
                members = tuple(classes[k] for k in votes.argmax(axis=1).tolist())
                label = classes[row.index(best)]
                sample = decisions.samples.item(frame)
                self.running = TrialResult(trial, self.cues[trial].label, label, best, members, sample, votes)

    def finish_trial(self) -> None:
        if self.running:
            self.results.append(self.running)
        self.running = None


def score_in_words(n_correct: int, n_trials: int) -> str:
    return f"{n_correct} of {n_trials} trials correct ({n_correct / n_trials:.0%})" if n_trials else "No trial scored"
