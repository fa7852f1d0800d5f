"""Writing files so that a failure never leaves half of one."""

import csv
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from bci_stream.errors import BciStreamError

_RECORDING_SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".xdf", ".vhdr", ".vmrk", ".eeg", ".set", ".fdt", ".mat")


def check_output(path: Path, inputs: Iterable[str | Path] = (), only_new: bool = False) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input or a recording."""
    if path.is_dir():
        raise BciStreamError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise BciStreamError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise BciStreamError(f"{path} is an input of this command. Choose another name for the output.")
    if path.exists() and (only_new or path.suffix.lower() in _RECORDING_SUFFIXES):
        raise BciStreamError(f"{path} exists, and a recording is never overwritten. Choose another name.")


def unused_name(stem: Path, suffix: str = ".xdf") -> Path:
    """A name made of the stem and the time."""
    stamped = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path(f"{stamped}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    path = Path(path)
    check_output(path)
    if path.exists() and not path.is_file():
        yield path  # A device or a pipe, such as /dev/stdout, must not be replaced.
        return
    path = path.resolve()
    temporary = path.with_name(f".{os.getpid()}.part.{path.name}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def plain_cell(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula, so that it stays text in a CSV file."""
    is_formula = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not re.fullmatch(r"[+-]\d+(\.\d+)?", text)
    return f"'{text}" if is_formula else text


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """The first row's keys are the header. NaN is an empty cell."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        return plain_cell(value) if isinstance(value, str) else value

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = None
        for row in rows:
            if writer is None:
                writer = csv.DictWriter(file, list(row), lineterminator="\n")
                writer.writeheader()
            writer.writerow({key: cell(value) for key, value in row.items()})
