"""The benchmark's grid: the decoders that it tries, and testing them on one subject. Each is fused from its members."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.tally import EventCounts
from bci_stream.decoding.registry import MemberSpec, member_specs
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.outcomes import BUDGETS, FoldResult, Outcome, confusion, outcome_of, summary, time_courses
from bci_stream.evaluation.splits import Split, shortened_splits
from bci_stream.evaluation.validation import Fold, JobCache, run_folds
from bci_stream.features.viewing import ClassSpectra
from bci_stream.pipeline.band_signal import SIGNAL
from bci_stream.recordings.subjects import subjects_of
from bci_stream.training.confounds import Confound
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import class_spectra
from bci_stream.workers import Mapper

NO_FUSION = "none"


@dataclass(frozen=True)
class Cell:
    """Stands for a decoder: each of the classifiers on each of the feature sets, and the pipelines, fused by a rule."""

    features: tuple[str, ...]
    classifiers: tuple[str, ...]
    fusion: str
    pipelines: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, features: Sequence[str], classifiers: Sequence[str], fusion: str, pipelines: Sequence[str] = ()
    ) -> "Cell":
        is_fused = len(features) * len(classifiers) + len(pipelines) > 1
        sets = tuple(features) if classifiers else ()
        return cls(sets, tuple(classifiers), fusion if is_fused else NO_FUSION, tuple(pipelines))

    @classmethod
    def configured(cls, config: Config) -> "Cell":
        return cls.of(config.features, config.classifiers, config.fusion, config.pipelines)

    @property
    def is_single(self) -> bool:
        return self.fusion == NO_FUSION

    def member_specs(self, config: Config) -> list[MemberSpec]:
        """Return the cell's members. Members that the config asks for by name join its own decoder only."""
        named = config.members if self == Cell.configured(config) else ()
        own = {"features": self.features, "classifiers": self.classifiers, "pipelines": self.pipelines}
        return member_specs(config.model_copy(update=own | {"members": named}))

    @property
    def columns(self) -> dict[str, str]:
        features = (*self.features, SIGNAL) if self.pipelines else self.features
        classifiers = self.classifiers + self.pipelines
        return {"features": "+".join(features), "classifier": "+".join(classifiers), "fusion": self.fusion}

    def __str__(self) -> str:
        return " / ".join(value for value in self.columns.values() if value not in (NO_FUSION, SIGNAL))


def grid_cells(config: Config) -> list[Cell]:
    """Return each member alone, and then what each rule fuses: the features, the classifiers, and both.

    Pipelines are fused with the config's own classifiers.
    """
    classifiers = tuple(dict.fromkeys(config.classifiers + config.bench.classifiers))
    cells = [Cell.of([one], [other], NO_FUSION) for one, other in product(config.features, classifiers)]
    cells += [Cell.of((), (), NO_FUSION, [name]) for name in config.pipelines]
    feature_groups = [config.features, *((name,) for name in config.features)]
    classifier_groups = [*((name,) for name in classifiers), classifiers] if classifiers else []
    cells += [Cell.of(*parts) for parts in product(feature_groups, classifier_groups, config.bench.fusion)]
    if config.pipelines:
        cells += [Cell.of(config.features, config.classifiers, rule, config.pipelines) for rule in config.bench.fusion]
    if config.bench.fusion:
        cells.append(Cell.configured(config))
    return list(dict.fromkeys(cells))


def group_by_subject(
    files: Sequence[str], tests: Sequence[str], pattern: str | None
) -> dict[str, tuple[list[str], list[str]]]:
    """Return each subject's files and test files."""
    everything = [*files, *tests]
    names = dict(zip(everything, subjects_of(everything, pattern), strict=True))
    if lone := {names[file] for file in tests} - {names[file] for file in files}:
        raise BciStreamError(
            f"Subject {min(lone)} has a test file but nothing to train on. "
            "To train on one person and test on another, treat all as one with --subject '^'."
        )
    return {
        name: ([f for f in files if names[f] == name], [f for f in tests if names[f] == name])
        for name in dict.fromkeys(names[file] for file in files)
    }


@dataclass(frozen=True)
class CellResult:
    figures: dict[str, float]
    courses: dict[str, FloatArray]
    confusion: IntArray
    commands: EventCounts
    sweep: list[EventCounts]
    correct: BoolArray
    """Whether each test trial was decided correctly."""
    moments: tuple[int, int]
    predicted: IntArray
    at_peak: IntArray
    """The decisions at the time that the test labels pick."""
    members: list[str]

    @classmethod
    def of(cls, outcome: Outcome, members: list[str]) -> "CellResult":
        figures = summary(outcome)
        peak = round(figures["peak_time"] / outcome.hop_seconds) - 1
        return cls(
            figures=figures,
            courses=time_courses(outcome),
            confusion=confusion(outcome),
            commands=outcome.commands,
            sweep=outcome.sweep,
            correct=outcome.correct,
            moments=outcome.moments,
            predicted=outcome.judged.argmax(axis=1),
            at_peak=outcome.courses[:, peak].argmax(axis=1),
            members=members,
        )


class TestedTrial(NamedTuple):
    file: str
    number: int
    """Its place among the file's cues, counted from 0 as `predict` counts."""
    fold: int
    label: str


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
    trials: list[TestedTrial]
    member_correct: dict[str, BoolArray]
    """Whether each member alone decided each of the `trials` correctly."""


def run_grid(
    name: str,
    data: SubjectData,
    scheme: str,
    splits: list[Split],
    curve: bool,
    mapper: Mapper,
    on_job: Callable[[int], object],
    cache: JobCache,
    files: Sequence[str] = (),
) -> SubjectResult:
    """Test every cell on one subject. `scheme` describes the splits, and `on_job` is told how many jobs there are.

    With `curve`, the config's decoder is also trained on the first 0, 10, 20, 40... trials of each split.
    `files` are the names of the data's recordings, where those are not their own.
    """
    config = data.config
    configured = Cell.configured(config)
    cells = {cell: cell.member_specs(config) for cell in grid_cells(config)}
    everyone = sorted(dict.fromkeys(chain(*cells.values())), key=lambda spec: spec.feature_set)
    folds = [Fold(split, everyone, data.rule) for split in splits]
    for size, shorter in shortened_splits(data, splits).items() if curve and configured in cells else ():
        if able := [spec for spec in data.member_specs if size or not spec.kind.needs_trials]:
            folds += [Fold(split, able) for split in shorter]
    n_jobs = sum(len(fold.members) for fold in folds)
    tested = run_folds(data, folds, mapper, lambda: on_job(n_jobs), cache)
    full, *shortened = (tested[first : first + len(splits)] for first in range(0, len(tested), len(splits)))

    failures = {member: failure for one in full for member, failure in one.failures.items()}
    finished: dict[Cell, CellResult] = {}
    errors = {}
    for cell, members in cells.items():
        names = [spec.name for spec in members]
        if failed := [failures[member] for member in names if member in failures]:
            errors[cell] = failed[0]
            continue
        found = outcome_of(full, names, config.fusion if cell.fusion == NO_FUSION else cell.fusion, BUDGETS)
        finished[cell] = CellResult.of(found, names)
    alone = {result.members[0]: result.correct for result in finished.values() if len(result.members) == 1}
    for spec in everyone:
        if spec.name not in alone and spec.name not in failures:
            alone[spec.name] = outcome_of(full, [spec.name], config.fusion).correct
    accuracies = dict(_learning_curve(shortened, config.fusion))
    if accuracies and configured in finished:
        n_trials = round(np.mean([data.n_learned(split.train) for split in splits]))
        accuracies[n_trials] = finished[configured].figures["accuracy"]
    spectra = class_spectra(data) if config.classifiers else None
    trials = list(_tested_trials(data, splits, files or [run.recording.name for run in data.runs]))
    return SubjectResult(
        name, data.classes, scheme, finished, errors, spectra, accuracies, data.confounds, trials, alone
    )


def _tested_trials(data: SubjectData, splits: Sequence[Split], files: Sequence[str]) -> Iterator[TestedTrial]:
    for fold, split in enumerate(splits):
        for entry in map(data.trials.__getitem__, split.test):
            yield TestedTrial(files[entry.recording], entry.trial.number, fold, entry.trial.label)


def _learning_curve(shortened: list[list[FoldResult]], fusion: str) -> Iterator[tuple[int, float]]:
    """Yield each number of training trials with the accuracy that it gave."""
    for tested in shortened:
        size = len(tested[0].split.train)
        # Before any trial, a member counts as more than one only if its prior knows these classes.
        can_decide = size or any(one.calibration.n_trials > 1 for one in tested[0].members.values())
        if can_decide and not any(one.failures for one in tested):
            yield size, float(outcome_of(tested, tested[0].members, fusion).correct.mean())
