"""Feature frames as CSV. Python's own formatting would take far longer than the features do."""

import csv
import io
import math
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.files import replacing
from bci_stream.kernels import allocating_kernel, inline

Text = NDArray[np.uint8]
_POWERS = 10.0 ** np.arange(-60, 61)
_ZERO, _POINT, _MINUS, _COMMA, _NEWLINE, _E = b"0.-,\ne"
# Nine significant digits bring back every float32 exactly.
_DIGITS = 9


def write_features(
    path: Path, names: Sequence[str], blocks: Iterable[tuple[FloatArray, Float32Array]], n_threads: int
) -> None:
    """A row per frame of each block of (times, values). Spelling numbers is most of the work, so threads share it."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *names])
    pending: deque[Future[Text]] = deque()
    with replacing(path) as temporary, temporary.open("wb") as file, ThreadPoolExecutor(n_threads) as pool:
        file.write(header.getvalue().encode())
        for times, values in blocks:
            pending.append(pool.submit(csv_rows, times, values))
            if len(pending) > n_threads:
                file.write(pending.popleft().result().data)
        file.writelines(future.result().data for future in pending)


@allocating_kernel
def csv_rows(times: FloatArray, values: Float32Array) -> Text:
    """A line per row: its time to the microsecond, then its finite values."""
    text = np.empty(len(values) * (24 + 17 * values.shape[1]), np.uint8)
    end = 0
    for row in range(len(values)):
        end = _spell(text, end, round(times[row] * 1e6), 6)
        for column in range(values.shape[1]):
            value = np.float64(values[row, column])
            text[end], text[end + 1] = _COMMA, _MINUS
            end += 2 if value < 0 else 1
            exponent = math.floor(math.log10(abs(value))) if 0 < abs(value) < np.inf else 0
            digits = round(abs(value) * _POWERS[60 + _DIGITS - 1 - exponent])
            if -4 <= exponent < _DIGITS - 1:
                end = _spell(text, end, digits, _DIGITS - 1 - exponent)
            else:
                end = _spell(text, end, digits, _DIGITS - 1)
                text[end], text[end + 1] = _E, _MINUS
                end = _spell(text, end + 1 + (exponent < 0), abs(exponent), 0)
        text[end] = _NEWLINE
        end += 1
    return text[:end]


@inline
def _spell(text: Text, start: int, number: int, decimals: int) -> int:
    """Write number / 10**decimals, and return where it ends."""
    n_digits = decimals + 1
    while number >= _POWERS[60 + n_digits]:
        n_digits += 1
    end = position = start + n_digits + (decimals > 0)
    rest = np.uint64(number)
    for place in range(n_digits):
        if place == decimals > 0:
            position -= 1
            text[position] = _POINT
        position -= 1
        text[position] = _ZERO + rest % np.uint64(10)
        rest //= np.uint64(10)
    return end
