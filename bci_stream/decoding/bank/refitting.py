"""Fitting a stored classifier again, under a scikit-learn that may have lost its parameters or its class.

A stranger's classifiers are fitted in a process of their own, since a file can ask for any amount of work.
"""

import inspect
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import psutil
from joblib import parallel_config

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from bci_stream.errors import BciStreamError
from bci_stream.workers import one_blas_thread, start_module
from classifiers.base import Classifier
from classifiers.registry import BUILT_IN, is_third_party

MAX_SECONDS = 30.0
_MAX_BYTES = 4 * 2**30


class StandIn:
    """Shrinkage LDA in the place of a classifier that is gone, with scores of the size that those had."""

    def __init__(self, discriminant: Classifier, probes: FloatArray, scores: FloatArray) -> None:
        self.discriminant = discriminant
        own = discriminant.class_scores(probes)
        own = own - own.mean(axis=1, keepdims=True)
        self.factor = float(np.linalg.norm(scores) / max(float(np.linalg.norm(own)), 1e-30))

    def decision_function(self, features: FloatArray) -> FloatArray:
        return self.factor * self.discriminant.class_scores(features)


def refit(name: str, config: Config, examples: Examples, probes: FloatArray, scores: FloatArray) -> Any:
    """The classifier, fitted to its stored rows. `scores` are those that it gave to the `probes` when it was saved.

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
    """`refit` with each job's arguments. Only the two processes write the pickles that pass between them."""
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
    """In a virtual environment on Windows, python.exe only starts the real one."""
    with suppress(psutil.Error):
        if process.poll() is None:
            return [*(parent := psutil.Process(process.pid)).children(recursive=True), parent]
    return []


def _watch(process: subprocess.Popen[bytes]) -> None:
    """Return when it ends or passes a limit. Only Linux would hold it to the limit on memory by itself."""
    deadline, n_bytes = time.monotonic() + MAX_SECONDS, 0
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
