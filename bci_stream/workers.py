"""Running jobs here, on joblib's processes, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from joblib import Parallel, delayed

from bci_stream.cores import count_cores
from bci_stream.errors import BciStreamError, missing_extra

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
