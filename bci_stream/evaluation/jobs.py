"""The benchmark's unit of work: one member, fitted to one split and run on its test trials."""

import threading
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import joblib
import numpy as np

from bci_stream.config import Config
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.registry import Recipe
from bci_stream.decoding.table import FrameTable, TrainingSet
from bci_stream.evaluation.splits import Split
from bci_stream.evaluation.validation import HeldOut, hold_out
from bci_stream.files import replacing
from bci_stream.kernels.cache import source_fingerprint
from bci_stream.workers import one_blas_thread

_CHOICES = {"features", "classifiers", "members", "fusion", "bench", "protocol", "parameters"}


@dataclass(frozen=True)
class Job:
    key: str
    training_key: str
    """Shared by the jobs that have the same training set."""
    recipe: Recipe
    training: TrainingSet
    split: Split


def jobs_for(part: FrameTable, members: Iterable[Recipe], split: Split, config: Config) -> Iterator[Job]:
    """`part` holds one feature set. What else is in the grid changes no key, so a wider grid resumes a narrower."""
    data = joblib.hash((source_fingerprint(__name__), repr(config.model_dump(exclude=_CHOICES)), part, split))
    for recipe in members:
        parameters = config.parameters.get(recipe.name.rpartition("/")[2])
        key = joblib.hash(repr((data, recipe, source_fingerprint(recipe.kind.__module__), parameters)))
        yield Job(key, data + repr(config.parameters), recipe, TrainingSet(part, split.train, config), split)


_latest = threading.local()


def run_job(job: Job) -> tuple[str, HeldOut | str]:
    """The job's key, and its result or what went wrong."""
    # Jobs that share a training set follow each other, so each worker keeps its latest, with what was prepared on it.
    if getattr(_latest, "key", None) != job.training_key:
        _latest.key, _latest.training = job.training_key, job.training
    try:
        with one_blas_thread():
            return job.key, hold_out(job.recipe, _latest.training, job.split)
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
            with suppress(OSError), replacing(self._folder / f"{key}.npz") as temporary:
                np.savez(temporary, probabilities=result.probabilities, **vars(result.calibration))
