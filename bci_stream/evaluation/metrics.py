"""The figures by which decoders are compared."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.evaluation.validation import Outcome
from bci_stream.training.confounds import Confound

# Competition III ignores steepness in the first half second, where it divides by next to nothing.
_STEEPNESS_FROM = 0.5


def confusion(outcome: Outcome) -> IntArray:
    """Counts, with a row per true class and a column per decision."""
    n_classes = outcome.judged.shape[1]
    cells = outcome.labels * n_classes + outcome.judged.argmax(axis=1)
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def kappa(counts: IntArray) -> float:
    expected = float(counts.sum(axis=0) @ counts.sum(axis=1) / counts.sum() ** 2)
    return float(np.trace(counts) / counts.sum() - expected) / (1 - expected) if expected < 1 else 0.0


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
        "kappa": kappa(counts),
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
