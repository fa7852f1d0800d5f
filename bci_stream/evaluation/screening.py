"""Which imagery a person does best: every pair of classes and every switch, ranked from one short run.

So few trials cannot train and test a whole decoder for each task. A task is scored instead by a ridge regression on
its trials' mean features, which starts from the generic decoder. Its held-out scores are linear in the labels, so
thousands of shuffles of those are cheap, and show what luck gives.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.commands.rest import ONSET
from bci_stream.decoding.generic import Population, population_of
from bci_stream.decoding.table import MIN_TRIALS, FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.outcomes import doubt_in_words
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.signals.cues import REST, is_resting
from bci_stream.training.subject_data import SubjectData

_FOLDS = 10
_SHUFFLES = 10_000
_MOST_CLASSES = 12  # With more classes, there would be too many tasks to rank.
_MOST_TRIALS = 150  # The latest so many trials of each class are used.
# For labels of 1 and -1: the size of the generic decoder's scores, and the ridge beside features of unit length.
_GENERIC_GAIN = 0.45
_RIDGE = 0.8
_INTERCEPT = 100  # The prior variance of the intercept, which is large enough to leave it free.
_SIGNIFICANCE = 0.015
"""Over the whole ranking, something is claimed for this share of the subjects who are at chance level."""
_SHORTEST_PAUSE = 0.4  # A pause of fewer seconds does not serve as rest.
_MOST_D_PRIME = 6.0


@dataclass(frozen=True)
class TaskScore:
    classes: tuple[str, str]
    """For a switch, the second is rest."""
    d_prime: float
    """The d-prime of the held-out scores."""
    error: float
    """The standard deviation of that d-prime over shuffled labels."""
    p_value: float

    @property
    def is_switch(self) -> bool:
        return self.classes[1] == REST

    @property
    def name(self) -> str:
        return f"{self.classes[0]} as a switch" if self.is_switch else " against ".join(self.classes)

    @property
    def accuracy(self) -> float:
        return float(stats.norm.cdf(self.d_prime / 2))


@dataclass(frozen=True)
class Ranking:
    tasks: list[TaskScore]
    """The tasks, with the best first."""
    doubt: str = ""
    """Why no task counts as above chance level, however well it does."""

    def is_above_chance(self, task: TaskScore) -> bool:
        return not self.doubt and task.p_value * len(self.tasks) < _SIGNIFICANCE

    def _is_like_rest(self, label: str, pair: TaskScore) -> bool:
        switch = next((task for task in self.tasks if task.classes == (label, REST)), None)
        return switch is not None and not self.is_above_chance(switch) and switch.d_prime < pair.d_prime / 2

    @property
    def best(self) -> TaskScore | None:
        """The best task, or None if chance explains them all.

        A pair with a class that looks like rest is only a switch, and gives way.
        """
        if not any(map(self.is_above_chance, self.tasks)):
            return None
        return next(task for task in self.tasks if not any(self._is_like_rest(one, task) for one in task.classes))

    def expected(self, task: TaskScore) -> float:
        """Return the task's expected accuracy on new trials. The best of many is partly the luckiest.

        So it is drawn towards the mean of all, by the share of their scatter that luck explains (Efron 2011).
        """
        d_primes = np.array([one.d_prime for one in self.tasks])
        real = max(float(d_primes.var(ddof=1) - np.mean([one.error**2 for one in self.tasks])), 0.0)
        drawn = d_primes.mean() + real / (real + task.error**2) * (task.d_prime - d_primes.mean())
        return float(stats.norm.cdf(max(min(drawn, task.d_prime), 0) / 2))

    @property
    def verdict(self) -> str:
        if self.doubt:
            return f"No task is offered. {self.doubt}"
        if (best := self.best) is None:
            return (
                f"None of the {len(self.tasks)} tasks is clearly above chance. The first in the ranking is "
                f"{self.tasks[0].name}, which may be worth a longer run. Check the electrodes, too."
            )
        passed = "" if best is self.tasks[0] else " The pairs above it have a class that looks like rest."
        return (
            f"The best task is {best.name}. Expect about {min(self.expected(best), 0.99):.0%} correct, which allows "
            f"for having picked the best of {len(self.tasks)}.{passed}"
        )


def rank_tasks(data: SubjectData) -> Ranking | None:
    """Rank the tasks, or return None unless the trials allow several.

    Where no class is rest, the pauses serve for the switches.
    """
    if not 2 < len(data.classes) <= _MOST_CLASSES or not data.paradigm.gives_commands:
        return None
    try:
        space = Space.of(data.sfreq, data.inputs, data.config)
    except BciStreamError:  # The rate cannot hold the rhythms.
        return None
    table = data.table(everything := np.arange(len(data.trials)))
    if RECENTRED not in table.frames.sets:
        frames = FeatureFrames.joined(data.extract(data.config, [RECENTRED])[1])
        table = replace(table, frames=table.frames.with_sets(frames.sets))
    population = population_of(data.config)
    found = _examples(table, data.places.apart(everything))
    examples = {label: rows[-_MOST_TRIALS:] for label, rows in found.items() if len(rows) >= MIN_TRIALS}
    tasks = []
    for pair in combinations(examples, 2):
        first, second = (_means(table, examples[label], population, pair) for label in pair)
        tasks.append(_task(pair, first, second, space, population))
    doubt = doubt_in_words(data.confounds) if data.confounds else ""
    return Ranking(sorted(tasks, key=lambda task: -task.d_prime), doubt) if len(tasks) > 1 else None


def _examples(table: FrameTable, trials: IntArray) -> dict[str, list[IntArray]]:
    """Return the rows of each trial by class, with rest last."""
    found: dict[str, list[IntArray]] = {label: [] for label in table.classes if not is_resting(label)} | {REST: []}
    for trial in table.accepted(trials):
        label = table.classes[table.labels[trial]]
        found[REST if is_resting(label) else label].append(np.flatnonzero(table.trial == trial))
    if not found[REST]:
        owners = np.where(table.at_rest & ~table.rejected & (table.trial < 0), table.owner, -1)
        pauses = (np.flatnonzero(owners == trial) for trial in range(len(table.labels)))
        found[REST] = [rows for rows in pauses if len(rows) * table.hop >= _SHORTEST_PAUSE * table.sfreq]
    return found


def _means(table: FrameTable, examples: list[IntArray], population: Population, pair: tuple[str, str]) -> FloatArray:
    times = np.where(table.trial >= 0, (table.frames.samples - table.frames.cues) / table.sfreq, ONSET)
    features = table.frames.sets[RECENTRED]
    return np.array([np.average(features[rows], 0, population.course(times[rows], pair)) for rows in examples])


def _task(
    pair: tuple[str, str], first: FloatArray, second: FloatArray, space: Space, population: Population
) -> TaskScore:
    features = np.concatenate([first, second])
    labels = np.repeat([1.0, -1.0], [len(first), len(second)])
    # With one trial of each class in a fold, a short run would allow too few different shuffles.
    n_folds = min(max(min(len(first), len(second)) // 2, 2), _FOLDS)
    folds = np.concatenate([np.arange(len(part)) * n_folds // len(part) for part in (first, second)])
    offsets, mixing = _held_out(features, features @ population.weights(space, pair) @ [1, -1], folds)

    # Shuffled within folds, so that every fold keeps its balance, and slow drift cannot pass for an effect.
    random = np.random.default_rng(0)
    shuffled = np.tile(labels, (1 + _SHUFFLES, 1))
    for fold in range(n_folds):
        shuffled[1:, folds == fold] = random.permuted(shuffled[1:, folds == fold], axis=1)
    d_primes = _d_prime(offsets + (shuffled - labels.mean()) @ mixing.T, shuffled)
    own = d_primes[0]
    shuffled_values = d_primes[1:]
    return TaskScore(pair, float(own), max(float(shuffled_values.std()), 1e-6), float(np.mean(d_primes >= own - 1e-9)))


def _held_out(features: FloatArray, generic: FloatArray, folds: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the offsets and the mixing that give held-out scores.

    The scores are `offsets + mixing @ labels`, and none depends on a label of its own fold.
    """
    features = features - features.mean(axis=0)
    generic = _GENERIC_GAIN * (generic - generic.mean()) / max(generic.std(), 1e-9)
    kernel = features @ features.T
    kernel = kernel / max(np.mean(np.diag(kernel)), 1e-12) + np.outer(generic, generic) / 2
    mixing = np.zeros(kernel.shape)
    for fold in np.unique(folds):
        train = folds != fold
        test = folds == fold
        # The constant is an intercept. Without one, centred features would give the held-out labels away.
        known = kernel[np.ix_(train, train)] + _INTERCEPT + _RIDGE * np.eye(train.sum())
        mixing[np.ix_(test, train)] = np.linalg.solve(known, kernel[np.ix_(train, test)] + _INTERCEPT).T
    return generic - mixing @ generic, mixing


def _d_prime(scores: FloatArray, labels: FloatArray) -> FloatArray:
    """Return the d-prime of each row of scores."""
    shares = np.mean(labels[0] > 0), np.mean(labels[0] < 0)
    apart = np.mean(scores * (labels > 0), axis=1) / shares[0] - np.mean(scores * (labels < 0), axis=1) / shares[1]
    within = (scores.var(axis=1) - math.prod(shares) * apart**2) * labels.shape[1] / (labels.shape[1] - 2)
    return np.asarray(np.clip(apart / np.sqrt(np.maximum(within, 1e-12)), -_MOST_D_PRIME, _MOST_D_PRIME))
