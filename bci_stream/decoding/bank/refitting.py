"""Fitting a stranger's classifiers in a process of their own, since a file can ask for any amount of work."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from joblib import parallel_config
from threadpoolctl import threadpool_limits

from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from bci_stream.errors import BciStreamError
from bci_stream.workers import start_module

MAX_SECONDS = 30.0
_MAX_BYTES = 4 * 2**30


def fit_within_limits(jobs: Sequence[tuple[str, Config, Examples]]) -> list[Any]:
    """`fit_estimator` of each job. Only the two processes write the pickles that pass between them."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps(jobs))
        with start_module(__name__, str(exchange)) as process:
            try:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(MAX_SECONDS)
            finally:
                process.kill()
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


def _serve(exchange: Path) -> None:
    if sys.platform != "win32":
        import resource

        # The limit on processor time also ends this process if its parent has been killed.
        for limit, most in ((resource.RLIMIT_DATA, _MAX_BYTES), (resource.RLIMIT_CPU, round(2 * MAX_SECONDS))):
            with suppress(ValueError, OSError):
                resource.setrlimit(limit, (most, most))
    result: list[Any] | BciStreamError
    try:
        with threadpool_limits(1), parallel_config(backend="sequential"):
            result = [fit_estimator(*job) for job in pickle.loads(exchange.read_bytes())]
    except BciStreamError as error:
        result = error
    exchange.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
