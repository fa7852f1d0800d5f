"""Feature frames as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow
import pyarrow.csv
from joblib import Parallel, delayed

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.files import replacing


def write_features(
    path: Path, names: Sequence[str], blocks: Iterable[tuple[FloatArray, Float32Array]], n_threads: int
) -> None:
    """Write a row per frame of each block of (times, values). Threads share the spelling, which is most of the work."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *names])
    threads = Parallel(n_threads, require="sharedmem", return_as="generator", batch_size=1)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(header.getvalue().encode())
        file.writelines(threads(delayed(csv_rows)(times, values) for times, values in blocks))


def csv_rows(times: FloatArray, values: Float32Array) -> bytes:
    """Spell a line per frame: its time to the microsecond, and then the shortest digits that give back each value."""
    columns = [[f"{time:.6f}" for time in times.tolist()], *values.T]
    text = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pyarrow.table(columns, names=[""] * len(columns)), text, options)
    return text.getvalue()
