"""The benchmark's grid: the decoders that it tries, and testing them on one subject. Each is fused from its members."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.tally import EventCounts
from bci_stream.decoding.registry import MemberSpec, member_specs
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.outcomes import BUDGETS, FoldResult, confusion, outcome_of, summary, time_courses
from bci_stream.evaluation.splits import Split, shortened_splits
from bci_stream.evaluation.validation import Fold, JobCache, run_folds
from bci_stream.features.viewing import ClassSpectra
from bci_stream.recordings.subjects import subjects_of
from bci_stream.training.confounds import Confound
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import class_spectra
from bci_stream.workers import Mapper

NO_FUSION = "none"


@dataclass(frozen=True)
class Cell:
    """Stands for a decoder: every one of the classifiers on every one of the feature sets, fused by a rule."""

    features: tuple[str, ...]
    classifiers: tuple[str, ...]
    fusion: str

    @classmethod
    def of(cls, features: Sequence[str], classifiers: Sequence[str], fusion: str) -> "Cell":
        return cls(tuple(features), tuple(classifiers), fusion if len(features) * len(classifiers) > 1 else NO_FUSION)

    @classmethod
    def configured(cls, config: Config) -> "Cell":
        return cls.of(config.features, config.classifiers, config.fusion)

    def member_specs(self, config: Config) -> list[MemberSpec]:
        """Return the cell's members. Members that the config asks for by name join its own decoder only."""
        named = config.members if self == Cell.configured(config) else ()
        own = {"features": self.features, "classifiers": self.classifiers, "members": named}
        return member_specs(config.model_copy(update=own))

    @property
    def columns(self) -> dict[str, str]:
        return {"features": "+".join(self.features), "classifier": "+".join(self.classifiers), "fusion": self.fusion}

    def __str__(self) -> str:
        return " / ".join(value for value in self.columns.values() if value != NO_FUSION)


def grid_cells(config: Config) -> list[Cell]:
    """Return each member alone, and then under each rule the fusion across features, across classifiers, and across
    both.
    """
    classifiers = tuple(dict.fromkeys(config.classifiers + config.bench.classifiers))
    cells = [Cell.of([one], [other], NO_FUSION) for one, other in product(config.features, classifiers)]
    feature_groups = [config.features, *((name,) for name in config.features)]
    classifier_groups = [*((name,) for name in classifiers), classifiers]
    cells += [Cell.of(*parts) for parts in product(feature_groups, classifier_groups, config.bench.fusion)]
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


def run_grid(
    name: str,
    data: SubjectData,
    scheme: str,
    splits: list[Split],
    curve: bool,
    mapper: Mapper,
    on_job: Callable[[int], object],
    cache: JobCache,
) -> SubjectResult:
    """Test every cell on one subject. `scheme` describes the splits, and `on_job` is told how many jobs there are.

    With `curve`, the config's decoder is also trained on the first 0, 10, 20, 40... trials of each split.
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
        finished[cell] = CellResult(
            summary(found),
            time_courses(found),
            confusion(found),
            found.commands,
            found.sweep,
            found.correct,
            found.moments,
        )
    accuracies = dict(_learning_curve(shortened, config.fusion))
    if accuracies and configured in finished:
        n_trials = round(np.mean([data.n_learned(split.train) for split in splits]))
        accuracies[n_trials] = finished[configured].figures["accuracy"]
    return SubjectResult(name, data.classes, scheme, finished, errors, class_spectra(data), accuracies, data.confounds)


def _learning_curve(shortened: list[list[FoldResult]], fusion: str) -> Iterator[tuple[int, float]]:
    """Yield each number of training trials with the accuracy that it gave."""
    for tested in shortened:
        size = len(tested[0].split.train)
        # Before any trial, a member counts as more than one only if its prior knows these classes.
        can_decide = size or any(one.calibration.n_trials > 1 for one in tested[0].members.values())
        if can_decide and not any(one.failures for one in tested):
            yield size, float(outcome_of(tested, tested[0].members, fusion).correct.mean())
