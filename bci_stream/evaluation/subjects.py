"""A benchmark over subjects. With enough of them, each worker reads, extracts and fits a whole subject."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Literal, NamedTuple

from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.grid import SubjectResult, run_grid
from bci_stream.evaluation.splits import Scheme, make_splits
from bci_stream.evaluation.validation import JobCache
from bci_stream.recordings.recording import Recording
from bci_stream.training.subject_data import SubjectData
from bci_stream.workers import Mapper, Workers, one_blas_thread

log = logging.getLogger(__name__)

MOST_POOLED = 1000
"""A subject who is left out is decoded from about so many trials of the others, so that the cost stays linear."""
OnJob = Callable[[int], object]
"""After each finished job, this is told how many jobs the subject has."""


@dataclass(frozen=True)
class Benchmark:
    """Holds all that a worker needs. Paths are absolute, since it may run in another folder."""

    groups: Mapping[str, tuple[list[str], list[str]]]
    """Each subject's files and test files."""
    read: Callable[[str], Recording]
    local_files: list[Path]
    """What `read` needs to find."""
    config: Config
    scheme: Scheme | Literal["subjects"]
    cache: Path
    curve: bool

    def run(self, name: str, mapper: Mapper, on_job: OnJob) -> SubjectResult | str:
        """Return the subject's result, or why the subject is left out."""
        try:
            training, testing = ([self.read(file) for file in part] for part in self.groups[name])
            if self.scheme == "subjects":
                data = SubjectData(self._pool(name), self.config, training + testing)
                splits = make_splits(data, "test")[1]
                description = f"a decoder trained on {data.n_learned(splits[0].train)} trials of other subjects"
            else:
                data = SubjectData(training, self.config, testing)
                description, splits = make_splits(data, self.scheme)
        except BciStreamError as error:
            return str(error)
        own = [file for part in self.groups[name] for file in part]
        files = [""] * (len(data.runs) - len(own)) + own
        return run_grid(name, data, description, splits, self.curve, mapper, on_job, JobCache(self.cache), files)

    def _pool(self, name: str) -> list[Recording]:
        """Return recordings to train on: a file of each other subject in turn, from the next subject on."""
        names = list(self.groups)
        others = names[names.index(name) + 1 :] + names[: names.index(name)]
        turns = zip_longest(*(self.groups[other][0] + self.groups[other][1] for other in others))
        pool: list[Recording] = []
        for file in (file for turn in turns for file in turn if file):
            if sum(len(recording.cues) for recording in pool) >= MOST_POOLED:
                break
            try:
                pool.append(self.read(file))
            except BciStreamError:
                continue  # It is reported with its own subject.
        return pool


class _Finished(NamedTuple):
    name: str
    result: SubjectResult | str | None
    """The result, or why there is none. It is None if the worker cannot see the files."""
    messages: list[tuple[int, str]]
    """What was logged, with its level."""


class _Collector(logging.Handler):
    """Collects the messages of one thread, since a Dask worker may run several subjects at once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._thread = threading.get_ident()
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append((record.levelno, record.getMessage()))


def _run_on_worker(job: tuple[Benchmark, str]) -> _Finished:
    benchmark, name = job
    if not all(path.exists() for path in benchmark.local_files):
        return _Finished(name, None, [])
    collector = _Collector()
    logger = logging.getLogger("bci_stream")
    logger.addHandler(collector)
    logger.getChild("recordings").setLevel(logging.INFO)
    try:
        with one_blas_thread():
            return _Finished(name, benchmark.run(name, map, lambda _: None), collector.messages)
    finally:
        logger.removeHandler(collector)


def run_subjects(benchmark: Benchmark, workers: Workers, on_job: OnJob) -> Iterator[tuple[str, SubjectResult | str]]:
    """Yield the subjects' results in any order.

    With fewer subjects than workers, they are read here, and only the fits are shared out.
    """
    if benchmark.scheme == "subjects" and len(benchmark.groups) < 2:
        raise BciStreamError(
            "--split subjects needs two subjects or more, and these files are taken as one. "
            "Say what in a path names the subject, as in --subject 'sub-\\d+'."
        )
    left = list(benchmark.groups)
    if len(left) >= workers.size > 1:
        for name, result, messages in workers.map(_run_on_worker, [(benchmark, name) for name in left]):
            for level, message in messages:
                logging.getLogger("bci_stream.recordings").log(level, f"Subject {name}: {message}")
            if result is not None:
                left.remove(name)
                yield name, result
        if left:
            log.warning("Some workers cannot see the files, so those are read here. A shared folder would be faster.")
    for name in left:
        yield name, benchmark.run(name, workers.map, on_job)
