"""Using all of this machine's cores for a few seconds' work, where starting fresh processes would take too long."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits

from bci_stream.errors import BciStreamError

Task = Callable[[], Any]
_inherited: list[Task] = []


def count_cores(n_jobs: int) -> int:
    if n_jobs == 0:
        raise BciStreamError("--jobs takes a number of cores, or -1 for all of them.")
    return int(effective_n_jobs(n_jobs))


def run_all(tasks: Sequence[Task], n_jobs: int, on_done: Callable[[], object] = lambda: None) -> list[Any]:
    """The tasks' results in order, the same on any number of cores. They must be picklable.

    Forked processes start at once, with all data and kernels. Where forking is not safe, threads do the work; they
    gain less, since small fits mostly hold Python's lock. BLAS gets one thread, or its rounding would vary.
    """
    n_cores, results = min(count_cores(n_jobs), len(tasks)), []
    pool: Executor
    if n_cores > 1 and _can_fork():
        pool = ProcessPoolExecutor(n_cores, multiprocessing.get_context("fork"), _inherit, (tasks,))
        run = _run_inherited
    else:
        pool = ThreadPoolExecutor(max(n_cores, 1))
        run = lambda index: tasks[index]()  # noqa: E731
    with threadpool_limits(1):
        try:
            for result in (pool.map if n_cores > 1 else map)(run, range(len(tasks))):
                results.append(result)
                on_done()
        except BrokenProcessPool:
            raise BciStreamError("A worker was killed, perhaps for lack of memory. Try --jobs 1.") from None
        finally:
            pool.shutdown(cancel_futures=True)
    return results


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
