"""The cross-validation of `train` and `bench`. A job fits one member to one split, and decodes its test trials."""

import threading
import uuid
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np

from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Members, training_probabilities
from bci_stream.decoding.registry import MemberSpec
from bci_stream.decoding.table import TrainingSet
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.outcomes import FoldResult, MemberPredictions, Outcome, outcome_of
from bci_stream.evaluation.plug_in_code import code_fingerprint
from bci_stream.evaluation.splits import Split, stretches
from bci_stream.files import replacing
from bci_stream.kernels.cache import source_fingerprint
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import by_feature_set, prepare_fitting
from bci_stream.workers import Mapper, one_blas_thread, workers

FUSED = "fused"
_CHOICES = {"features", "classifiers", "pipelines", "members", "fusion", "bench", "protocol", "parameters"}
"""These keys of a config say which jobs there are, and so are left out of a job's key in the cache."""
_latest = threading.local()


class Fold(NamedTuple):
    """Holds a split, and what is to be fitted to it."""

    split: Split
    members: Sequence[MemberSpec]
    rule: type[CommandRule] = ThresholdRule


class Job(NamedTuple):
    fold: int
    spec: MemberSpec
    training: TrainingSet
    split: Split
    is_measured: bool
    """Whether the command rule needs the member's probabilities on the training frames too."""
    batch: uuid.UUID
    """The jobs that have the same training set share this."""
    key: str
    """A hash of all that the result depends on, if results are cached."""


class JobCache:
    """Keeps finished jobs on disk. Without the folder, nothing is kept.

    It stores plain arrays. `joblib.Memory` stores pickles, so resuming in someone else's folder would run their code.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with suppress(OSError):  # A worker on another machine may have no such place.
            folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> MemberPredictions | None:
        try:
            with np.load(self._folder / f"{key}.npz", allow_pickle=False) as stored:
                calibration = Calibration(*(stored[field.name][()] for field in fields(Calibration)))
                return MemberPredictions(calibration, stored["probabilities"], stored["in_training"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: MemberPredictions) -> None:
        if self._folder.is_dir():
            with suppress(OSError), replacing(self._folder / f"{key}.npz") as temporary:
                np.savez(
                    temporary,
                    probabilities=result.probabilities,
                    in_training=result.in_training,
                    **vars(result.calibration),
                )


def run_job(job: Job) -> tuple[int, str, str, MemberPredictions | str]:
    """Return the job's fold, member and key, with its result or what went wrong."""
    # Jobs that share a training set follow each other, so each worker keeps its latest, with what was prepared on it.
    if getattr(_latest, "batch", None) != job.batch:
        _latest.batch = job.batch
        _latest.training = replace(job.training, _shared={})
    table = job.training.table
    result: MemberPredictions | str
    try:
        with one_blas_thread():
            member = job.spec.kind.fit(job.spec.name, _latest.training)
            parts = [
                Members([member], job.training.config, table.sfreq, table.hop).push(table.frames[rows])[0]
                for rows in stretches(table, job.split)
            ]
            in_training = training_probabilities(member, _latest.training) if job.is_measured else parts[0][:0]
        result = MemberPredictions(member.calibration, np.concatenate(parts), in_training)
    except Exception as error:  # A plug-in may raise anything, and must not take the other members with it.
        result = str(error) or type(error).__name__
    return job.fold, job.spec.name, job.key, result


def _jobs(number: int, fold: Fold, whole: TrainingSet, has_keys: bool) -> Iterator[Job]:
    """Yield a fold's jobs. A key does not depend on the other members, so a wider grid resumes a narrower one."""
    config = whole.config
    for group in by_feature_set(fold.members):
        training = TrainingSet(whole.table.only(group[0].feature_set), whole.trials, config)
        settings = repr(config.model_dump(exclude=_CHOICES))
        data = has_keys and joblib.hash(
            (source_fingerprint(__name__), settings, training.table, fold.split, fold.rule.is_measured)
        )
        batch = uuid.uuid4()
        for spec in group:
            parameters = config.parameters.get(spec.name.rpartition("/")[2])
            key = data and joblib.hash(repr((data, spec, code_fingerprint(spec, config), parameters)))
            yield Job(number, spec, training, fold.split, fold.rule.is_measured, batch, key or "")


def _fit_rule(job: tuple[int, type[CommandRule], TrainingSet]) -> tuple[int, CommandRule]:
    number, kind, training = job
    with one_blas_thread():
        return number, kind.fit(training)


def run_folds(
    data: SubjectData,
    folds: Sequence[Fold],
    mapper: Mapper,
    on_job: Callable[[], object],
    cache: JobCache | None = None,
) -> list[FoldResult]:
    """Fit each fold's members and command rule, and decode its test trials. `on_job` is called once per member."""
    config = data.config
    results: list[dict[str, MemberPredictions | str]] = [{} for _ in folds]
    for_rules: list[TrainingSet] = []

    def unfinished() -> Iterator[Job]:
        for number, fold in enumerate(folds):
            # A fold without training trials still needs spatial filters, and borrows those of the first.
            table = data.table(fold.split.train if len(fold.split.train) else folds[0].split.train)
            for_rules.append(TrainingSet(table.only(*fold.rule.feature_sets(config)), fold.split.train, config))
            for job in _jobs(number, fold, TrainingSet(table, fold.split.train, config), cache is not None):
                if cache and (found := cache.get(job.key)):
                    results[number][job.spec.name] = found
                    on_job()
                else:
                    yield job

    with one_blas_thread():
        for number, name, key, result in mapper(run_job, unfinished()):
            results[number][name] = result
            if cache and isinstance(result, MemberPredictions):
                cache.put(key, result)
            on_job()
        rules = dict(mapper(_fit_rule, ((number, fold.rule, for_rules[number]) for number, fold in enumerate(folds))))
    vars(_latest).clear()
    tested = []
    for number, fold in enumerate(folds):
        found_for = {spec.name: results[number][spec.name] for spec in fold.members}
        members = {name: one for name, one in found_for.items() if isinstance(one, MemberPredictions)}
        failures = {name: one for name, one in found_for.items() if isinstance(one, str)}
        tested.append(FoldResult(for_rules[number].table, fold.split, config, members, rules[number], failures))
    return tested


def run_splits(
    data: SubjectData, splits: Sequence[Split], on_job: Callable[[], object] = lambda: None, n_jobs: int = -1
) -> list[FoldResult]:
    """Fit the config's own decoder to each split. A member that fails is an error."""
    with workers(prepare_fitting(data, n_jobs), in_threads=True) as pool:
        tested = run_folds(data, [Fold(split, data.member_specs, data.rule) for split in splits], pool.map, on_job)
    if failures := [failure for one in tested for failure in one.failures.values()]:
        raise BciStreamError(failures[0])
    return tested


def cross_validate(
    data: SubjectData, splits: Sequence[Split], on_job: Callable[[], object] = lambda: None, n_jobs: int = -1
) -> dict[str, Outcome]:
    """Return each member's outcome by its name, and the config's fusion's as FUSED. No splits give none."""
    if not splits:
        return {}
    tested = run_splits(data, splits, on_job, n_jobs)
    groups = {name: [name] for name in tested[0].members} | {FUSED: list(tested[0].members)}
    return {key: outcome_of(tested, names, data.config.fusion) for key, names in groups.items()}
