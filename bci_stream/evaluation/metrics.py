"""The figures by which decoders and their commands are compared, and what to say of them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import stats
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.rule import switch_in_words
from bci_stream.decoding.commands.tally import Tally, total
from bci_stream.decoding.decoder import Decoder
from bci_stream.evaluation.outcomes import Outcome
from bci_stream.text import counted
from bci_stream.training.confounds import Confound

# Competition III ignores steepness in the first half second, where it divides by next to nothing.
_STEEPNESS_FROM = 0.5
BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


def confusion(outcome: Outcome) -> IntArray:
    """Counts, with a row per true class and a column per decision."""
    classes = range(outcome.judged.shape[1])
    return np.asarray(confusion_matrix(outcome.labels, outcome.judged.argmax(axis=1), labels=classes))


def kappa(outcome: Outcome) -> float:
    """Return Cohen's kappa, or 0 if only one class was cued and decided, which leaves it undefined."""
    decided = outcome.judged.argmax(axis=1)
    return float(cohen_kappa_score(outcome.labels, decided)) if len({*outcome.labels, *decided}) > 1 else 0.0


def mutual_information(probabilities: FloatArray, labels: IntArray) -> FloatArray:
    """Bits, as the competitions scored (Schlögl et al. 2002): half log2 of total over within-class variance.

    `probabilities` is (n_trials, ..., n_classes). More than two classes give the mean of each against the rest.
    """
    bits = []
    for label in np.unique(labels) if len(np.unique(labels)) > 1 else ():
        output, own = probabilities[..., label], labels == label
        within = own.mean() * output[own].var(axis=0) + (1 - own.mean()) * output[~own].var(axis=0)
        bits.append(0.5 * np.log2((output.var(axis=0) + 1e-12) / (within + 1e-12)))
    return np.asarray(np.mean(bits, axis=0)) if bits else np.zeros(probabilities.shape[1:-1])


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer; 0 at chance and below."""
    if accuracy <= 1 / n_classes:
        return 0.0
    errors = [(1 - accuracy) / (n_classes - 1)] * (n_classes - 1)
    return math.log2(n_classes) - float(stats.entropy([accuracy, *errors], base=2))


def time_courses(outcome: Outcome) -> dict[str, FloatArray]:
    """Each figure at every hop since the cue by which all trials have a decision."""
    steps = np.flatnonzero(~np.isnan(outcome.courses[:, :, 0]).any(axis=0))
    courses, labels = outcome.courses[:, steps], outcome.labels
    n_classes, decided = courses.shape[2], courses.argmax(axis=2)
    times, accuracy = (steps + 1) * outcome.hop_seconds, np.mean(decided == labels[:, None], axis=0)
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
    """Figures named `peak_...` pick their time by the test labels. No other does."""
    counts, courses, n_trials = confusion(outcome), time_courses(outcome), len(outcome.labels)
    accuracy, chance = outcome.n_correct / n_trials, counts.sum(axis=1).max() / n_trials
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
    }


def doubt_in_words(confounds: Sequence[Confound]) -> str:
    sources = " and from ".join(confound.source for confound in confounds)
    return f"The accuracy is no evidence of brain activity, since the class can also be told from {sources}."


def in_plain_words(outcome: Outcome, confounds: Sequence[Confound] = ()) -> str:
    """Whether the subject's result is above chance, and what to do next."""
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


def uncued_in_words(config: Config, tallies: Iterable[Tally], moments: Iterable[tuple[int, int]]) -> str:
    """What to expect with no cues: of the commands or, for states, of the decision at any moment."""
    if config.evidence.paradigm.gives_commands:
        return tally_in_words(total(tallies))
    n_right, n_decisions = map(sum, zip(*moments, strict=True))
    return f"the state was right {n_right / n_decisions:.0%} of the time, from a window after each state's start."


def tally_in_words(tally: Tally) -> str:
    figures = tally.figures()
    delay = f", after {figures['delay']:.1f} s" if tally.n_hits else ""
    words = f"the correct command came first in {figures['hits']:.0%} of the trials{delay}, and a wrong one in "
    words += f"{figures['wrong']:.0%}."
    if tally.rest_seconds >= 10:
        rate = figures["false_per_minute"]
        words += f" In {tally.rest_seconds:.0f} s of rest, {rate:.1f} false commands per minute began."
        if tally.commanded_seconds:
            words += (
                f" Counting those that lingered after a trial, one was on for {figures['rest_commanded']:.0%} of it."
            )
    return words


def advice(decoder: Decoder) -> list[str]:
    """What the budget buys."""
    budget, forecast = decoder.budget, decoder.forecast()
    if budget is None or forecast is None:
        return []
    words = "It will give almost no commands, since they would be no better than guesses."
    if forecast.hits:
        words = (
            f"At a budget of {counted(budget, 'false command')} a minute, expect about {forecast.hits:.0%} hits after "
            f"{forecast.delay:.1f} s, and {forecast.wrong:.0%} wrong commands."
        )
    return [f"{words} {switch_in_words(forecast, decoder.classes)}".strip()]
