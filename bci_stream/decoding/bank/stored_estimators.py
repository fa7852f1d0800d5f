"""Getting a model file's estimators back: as they were stored where that is safe, or else by fitting them again.

Compiled code must never see a stranger's arrays unchecked. Those of the built-in classifiers are checked when their
scorers are made. Those of other classifiers cannot be, so they are loaded only from a trusted file. A stranger's
classifiers are fitted in a process of their own, since a file can ask for any amount of work.
"""

import inspect
import logging
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from io import BytesIO
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import psutil
from joblib import parallel_config

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from bci_stream.decoding.bank.scorers import scores_of
from bci_stream.decoding.stored import check_unpacked_size
from bci_stream.errors import BciStreamError
from bci_stream.workers import one_blas_thread, start_module
from classifiers.base import Classifier
from classifiers.registry import BUILT_IN, is_third_party, make_classifier

log = logging.getLogger(__name__)

MAX_SECONDS = 30.0
_MAX_BYTES = 4 * 2**30
CHECKED_ROWS = 16  # An estimator is checked on so many of its training rows,
_N_MIXTURES = 112  # and on so many points between them.


class StandIn:
    """Puts shrinkage LDA in the place of a classifier that is gone, with scores of the same size."""

    def __init__(self, discriminant: Classifier, probes: FloatArray, scores: FloatArray) -> None:
        self.discriminant = discriminant
        own = discriminant.class_scores(probes)
        own = own - own.mean(axis=1, keepdims=True)
        self.factor = float(np.linalg.norm(scores) / max(float(np.linalg.norm(own)), 1e-30))

    def decision_function(self, features: FloatArray) -> FloatArray:
        return self.factor * self.discriminant.class_scores(features)


def refit(name: str, config: Config, examples: Examples, probes: FloatArray, scores: FloatArray) -> Any:
    """Return the classifier, fitted to its stored rows.

    `scores` are those that it gave to the `probes` when it was saved.

    A third party's package can be installed again, and so gets no stand-in.
    """
    if name in BUILT_IN or is_third_party(name):
        return fit_estimator(name, config, examples)
    try:
        known = inspect.signature(resolve_name(name)).parameters
        parameters = {key: value for key, value in config.parameters.get(name, {}).items() if key in known}
        return fit_estimator(name, config.model_copy(update={"parameters": {name: parameters}}), examples)
    except (ImportError, AttributeError, TypeError, ValueError):
        return StandIn(fit_estimator("slda", config.model_copy(update={"parameters": {}}), examples), probes, scores)


def fit_within_limits(jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call `refit` with each job's arguments in another process.

    Only the two processes write the pickles that pass between them.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps(jobs))
        with start_module(__name__, str(exchange)) as process:
            try:
                _watch(process)
            finally:
                for member in _family(process):
                    with suppress(psutil.Error):
                        member.kill()
        if process.returncode:
            raise BciStreamError(
                f"Its classifiers have to be fitted again, and that takes more than {MAX_SECONDS:g} s or "
                f"{_MAX_BYTES // 2**30} GB. If you trust the file, lift the limit with --trust "
                "(in Python, trust=True)."
            )
        result: list[Any] | BciStreamError = pickle.loads(exchange.read_bytes())
    if isinstance(result, BciStreamError):
        raise result
    return result


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    """Return the process with its children.

    In a virtual environment on Windows, python.exe only starts the real one.
    """
    with suppress(psutil.Error):
        if process.poll() is None:
            return [*(parent := psutil.Process(process.pid)).children(recursive=True), parent]
    return []


def _watch(process: subprocess.Popen[bytes]) -> None:
    """Return when it ends or passes a limit. Only Linux would hold it to the limit on memory by itself."""
    deadline = time.monotonic() + MAX_SECONDS
    n_bytes = 0
    while process.poll() is None and time.monotonic() < deadline and n_bytes <= _MAX_BYTES:
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
        with suppress(psutil.Error):
            n_bytes = sum(member.memory_info().rss for member in _family(process))


def _serve(exchange: Path) -> None:
    if sys.platform != "win32":
        import resource

        # The limit on processor time also ends this process if its parent has been killed.
        for limit, most in ((resource.RLIMIT_DATA, _MAX_BYTES), (resource.RLIMIT_CPU, round(2 * MAX_SECONDS))):
            with suppress(ValueError, OSError):
                resource.setrlimit(limit, (most, most))
    result: list[Any] | BciStreamError
    try:
        with one_blas_thread(), parallel_config(backend="sequential"):
            result = [refit(*job) for job in pickle.loads(exchange.read_bytes())]
    except BciStreamError as error:
        result = error
    exchange.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    # A stand-in that is pickled here must name this module, and not __main__.
    import_module(__spec__.name)._serve(Path(sys.argv[1]))


@dataclass(frozen=True)
class StoredEstimator:
    member: str
    classifier: str
    dumped: bytes
    examples: Examples
    check: FloatArray
    """The `check_scores` that it gave when it was saved. Until version 4, these were of training rows alone."""

    @property
    def probes(self) -> FloatArray:
        return _probes(self.examples)[: len(self.check)]

    def is_matched_by(self, estimator: Any) -> bool:
        scores = scores_of(estimator, self.probes, self.check.shape[1])
        return scores.shape == self.check.shape and np.allclose(scores, self.check, rtol=1e-4, atol=1e-6)


def _probes(examples: Examples) -> FloatArray:
    """Return some training rows, and points between distant rows.

    Any forest gets its own rows right, however it was grown.
    """
    rows = examples.features
    first = np.arange(_N_MIXTURES) * len(rows) // _N_MIXTURES
    second = (3 * first + len(rows) // 2) % len(rows)
    return np.concatenate([rows[:CHECKED_ROWS], 0.6 * rows[first] + 0.4 * rows[second]])


def check_scores(estimator: Any, examples: Examples, n_classes: int) -> FloatArray:
    return scores_of(estimator, _probes(examples), n_classes)


def restore_estimators(
    stored: Sequence[StoredEstimator], config: Config, trust: bool, is_same_library: bool
) -> list[Any]:
    estimators = [_loaded(one, trust) for one in stored]
    lacking = {index: stored[index] for index, estimator in enumerate(estimators) if estimator is None}
    jobs = [(one.classifier, config, one.examples, one.probes, one.check) for one in lacking.values()]
    refitted = [refit(*job) for job in jobs] if trust or not jobs else fit_within_limits(jobs)
    for (index, one), estimator in zip(lacking.items(), refitted, strict=True):
        estimators[index] = estimator
        if doubt := _doubt(one, estimator, is_same_library):
            log.warning(f"{one.member} {doubt} The model's decisions may differ from before, so train it again.")
    return estimators


def _doubt(stored: StoredEstimator, estimator: Any, is_same_library: bool) -> str:
    if isinstance(estimator, StandIn):
        return "cannot be fitted by this scikit-learn, so a linear discriminant on its stored rows takes its place."
    if not stored.is_matched_by(estimator):
        return "was fitted again to its stored rows, and its scores differ from before."
    if len(stored.check) <= CHECKED_ROWS and not is_same_library and stored.classifier not in BUILT_IN:
        return "was fitted again by another scikit-learn, and the file is too old to show whether that changed it."
    return ""


def _loaded(stored: StoredEstimator, trust: bool) -> Any:
    """Return the stored estimator, or None if it has to be fitted again."""
    from skops import io as skops

    name = stored.classifier
    if not trust and name not in BUILT_IN:
        return None
    kind = type(make_classifier(name)) if name in BUILT_IN else None
    try:
        with zipfile.ZipFile(BytesIO(stored.dumped)) as inner:
            check_unpacked_size(inner)
        own = [f"{kind.__module__}.{kind.__name__}"] if kind else []
        trusted = skops.get_untrusted_types(data=stored.dumped) if trust else own
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator = skops.loads(stored.dumped, trusted=trusted)
            if (trust or type(estimator) is kind) and stored.is_matched_by(estimator):
                return estimator
    except Exception as error:  # A later scikit-learn can fail on an old estimator in any way.
        log.info(f"The stored estimator of {stored.member} does not load ({error}).")
    return None
