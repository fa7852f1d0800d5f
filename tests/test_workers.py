import gc
import os
import subprocess
import sys
from functools import partial

import pytest

from bci_stream import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    monkeypatch.setattr(workers, "_can_fork", lambda: True)


def test_the_work_of_a_killed_worker_is_done_here():
    here = os.getpid()

    def square(number):
        if number == 2 and os.getpid() != here:
            os._exit(1)
        return number**2

    assert workers.run_all([partial(square, number) for number in range(5)], 2) == [0, 1, 4, 9, 16]


def test_workers_leave_the_garbage_of_this_process_alone(tmp_path):
    class Stream:
        def __del__(self):
            (tmp_path / str(os.getpid())).touch()

    gc.collect()
    circle = Stream()
    circle.itself = circle
    del circle
    assert os.getpid() not in workers.run_all([lambda: (gc.collect(), os.getpid())[1]] * 2, 2)
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == [str(os.getpid())]


def test_a_library_that_is_imported_later_gets_one_thread_too():
    program = """
from threadpoolctl import threadpool_info, threadpool_limits
from bci_stream.workers import one_blas_thread
with one_blas_thread():
    n_early = len(threadpool_info())
import scipy.linalg
threadpool_limits(2)
with one_blas_thread():
    assert len(threadpool_info()) > n_early
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
assert {pool["num_threads"] for pool in threadpool_info()} == {2}
"""
    subprocess.run([sys.executable, "-c", program], check=True)
