"""Running a loop beside the main thread, so that its errors still reach the user."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol


class Stoppable(Protocol):
    stopping: threading.Event

    def run(self) -> None: ...


@contextmanager
def running(task: Stoppable) -> Iterator[Future[None]]:
    """Run the task during the block. On leaving, stop it, wait for it, and raise what it raised."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(task.run)
        try:
            yield future
        finally:
            task.stopping.set()
            future.result()  # If the block has failed too, this is the likely cause.
