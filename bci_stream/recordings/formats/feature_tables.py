"""Writing a table of features as CSV or Parquet, a block of rows at a time."""

import csv
import io
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow
import pyarrow.csv

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.files import plain_cell, replacing
from bci_stream.overwriting import PARQUET_FEATURES, features_kind


class RowKey(NamedTuple):
    """Says where a row comes from. Between trials, the last two are None."""

    file: str
    subject: str
    trial: int | None = None
    label: str | None = None


class Rows(NamedTuple):
    """Holds rows of features, in which NaN marks what is missing. A table has keys, or times, or both."""

    keys: Sequence[RowKey] | None
    times: FloatArray | None
    values: Float32Array


def write_features(path: Path, header: Sequence[str], blocks: Iterable[Rows], n_threads: int) -> None:
    """Write the table, in the format that the path's ending names."""
    with replacing(path) as temporary:
        if features_kind(path) is PARQUET_FEATURES:
            _write_parquet(temporary, header, blocks)
        else:
            _write_csv(temporary, header, blocks, n_threads)


def _write_csv(path: Path, header: Sequence[str], blocks: Iterable[Rows], n_threads: int) -> None:
    """Threads share the spelling, which is most of the work. Only a few blocks wait at a time, which bounds memory."""
    waiting: deque[Future[bytes]] = deque()
    with path.open("wb") as file, ThreadPoolExecutor(n_threads) as threads:
        file.write(_spelled(tuple(header)) + b"\n")
        for block in blocks:
            waiting.append(threads.submit(csv_rows, block))
            if len(waiting) > n_threads:
                file.write(waiting.popleft().result())
        file.writelines(text.result() for text in waiting)


@lru_cache(maxsize=8)
def _spelled(cells: tuple[str | int | None, ...]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(plain_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n").encode(errors="replace")


def csv_rows(rows: Rows) -> bytes:
    """Spell a line per row: its key, its time to the microsecond, and the shortest digits that give back each value."""
    times = [] if rows.times is None else [[f"{time:.6f}" for time in rows.times.tolist()]]
    columns = [*times, *rows.values.T]
    text = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pyarrow.table(columns, names=[""] * len(columns)), text, options)
    if rows.keys is None:
        return text.getvalue()
    text.seek(0)
    return b"".join(_spelled(key) + b"," + line for key, line in zip(rows.keys, text, strict=True))


def _write_parquet(path: Path, header: Sequence[str], blocks: Iterable[Rows]) -> None:
    import pyarrow.parquet

    types = {"file": "string", "subject": "string", "trial": "int64", "label": "string", "time": "float64"}
    schema = pyarrow.schema([(name, types.get(name, "float32")) for name in header])
    options = {"use_dictionary": RowKey._fields, "write_statistics": False, "store_schema": False}
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema, **options) as writer:
        writer.add_key_value_metadata({"content": PARQUET_FEATURES.mark})
        for keys, times, values in blocks:
            columns = [*zip(*keys or (), strict=True), *([] if times is None else [times]), *values.T]
            typed = zip(columns, schema.types, strict=True)
            writer.write(pyarrow.table([pyarrow.array(*pair, from_pandas=True) for pair in typed], schema=schema))
