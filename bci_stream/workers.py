"""Working in parallel: in threads, in processes, or on a Dask cluster."""

import os
import subprocess
import sys
from asyncio import CancelledError
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from threadpoolctl import ThreadpoolController

from bci_stream.errors import BciStreamError, missing_extra


def count_cores(n_jobs: int) -> int:
    if n_jobs == 0:
        raise BciStreamError("--jobs takes a number of cores, or -1 for all of them.")
    return int(effective_n_jobs(n_jobs))


def one_blas_thread() -> AbstractContextManager[object]:
    """Within it, the numerical libraries start no threads of their own."""
    limit: AbstractContextManager[object] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Searching the loaded libraries takes longer than a small fit, and only an import brings a new one."""
    return ThreadpoolController()


def start_module(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Run one of our modules in a silent process that imports from where this one does."""
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment)


Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, but results come in any order. Jobs are drawn only as workers need them."""


class Workers(NamedTuple):
    map: Mapper
    size: int


@contextmanager
def workers(n_jobs: int, scheduler: str | None = None, in_threads: bool = False) -> Iterator[Workers]:
    """Provide processes here, or a Dask cluster. Threads start at once, and so suit a few seconds' work."""
    size = count_cores(n_jobs)
    with ExitStack() as stack:
        backend = "threading" if in_threads else "loky"
        if scheduler is not None:
            size = stack.enter_context(_dask_cluster(scheduler))
            backend = "dask"
        with parallel_config(backend):
            parallel = Parallel(size, return_as="generator_unordered", max_nbytes=None, batch_size=1)
        stack.enter_context(parallel)
        yield Workers(lambda function, jobs: parallel(delayed(function)(job) for job in jobs), size)


@contextmanager
def _dask_cluster(scheduler: str) -> Iterator[int]:
    """Give the number of its threads. Jobs wait for a worker that has gone, but a lost scheduler ends the work."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise missing_extra("--scheduler needs Dask", "cluster") from None
    try:
        client = Client(scheduler, timeout=10)
        client.wait_for_workers(1, timeout=30)
        size = sum(client.nthreads().values())
    except (OSError, ValueError) as error:
        raise BciStreamError(
            f"No Dask scheduler with a worker answers at {scheduler} ({type(error).__name__}). "
            "Start `dask scheduler` and `dask worker`, and give the scheduler's address."
        ) from None
    with client:
        try:
            yield max(size, 2)  # With a size of 1, joblib would do the work here.
        except (Exception, CancelledError) as error:
            if client.status == "running" and not isinstance(error, CancelledError | KilledWorker | CommClosedError):
                raise
            raise BciStreamError(
                f"The Dask cluster at {scheduler} was lost ({type(error).__name__}). The finished fits are kept: "
                "start it again, and repeat this command."
            ) from None
