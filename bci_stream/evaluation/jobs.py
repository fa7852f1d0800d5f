"""The benchmark's unit of work: one member, fitted to one split and run on its test trials."""

import threading
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.config import Config
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.evidence import Calibration
from bci_stream.evaluation.splits import Split
from bci_stream.evaluation.validation import HeldOut, hold_out, hold_out_adaptive
from bci_stream.files import replacing
from bci_stream.kernels.cache import source_fingerprint
from bci_stream.training.fitting import MemberFitter
from bci_stream.training.table import FrameTable


@dataclass(frozen=True)
class Job:
    key: str
    fitter_key: str
    """Shared by the jobs that differ only in their classifier."""
    table: FrameTable
    classifier: str
    split: Split
    config: Config


def jobs_for(part: FrameTable, classifiers: Iterable[str], split: Split, config: Config) -> Iterator[Job]:
    """`part` holds one feature set. What else is in the grid changes no key, so a wider grid resumes a narrower."""
    settings = config.model_dump(exclude={"features", "classifiers", "fusion", "bench", "protocol", "parameters"})
    data = joblib.hash((source_fingerprint(__name__), repr(settings), part, split))
    for classifier in classifiers:
        key = joblib.hash(repr((data, classifier, config.parameters.get(classifier))))
        yield Job(key, data + repr(config.parameters), part, classifier, split, config)


_latest = threading.local()


def _fitter(job: Job) -> MemberFitter:
    """Jobs that share a fitter follow each other, so each worker keeps its latest."""
    if getattr(_latest, "key", None) != job.fitter_key:
        _latest.fitter = MemberFitter(job.table, next(iter(job.table.columns)), job.split.train, job.config)
        _latest.key = job.fitter_key
    fitter: MemberFitter = _latest.fitter
    return fitter


def run_job(job: Job) -> tuple[str, HeldOut | str]:
    """The job's key, and its result or what went wrong."""
    try:
        with threadpool_limits(1):
            if ADAPTIVE in job.table.columns:
                return job.key, hold_out_adaptive(job.table, job.split, job.config)
            return job.key, hold_out(_fitter(job).fit(job.classifier), job.table, job.split, job.config)
    except Exception as error:  # A plug-in may raise anything, and must not take the other cells with it.
        return job.key, str(error) or type(error).__name__


class JobCache:
    """Finished jobs on disk, named by a hash of all that they depend on. Without the folder, nothing is kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with suppress(OSError):  # A worker on another machine may have no such place.
            folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> HeldOut | None:
        try:
            with np.load(self._folder / f"{key}.npz", allow_pickle=False) as stored:
                calibration = Calibration(*(stored[field.name][()] for field in fields(Calibration)))
                return HeldOut(calibration, stored["probabilities"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: HeldOut) -> None:
        if self._folder.is_dir():
            with replacing(self._folder / f"{key}.npz") as temporary:
                np.savez(temporary, probabilities=result.probabilities, **vars(result.calibration))
