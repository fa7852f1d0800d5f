import gc
import os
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
