"""Running the grid. A job fits one member on one split; every cell is then fused from the jobs' results."""

import threading
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.spectra import ClassSpectra
from bci_stream.evaluation.cells import NO_FUSION, Cell, grid_cells
from bci_stream.evaluation.commands import HeldOutCommands, hold_out_commands
from bci_stream.evaluation.metrics import confusion, summary, time_courses
from bci_stream.evaluation.splits import Split
from bci_stream.evaluation.validation import HeldOut, Outcome, fused_outcome, hold_out
from bci_stream.files import replacing
from bci_stream.kernels.cache import source_fingerprint
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.commands import command_sets
from bci_stream.training.fitting import MemberFitter
from bci_stream.training.study import Study
from bci_stream.training.table import FrameTable
from bci_stream.training.tally import Tally
from bci_stream.workers import Mapper


@dataclass(frozen=True)
class CellResult:
    figures: dict[str, float]
    courses: dict[str, FloatArray]
    confusion: IntArray
    commands: Tally
    sweep: list[Tally]


@dataclass(frozen=True)
class SubjectResult:
    name: str
    classes: tuple[str, ...]
    split: str
    cells: dict[Cell, CellResult]
    errors: dict[Cell, str]
    spectra: ClassSpectra | None


@dataclass(frozen=True)
class _Job:
    key: str
    fitter_key: str
    """Shared by the jobs that differ only in their classifier."""
    table: FrameTable
    classifier: str
    split: Split
    config: Config


_latest = threading.local()


def _fitter(job: _Job) -> MemberFitter:
    """Jobs that share a fitter follow each other, so each worker keeps its latest."""
    if getattr(_latest, "key", None) != job.fitter_key:
        _latest.fitter = MemberFitter(job.table, next(iter(job.table.columns)), job.split.train, job.config)
        _latest.key = job.fitter_key
    fitter: MemberFitter = _latest.fitter
    return fitter


def _run_job(job: _Job) -> tuple[str, HeldOut | str]:
    """The job's key, and its result or what went wrong."""
    try:
        with threadpool_limits(1):
            return job.key, hold_out(_fitter(job).fit(job.classifier), job.table, job.split, job.config)
    except Exception as error:  # A plug-in may raise anything, and must not take the other cells with it.
        return job.key, str(error) or type(error).__name__


def _run_commands(job: tuple[tuple[int, tuple[str, ...]], FrameTable, Split, Config]) -> tuple[Any, Any]:
    """Commands under a budget depend on a cell's feature sets alone."""
    key, table, split, config = job
    with threadpool_limits(1):
        return key, hold_out_commands(table, split, config, key[1])


class JobCache:
    """Finished jobs on disk, named by a hash of all that they depend on."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    def get(self, key: str) -> HeldOut | None:
        try:
            with np.load(self._folder / f"{key}.npz", allow_pickle=False) as stored:
                calibration = Calibration(*(stored[field.name][()] for field in fields(Calibration)))
                return HeldOut(calibration, stored["probabilities"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: HeldOut) -> None:
        with replacing(self._folder / f"{key}.npz") as temporary:
            np.savez(temporary, probabilities=result.probabilities, **vars(result.calibration))


def n_jobs(config: Config, n_splits: int) -> int:
    return n_splits * sum(cell.fusion == NO_FUSION for cell in grid_cells(config))


def bench_subject(
    name: str,
    study: Study,
    splits: tuple[str, list[Split]],
    cache: JobCache,
    mapper: Mapper,
    on_job: Callable[[], None],
) -> SubjectResult:
    config, cells = study.config, grid_cells(study.config)
    members = [cell.members[0] for cell in cells if cell.fusion == NO_FUSION]
    results: dict[str, HeldOut | str] = {}
    prepared: list[tuple[Split, FrameTable, dict[tuple[str, str], str]]] = []

    budgeted: dict[tuple[int, tuple[str, ...]], HeldOutCommands | None] = {}

    def command_jobs() -> Iterator[Any]:
        for number, split in enumerate(splits[1] if config.evidence.false_per_minute else ()):
            table = study.table(split.train)
            for sets in dict.fromkeys(command_sets(cell.features) for cell in cells):
                yield (number, sets), table.only(*sets), split, config

    def jobs() -> Iterator[_Job]:
        # What else is in the grid does not change a job, so a wider grid resumes a narrower one.
        settings = config.model_dump(exclude={"features", "classifiers", "fusion", "bench", "protocol", "parameters"})
        for split in splits[1]:
            table, keys = study.table(split.train), dict[tuple[str, str], str]()
            prepared.append((split, replace(table, values=table.values[:, :0].copy()), keys))
            for feature_set in config.features:
                part = table.only(feature_set)
                data = joblib.hash((source_fingerprint(__name__), repr(settings), part, split))
                for classifier in (second for first, second in members if first == feature_set):
                    key = keys[feature_set, classifier] = joblib.hash(
                        repr((data, classifier, config.parameters.get(classifier)))
                    )
                    if (found := cache.get(key)) is None:
                        yield _Job(key, data + repr(config.parameters), part, classifier, split, config)
                    else:
                        results[key] = found
                        on_job()

    for key, result in mapper(_run_job, jobs()):
        results[key] = result
        if isinstance(result, HeldOut):
            cache.put(key, result)
        on_job()

    budgeted.update(mapper(_run_commands, command_jobs()))
    finished, errors = {}, {}
    for cell in cells:
        found = [[results[keys[member]] for member in cell.members] for _, _, keys in prepared]
        if failures := [result for row in found for result in row if isinstance(result, str)]:
            errors[cell] = failures[0]
            continue
        rule = config.fusion if cell.fusion == NO_FUSION else cell.fusion
        outcomes = []
        for number, (row, (split, table, _)) in enumerate(zip(found, prepared, strict=True)):
            held = [one for one in row if isinstance(one, HeldOut)]
            commands = budgeted.get((number, command_sets(cell.features)))
            outcomes.append(fused_outcome(held, rule, table, split, config, commands))
        outcome = Outcome.joined(outcomes)
        finished[cell] = CellResult(
            summary(outcome), time_courses(outcome), confusion(outcome), outcome.commands, outcome.sweep
        )
    return SubjectResult(name, study.classes, splits[0], finished, errors, class_spectra(study))
