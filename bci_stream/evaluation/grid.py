"""Running the grid for one subject. Every cell is fused from the results of its members' jobs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.commands.tally import Tally
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.registry import Recipe
from bci_stream.decoding.spectra import ClassSpectra
from bci_stream.decoding.table import FrameTable, TrainingSet
from bci_stream.evaluation.cells import NO_FUSION, Cell, grid_cells
from bci_stream.evaluation.commands import BUDGETS
from bci_stream.evaluation.jobs import Job, JobCache, jobs_for, run_job
from bci_stream.evaluation.metrics import confusion, summary, time_courses
from bci_stream.evaluation.splits import Split, shortened_splits
from bci_stream.evaluation.validation import HeldOut, Tested, outcome_of
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.confounds import Confound
from bci_stream.training.study import Study
from bci_stream.training.trainer import by_feature_set
from bci_stream.workers import Mapper, one_blas_thread


@dataclass(frozen=True)
class CellResult:
    figures: dict[str, float]
    courses: dict[str, FloatArray]
    confusion: IntArray
    commands: Tally
    sweep: list[Tally]
    correct: BoolArray
    """For each test trial."""
    moments: tuple[int, int]


@dataclass(frozen=True)
class SubjectResult:
    name: str
    classes: tuple[str, ...]
    split: str
    cells: dict[Cell, CellResult]
    errors: dict[Cell, str]
    spectra: ClassSpectra | None
    curve: dict[int, float]
    """The accuracy of the config's decoder by its number of training trials."""
    confounds: list[Confound]


@dataclass
class _Round:
    """A split, and the members that are fitted to it. Running it fills in the other fields."""

    split: Split
    members: list[Recipe]
    table: FrameTable = field(init=False)
    keys: dict[str, str] = field(default_factory=dict)
    """Of each member's job."""
    rule: CommandRule = field(default_factory=ThresholdRule)


def _fit_rule(job: tuple[int, type[CommandRule], TrainingSet]) -> tuple[int, CommandRule]:
    number, kind, training = job
    with one_blas_thread():
        return number, kind.fit(training)


class SubjectGrid:
    """With `curve`, the config's decoder is also trained on the first 0, 10, 20, 40... trials of each split."""

    def __init__(self, study: Study, splits: list[Split], curve: bool) -> None:
        self._study, self._config, self._configured = study, study.config, Cell.configured(study.config)
        self._cells = {cell: cell.recipes(study.config) for cell in grid_cells(study.config)}
        everyone = list(dict.fromkeys(recipe for recipes in self._cells.values() for recipe in recipes))
        self._full = [_Round(split, everyone) for split in splits]
        self._short: dict[int, list[_Round]] = {}
        if curve and self._configured in self._cells:
            for size, shorter in shortened_splits(study, splits).items():
                if able := [recipe for recipe in study.recipes if size or not recipe.kind.needs_trials]:
                    self._short[size] = [_Round(split, able) for split in shorter]
        self._rounds = [*self._full, *(one for rounds in self._short.values() for one in rounds)]
        self.n_jobs = sum(len(one.members) for one in self._rounds)
        self._results: dict[str, HeldOut | str] = {}

    def _jobs(self) -> Iterator[Job]:
        for one in self._rounds:
            table = self._study.table(one.split.train if len(one.split.train) else self._full[0].split.train)
            one.table = table.only(*self._study.rule.feature_sets(self._config))
            for group in by_feature_set(sorted(one.members, key=lambda recipe: recipe.feature_set)):
                for job in jobs_for(table.only(group[0].feature_set), group, one.split, self._config):
                    one.keys[job.recipe.name] = job.key
                    yield job

    def run(self, cache: JobCache, mapper: Mapper, on_job: Callable[[], object]) -> None:
        def unfinished() -> Iterator[Job]:
            for job in self._jobs():
                if (found := cache.get(job.key)) is None:
                    yield job
                else:
                    self._results[job.key] = found
                    on_job()

        for key, result in mapper(run_job, unfinished()):
            self._results[key] = result
            if isinstance(result, HeldOut):
                cache.put(key, result)
            on_job()
        trainings = (TrainingSet(one.table, one.split.train, self._config) for one in self._full)
        jobs = ((number, self._study.rule, training) for number, training in enumerate(trainings))
        for number, rule in mapper(_fit_rule, jobs):
            self._full[number].rule = rule

    def _tested(self, rounds: list[_Round]) -> tuple[list[Tested], dict[str, str]]:
        """And what went wrong, by the member's name."""
        tested = []
        failures: dict[str, str] = {}
        for one in rounds:
            results = {name: self._results[key] for name, key in one.keys.items()}
            failures |= {name: result for name, result in results.items() if isinstance(result, str)}
            members = {name: result for name, result in results.items() if isinstance(result, HeldOut)}
            tested.append(Tested(one.table, one.split, self._config, members, one.rule))
        return tested, failures

    def _learning_curve(self) -> Iterator[tuple[int, float]]:
        for size, rounds in self._short.items():
            tested, failures = self._tested(rounds)
            # Before any trial, a member counts as more than one only if its prior knows these classes.
            if not failures and (size or any(one.calibration.n_trials > 1 for one in tested[0].members.values())):
                yield size, float(outcome_of(tested, tested[0].members, self._config.fusion).correct.mean())

    def result(self, name: str, split: str) -> SubjectResult:
        (tested, failures), finished, errors = self._tested(self._full), {}, {}
        for cell, recipes in self._cells.items():
            names = [recipe.name for recipe in recipes]
            if failed := [failures[member] for member in names if member in failures]:
                errors[cell] = failed[0]
                continue
            found = outcome_of(tested, names, self._config.fusion if cell.fusion == NO_FUSION else cell.fusion, BUDGETS)
            parts = summary(found), time_courses(found), confusion(found)
            finished[cell] = CellResult(*parts, found.commands, found.sweep, found.correct, found.moments)
        curve = dict(self._learning_curve())
        if curve and self._configured in finished:
            n_trials = round(np.mean([self._study.n_learned(one.split.train) for one in self._full]))
            curve[n_trials] = finished[self._configured].figures["accuracy"]
        study = self._study
        return SubjectResult(name, study.classes, split, finished, errors, class_spectra(study), curve, study.confounds)
