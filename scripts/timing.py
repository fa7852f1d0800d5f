"""Timing steps against each other, for the speed benchmarks."""

import time
from collections.abc import Callable

import numpy as np

from bci_stream.arrays import FloatArray

Step = Callable[[], object]


def side_by_side(steps: dict[str, Step], n_rounds: int = 6, seconds: float = 0.25) -> dict[str, FloatArray]:
    """Microseconds per call. The steps take turns, so that all meet the same machine."""
    times: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(n_rounds):
        for name, step in steps.items():
            step()
            start = time.perf_counter()
            end = start + seconds
            while start < end:
                step()
                now = time.perf_counter()
                times[name].append(now - start)
                start = now
    return {name: 1e6 * np.array(values) for name, values in times.items()}
