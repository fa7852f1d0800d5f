"""Running the grid for one subject. Every cell is fused from the results of its members' jobs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.spectra import ClassSpectra
from bci_stream.evaluation.cells import NO_FUSION, Cell, grid_cells
from bci_stream.evaluation.commands import HeldOutCommands, hold_out_commands
from bci_stream.evaluation.jobs import Job, JobCache, jobs_for, run_job
from bci_stream.evaluation.metrics import confusion, summary, time_courses
from bci_stream.evaluation.splits import Split, shortened_splits
from bci_stream.evaluation.validation import HeldOut, Outcome, fused_outcome
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.commands import command_sets
from bci_stream.training.study import Study
from bci_stream.training.table import FrameTable
from bci_stream.training.tally import Tally
from bci_stream.workers import Mapper

_Member = tuple[str, str]
_ADAPTIVE: _Member = (ADAPTIVE, ADAPTIVE)


@dataclass(frozen=True)
class CellResult:
    figures: dict[str, float]
    courses: dict[str, FloatArray]
    confusion: IntArray
    commands: Tally
    sweep: list[Tally]
    correct: BoolArray
    """For each test trial."""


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


@dataclass
class _Round:
    """A split, and the members that are fitted to it. Running it fills in the other fields."""

    split: Split
    members: list[_Member]
    table: FrameTable | None = None
    keys: dict[_Member, str] = field(default_factory=dict)
    commands: dict[tuple[str, ...], HeldOutCommands | None] = field(default_factory=dict)


class _CommandJob(NamedTuple):
    """Commands under a budget depend on a cell's feature sets alone."""

    round: int
    sets: tuple[str, ...]
    table: FrameTable
    split: Split
    config: Config


def _run_commands(job: _CommandJob) -> tuple[int, tuple[str, ...], Any]:
    with threadpool_limits(1):
        return job.round, job.sets, hold_out_commands(job.table, job.split, job.config, job.sets)


class SubjectGrid:
    """With `curve`, the config's decoder is also trained on the first 10, 20, 40... training trials of each split."""

    def __init__(self, study: Study, splits: list[Split], curve: bool) -> None:
        self._study, self._config = study, study.config
        self._cells, self._configured = grid_cells(study.config), Cell.configured(study.config)
        everyone = list(dict.fromkeys(member for cell in self._cells for member in self._members(cell)))
        self._full = [_Round(split, everyone) for split in splits]
        self._short: dict[int, list[_Round]] = {}
        if curve and self._configured in self._cells:
            own = self._members(self._configured)
            for size, shorter in shortened_splits(study, splits).items():
                if size or (_ADAPTIVE in own and study.knows_a_priori):
                    self._short[size] = [_Round(split, own if size else [_ADAPTIVE]) for split in shorter]
        self._rounds = [*self._full, *(one for rounds in self._short.values() for one in rounds)]
        self.n_jobs = sum(len(one.members) for one in self._rounds)
        self._results: dict[str, HeldOut | str] = {}

    def _members(self, cell: Cell) -> list[_Member]:
        return cell.members + [_ADAPTIVE] * self._config.has_adaptive(cell.features)

    def _jobs(self) -> Iterator[Job]:
        for one in self._rounds:
            table = self._study.table(one.split.train if len(one.split.train) else self._full[0].split.train)
            one.table = replace(table, values=table.values[:, :0].copy())
            for feature_set, members in groupby(sorted(one.members), key=lambda member: member[0]):
                classifiers = [classifier for _, classifier in members]
                for job in jobs_for(table.only(feature_set), classifiers, one.split, self._config):
                    one.keys[feature_set, job.classifier] = job.key
                    yield job

    def _command_jobs(self) -> Iterator[_CommandJob]:
        for number, one in enumerate(self._full if self._config.evidence.false_per_minute else ()):
            table = self._study.table(one.split.train)
            for sets in dict.fromkeys(command_sets(cell.features) for cell in self._cells):
                yield _CommandJob(number, sets, table.only(*sets), one.split, self._config)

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
        for number, sets, commands in mapper(_run_commands, self._command_jobs()):
            self._full[number].commands[sets] = commands

    def _outcome(self, cell: Cell, rounds: list[_Round]) -> Outcome | str:
        """Or what went wrong."""
        rule = self._config.fusion if cell.fusion == NO_FUSION else cell.fusion
        outcomes = []
        for one in rounds:
            held = {}
            for member in (member for member in self._members(cell) if member in one.keys):
                result = self._results[one.keys[member]]
                if isinstance(result, str):
                    return result
                held[ADAPTIVE if member == _ADAPTIVE else "/".join(member)] = result
            assert one.table is not None
            commands = one.commands.get(command_sets(cell.features))
            outcomes.append(fused_outcome(held, rule, one.table, one.split, self._config, commands))
        return Outcome.joined(outcomes)

    def result(self, name: str, split: str) -> SubjectResult:
        finished, errors, curve = {}, {}, {}
        for cell in self._cells:
            if isinstance(found := self._outcome(cell, self._full), str):
                errors[cell] = found
            else:
                parts = summary(found), time_courses(found), confusion(found)
                finished[cell] = CellResult(*parts, found.commands, found.sweep, found.correct)
        for size, rounds in self._short.items():
            if isinstance(found := self._outcome(self._configured, rounds), Outcome):
                curve[size] = float(found.correct.mean())
        if curve and self._configured in finished:
            n_trials = round(np.mean([len(one.split.train) for one in self._full]))
            curve[n_trials] = finished[self._configured].figures["accuracy"]
        return SubjectResult(name, self._study.classes, split, finished, errors, class_spectra(self._study), curve)
