"""Fusing the members' predictions for held-out trials as a live Decoder does, and the figures that score them."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import stats
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.rule import CommandRule, permitted, switch_in_words
from bci_stream.decoding.commands.tally import EventCounts, EventScorer, total
from bci_stream.decoding.commands.threshold import start_detector
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.evidence import CUED, UNCUED, Calibration
from bci_stream.decoding.table import FrameTable, TrainingSet
from bci_stream.evaluation.splits import Split, stretches
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.text import counted
from bci_stream.training.confounds import Confound

# Competition III ignores steepness in the first half second, where it divides by next to nothing.
_STEEPNESS_FROM = 0.5
_LEAST_JUDGED_REST = 10.0  # In seconds.
BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # In false commands a minute.


@dataclass(frozen=True)
class MemberPredictions:
    """Holds a member's probabilities on a split's `stretches`, end to end: (n_frames, 2, n_classes)."""

    calibration: Calibration
    probabilities: FloatArray
    in_training: FloatArray
    """The same on the training's frames, if the command rule is to be measured on them."""


@dataclass(frozen=True)
class Outcome:
    """Holds the fused decisions on test trials."""

    labels: IntArray
    courses: FloatArray
    """(n_trials, n_hops since the cue, n_classes). A decision stands until the next; before the first, NaN."""
    judged: FloatArray
    """(n_trials, n_classes), at the time that training chose: the trial's end, if evidence accumulates."""
    judged_at: FloatArray
    hop_seconds: float
    commands: EventCounts
    sweep: list[EventCounts] = field(default_factory=list)
    """The commands at each of the budgets that were asked for, if they follow a budget."""
    n_overlapping: int = 0
    moments: tuple[int, int] = (0, 0)
    """How many of the decisions during the trials were right, and how many there were."""

    @property
    def correct(self) -> BoolArray:
        return np.asarray(self.judged.argmax(axis=1) == self.labels)

    @property
    def n_correct(self) -> int:
        return int(self.correct.sum())

    @staticmethod
    def joined(parts: Sequence["Outcome"]) -> "Outcome":
        return Outcome(
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.courses for part in parts]),
            np.concatenate([part.judged for part in parts]),
            np.concatenate([part.judged_at for part in parts]),
            parts[0].hop_seconds,
            total(part.commands for part in parts),
            [total(tallies) for tallies in zip(*(part.sweep for part in parts), strict=False)],
            sum(part.n_overlapping for part in parts),
            (sum(part.moments[0] for part in parts), sum(part.moments[1] for part in parts)),
        )


@dataclass(frozen=True)
class FoldResult:
    """Holds members and a rule, each fitted to a split's training trials.

    The table needs only the rule's feature sets.
    """

    table: FrameTable
    split: Split
    config: Config
    members: dict[str, MemberPredictions]
    rule: CommandRule
    failures: dict[str, str]
    """What went wrong, by the name of each member that could not be fitted."""

    @cached_property
    def _rows(self) -> IntArray:
        return np.concatenate([np.arange(part.start, part.stop) for part in stretches(self.table, self.split)])

    @cached_property
    def _streams(self) -> list[FeatureFrames]:
        """The frames of each stretch with no cue shown, which is how commands are counted."""
        return [self.table.frames[rows].without_cues() for rows in stretches(self.table, self.split)]

    @cached_property
    def _scorer(self) -> EventScorer:
        return EventScorer(self.table, self._rows, self.split.test, self.table.commandable)

    def outcome(self, names: Collection[str], fusion: str, budgets: Sequence[float] = ()) -> Outcome:
        """Return the outcome of these members, fused by a rule."""
        table = self.table
        rows = self._rows
        test = self.split.test
        ensemble = Ensemble({name: self.members[name].calibration for name in names}, fusion, self.config.evidence)
        fused = ensemble.fuse(np.array([self.members[name].probabilities for name in names]))
        tested = np.flatnonzero(np.isin(table.trial[rows], test))
        # For each trial and each hop since its cue, the frame whose decision stands then.
        last = int(min(table.steps(np.flatnonzero(table.trial >= 0)).max(), table.paradigm.longest_course))
        latest = np.full((len(test), last + 1), -1)
        places = np.searchsorted(test, table.trial[rows[tested]]), np.minimum(table.steps(rows[tested]), last)
        np.maximum.at(latest, places, tested)
        latest = np.maximum.accumulate(latest, axis=1)
        steps = -1 if (step := ensemble.decision_step) is None else np.maximum(step, (latest >= 0).argmax(axis=1))
        judged = latest[np.arange(len(test)), steps]
        is_right = fused[tested, CUED].argmax(axis=1) == table.labels[table.trial[rows[tested]]]
        rule = self.rule
        if rule.is_measured:
            in_training = ensemble.fuse(np.array([self.members[name].in_training for name in names]))
            rule = rule.measured(TrainingSet(table, self.split.train, self.config), in_training[:, UNCUED])
        own, *swept = [self.config.evidence.false_per_minute, *budgets] if rule.has_budget(ensemble) else [None]
        return Outcome(
            labels=table.labels[test],
            courses=np.where(latest[:, :, None] >= 0, fused[latest, CUED], np.nan),
            judged=fused[judged, CUED],
            judged_at=(table.frames.samples - table.frames.cues + 1)[rows[judged]] / table.sfreq,
            hop_seconds=table.hop / table.sfreq,
            commands=self._tally(rule, ensemble, fused[:, UNCUED], own),
            sweep=[self._tally(rule, ensemble, fused[:, UNCUED], budget) for budget in swept],
            n_overlapping=self.split.n_overlapping,
            moments=(int(is_right.sum()), len(is_right)),
        )

    def _tally(self, rule: CommandRule, ensemble: Ensemble, fused: FloatArray, budget: float | None) -> EventCounts:
        commands = []
        for frames, own in zip(self._streams, np.split(fused, np.cumsum(list(map(len, self._streams)))), strict=False):
            detector = start_detector(rule, self.config, self.table.sfreq, self.table.hop)
            detector.configure(rule, ensemble, budget)
            commands.append(permitted(detector.push(frames, own), self.table.commandable, frames))
        return self._scorer.tally(np.concatenate(commands))


def outcome_of(
    tested: Sequence[FoldResult], names: Collection[str], fusion: str, budgets: Sequence[float] = ()
) -> Outcome:
    """Return the outcome of these members over all folds."""
    return Outcome.joined([one.outcome(names, fusion, budgets) for one in tested])


def confusion(outcome: Outcome) -> IntArray:
    """Return the confusion matrix, with a row per true class and a column per decision."""
    classes = range(outcome.judged.shape[1])
    return np.asarray(confusion_matrix(outcome.labels, outcome.judged.argmax(axis=1), labels=classes))


def kappa(outcome: Outcome) -> float:
    """Return Cohen's kappa, or 0 if only one class was cued and decided, which leaves it undefined."""
    decided = outcome.judged.argmax(axis=1)
    return float(cohen_kappa_score(outcome.labels, decided)) if len({*outcome.labels, *decided}) > 1 else 0.0


def mutual_information(probabilities: FloatArray, labels: IntArray) -> FloatArray:
    """Return the bits as the competitions scored them (Schlögl et al. 2002): half log2 of total over within-class
    variance.

    `probabilities` is (n_trials, ..., n_classes). More than two classes give the mean of each against the rest.
    """
    bits = []
    for label in np.unique(labels) if len(np.unique(labels)) > 1 else ():
        output = probabilities[..., label]
        own = labels == label
        within = own.mean() * output[own].var(axis=0) + (1 - own.mean()) * output[~own].var(axis=0)
        bits.append(0.5 * np.log2((output.var(axis=0) + 1e-12) / (within + 1e-12)))
    return np.asarray(np.mean(bits, axis=0)) if bits else np.zeros(probabilities.shape[1:-1])


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Return Wolpaw's information transfer, which is 0 at chance and below."""
    if accuracy <= 1 / n_classes:
        return 0.0
    errors = [(1 - accuracy) / (n_classes - 1)] * (n_classes - 1)
    return math.log2(n_classes) - float(stats.entropy([accuracy, *errors], base=2))


def time_courses(outcome: Outcome) -> dict[str, FloatArray]:
    """Return each figure at every hop since the cue by which all trials have a decision."""
    steps = np.flatnonzero(~np.isnan(outcome.courses[:, :, 0]).any(axis=0))
    courses = outcome.courses[:, steps]
    labels = outcome.labels
    n_classes = courses.shape[2]
    decided = courses.argmax(axis=2)
    times = (steps + 1) * outcome.hop_seconds
    accuracy = np.mean(decided == labels[:, None], axis=0)
    expected = sum(np.mean(decided == label, axis=0) * np.mean(labels == label) for label in range(n_classes))
    bits = {value: bits_per_trial(value, n_classes) for value in set(accuracy.tolist())}
    return {
        "time": times,
        "accuracy": accuracy,
        "kappa": (accuracy - expected) / np.maximum(1 - expected, 1e-12),
        "mutual_information": mutual_information(courses, labels),
        "itr": np.array([bits[value] for value in accuracy.tolist()]) * 60 / times,
    }


def summary(outcome: Outcome) -> dict[str, float]:
    """Return an outcome's figures by name.

    Figures named `peak_...` pick their time by the test labels. No other does.
    """
    counts = confusion(outcome)
    courses = time_courses(outcome)
    n_trials = len(outcome.labels)
    accuracy = outcome.n_correct / n_trials
    chance = counts.sum(axis=1).max() / n_trials
    n_independent = n_trials - outcome.n_overlapping
    n_correct = round(accuracy * n_independent)
    test = stats.binomtest(n_correct, n_independent, chance, alternative="greater")
    interval = stats.binomtest(n_correct, n_independent).proportion_ci(method="wilson")
    commands = outcome.commands.figures()
    seconds = float(np.median(outcome.judged_at))
    steepness = np.where(courses["time"] >= _STEEPNESS_FROM, courses["mutual_information"] / courses["time"], 0)
    return {
        "accuracy": accuracy,
        "peak_accuracy": courses["accuracy"].max(),
        "kappa": kappa(outcome),
        "mutual_information": float(mutual_information(outcome.judged, outcome.labels)),
        "accuracy_low": interval.low,
        "accuracy_high": interval.high,
        "chance": chance,
        "chance_limit": stats.binom.ppf(0.95, n_independent, chance) / n_independent,
        "p_value": test.pvalue,
        "n_trials": n_trials,
        "decision_time": seconds,
        "itr": bits_per_trial(accuracy, len(counts)) * 60 / seconds,
        "command_accuracy": commands["hits"],
        "false_commands_per_minute": commands["false_per_minute"],
        "peak_time": courses["time"][courses["accuracy"].argmax()],
        "peak_mutual_information": courses["mutual_information"].max(),
        "peak_steepness": steepness.max(),
        "balanced_accuracy": np.mean([counts[label, label] / counts[label].sum() for label in set(outcome.labels)]),
    }


def doubt_in_words(confounds: Sequence[Confound]) -> str:
    sources = " and from ".join(confound.source for confound in confounds)
    return f"The accuracy is no evidence of brain activity, since the class can also be told from {sources}."


def in_plain_words(outcome: Outcome, confounds: Sequence[Confound] = ()) -> str:
    """Say whether the subject's result is above chance, and what to do next."""
    figures = summary(outcome)
    result = (
        f"{outcome.n_correct} of {len(outcome.labels)} held-out trials were decoded correctly "
        f"({figures['accuracy']:.0%}). Guessing gives {figures['chance']:.0%}, and up to "
        f"{figures['chance_limit']:.0%} by luck."
    )
    if figures["p_value"] < 0.05 and confounds:
        return f"Doubtful: {result} {doubt_in_words(confounds)}"
    if figures["p_value"] < 0.05:
        return f"Above chance: {result}"
    return f"Not above chance: {result} Check the electrodes, and record more trials."


def uncued_in_words(config: Config, tallies: Iterable[EventCounts], moments: Iterable[tuple[int, int]]) -> str:
    """Say what to expect with no cues: of the commands or, for states, of the decision at any moment.

    Nothing is said of commands where there is too little rest to judge them by.
    """
    if config.evidence.paradigm.gives_commands:
        tally = total(tallies)
        return tally_in_words(tally) if tally.rest_seconds >= _LEAST_JUDGED_REST else ""
    n_right, n_decisions = map(sum, zip(*moments, strict=True))
    return f"the state was right {n_right / n_decisions:.0%} of the time, from a window after each state's start."


def tally_in_words(tally: EventCounts) -> str:
    figures = tally.figures()
    delay = f", after {figures['delay']:.1f} s" if tally.n_hits else ""
    words = f"the first command was right in {figures['hits']:.0%} of the trials{delay}, and wrong in "
    words += f"{figures['wrong']:.0%}."
    if tally.rest_seconds >= _LEAST_JUDGED_REST:
        words += f" {tally.rest_seconds:.0f} s of rest had {figures['false_per_minute']:.1f} false commands per minute"
        if tally.commanded_seconds:
            words += f"; with those that lingered after a trial, one was on for {figures['rest_commanded']:.0%} of it"
        words += "."
    return words


def advice(decoder: Decoder) -> list[str]:
    """Say what the budget buys."""
    budget = decoder.budget
    forecast = decoder.forecast()
    if budget is None or forecast is None:
        return []
    words = "It will give almost no commands, since they would be no better than guesses."
    if forecast.hits:
        words = (
            f"At a budget of {counted(budget, 'false command')} a minute, expect about {forecast.hits:.0%} hits after "
            f"{forecast.delay:.1f} s, and {forecast.wrong:.0%} wrong commands."
        )
    return [f"{words} {switch_in_words(forecast, decoder.classes)}".strip()]
