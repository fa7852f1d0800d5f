"""Working in parallel: `run_all` for a few seconds' work, and `workers` for long jobs, here or on a Dask cluster."""

import gc
import multiprocessing
import operator
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from bci_stream.errors import BciStreamError, missing_extra

Task = Callable[[], Any]
_inherited: list[Task] = []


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


def run_all(tasks: Sequence[Task], n_jobs: int, on_done: Callable[[], object] = lambda: None) -> list[Any]:
    """The tasks' results in order, the same on any number of cores. They must be picklable.

    Forked processes start at once, with all data and kernels. Where forking is not safe, threads do the work; they
    gain less, since small fits mostly hold Python's lock. BLAS gets one thread, or its rounding would vary.
    """
    n_cores, results = min(count_cores(n_jobs), len(tasks)), []
    with one_blas_thread():
        if n_cores > 1:
            spread = _in_processes if _can_fork() else _in_threads
            # If a worker is killed, as for lack of memory, what is left is done here.
            with suppress(BrokenProcessPool), spread(tasks, n_cores) as finished:
                for result in finished:
                    results.append(result)
                    on_done()
        for task in tasks[len(results) :]:
            results.append(task())
            on_done()
    return results


@contextmanager
def _in_threads(tasks: Sequence[Task], n_cores: int) -> Iterator[Iterator[Any]]:
    pool = ThreadPoolExecutor(n_cores)
    try:
        yield pool.map(operator.call, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _in_processes(tasks: Sequence[Task], n_cores: int) -> Iterator[Iterator[Any]]:
    pool = ProcessPoolExecutor(n_cores, multiprocessing.get_context("fork"), _inherit, (tasks,))
    # A worker must not collect this process's garbage: closing its copy of a window or a stream would crash it.
    gc.freeze()
    try:
        yield pool.map(_run_inherited, range(len(tasks)))
    finally:
        gc.unfreeze()
        pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    """Another thread may hold a lock, which would stay locked in the copy for ever."""
    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def _inherit(tasks: Sequence[Task]) -> None:
    _inherited[:] = tasks
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run_inherited(index: int) -> Any:
    return _inherited[index]()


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
def workers(n_jobs: int, scheduler: str | None = None) -> Iterator[Workers]:
    n_jobs = count_cores(n_jobs)
    if scheduler is None:
        with Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None, batch_size=1) as parallel:
            yield Workers(lambda function, jobs: parallel(delayed(function)(job) for job in jobs), n_jobs)
        return
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise missing_extra("--scheduler needs Dask", "cluster") from None
    try:
        client = Client(scheduler, timeout=10)
        client.wait_for_workers(1, timeout=30)
    except (OSError, ValueError) as error:
        raise BciStreamError(
            f"No Dask scheduler with a worker answers at {scheduler} ({type(error).__name__}). "
            "Start `dask scheduler` and `dask worker`, and give the scheduler's address."
        ) from None

    def on_cluster(function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        futures = (client.submit(function, job, pure=False) for job in jobs)
        running = as_completed(list(islice(futures, 2 * sum(client.nthreads().values()))))
        for future in running:
            yield future.result()
            running.update(list(islice(futures, 1)))

    with client:
        yield Workers(on_cluster, sum(client.nthreads().values()))
