"""Writing files so that a failure never leaves half of one."""

import csv
import logging
import math
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal, TextIO

from bci_stream.errors import BciStreamError

log = logging.getLogger(__name__)

_PAUSES = (0.01, 0.05, 0.2, 0)
_stand_ins: dict[Path, Path] = {}
"""The files that could not be replaced, each with the one that was written instead."""
_UNFINISHED = re.compile(r"\.(\d{1,9})\.part\.(.+)")
_DAY = 86_400


def check_place(path: Path) -> None:
    """Refuse a path at which no file can be."""
    if path.is_dir():
        raise BciStreamError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise BciStreamError(f"Cannot write {path}: there is no folder {path.parent}.")


def clear_leftovers(path: Path) -> None:
    """Remove what killed runs have left unfinished in the folder of `path`.

    Another machine may be at work in the same folder, so what is to become another file must also be a day old.
    """
    import psutil

    path = path.resolve()
    for leftover in path.parent.glob(".*.part.*"):
        if (match := _UNFINISHED.fullmatch(leftover.name)) and not psutil.pid_exists(int(match[1])):
            with suppress(OSError):
                if match[2] == path.name or leftover.stat().st_mtime < time.time() - _DAY:
                    _remove(leftover)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()


def unused_name(stem: Path, suffix: str = ".xdf") -> Path:
    """A name made of the stem and the time."""
    stamped = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path(f"{stamped}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds.

    Whether `path` may be replaced is for `overwriting` to say beforehand. If it is in use, the result gets another
    name, with a warning.
    """
    check_place(path)
    if path.exists() and not path.is_file():
        with _naming(path):
            yield path  # A device or a pipe, such as /dev/stdout, must not be replaced.
        return
    with unfinished(path) as temporary:
        yield temporary
        put_in_place({path: temporary})


def put_in_place(finished: Mapping[Path, Path]) -> None:
    """Give each place its finished file, once all of them are known to be whole."""
    for temporary in finished.values():
        _check_whole(temporary)
    for path, temporary in finished.items():
        _move(temporary, path.resolve())


@contextmanager
def unfinished(path: Path) -> Iterator[Path]:
    """Yield a name beside `path` for a file or a folder, which is removed again. Errors in writing it name `path`."""
    temporary = path.resolve().with_name(f".{os.getpid()}.part.{path.resolve().name}")
    try:
        with _naming(path):
            try:
                yield temporary
            except OSError as error:
                if error.errno is None:  # NumPy says only how many bytes were written.
                    _check_whole(temporary)
                raise
    finally:
        with suppress(OSError):
            _remove(temporary)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.filename and not _UNFINISHED.search(str(error.filename)):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def _check_whole(path: Path) -> None:
    """Some libraries do not notice that the disk has refused their last bytes. It then refuses one more as well."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with file.open("ab", buffering=0) as end:
            size = end.tell()
            end.write(b"\0")
            end.truncate(size)
            os.fsync(end.fileno())


def _move(temporary: Path, path: Path) -> None:
    """Windows refuses to replace a file that is open: briefly for a virus scanner, or for hours for Excel."""
    for pause in _PAUSES:
        try:
            temporary.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            _stand_ins.pop(path, None)
            return
    try:
        temporary.replace(_stand_ins.get(path) or _stand_in(path))
    except PermissionError:
        temporary.replace(_stand_in(path))


def _stand_in(path: Path) -> Path:
    _stand_ins[path.resolve()] = other = unused_name(path.with_suffix(""), path.suffix)
    log.warning(f"{path} is in use by another program, or protected. The new file is {other.name}, beside it.")
    return other


def written_as(path: Path) -> Path:
    """Where what was last written to `path` has gone."""
    return path.with_name(other.name) if (other := _stand_ins.get(path.resolve())) else path


@contextmanager
def open_in_place(path: Path) -> Iterator[TextIO]:
    """Open a file for rows that a crash must not take with it. One that is in use, as by another run, is left alone."""
    from filelock import FileLock

    with ExitStack() as stack:
        _stand_ins.pop(path.resolve(), None)
        try:
            if path.is_file() or not path.exists():  # A device or a pipe, such as /dev/stdout, needs no lock.
                lock = path.resolve().with_name(f".{path.resolve().name}.lock")
                with suppress(NotImplementedError):  # Some network drives have no locks.
                    stack.enter_context(FileLock(lock, timeout=0, thread_local=False))
                if sys.platform != "win32":  # On Windows, releasing the lock removes its file.
                    stack.callback(lock.unlink, missing_ok=True)
            file = open_text(path, "w")
        except (PermissionError, TimeoutError):
            file = open_text(_stand_in(path), "x")
        yield stack.enter_context(file)


def open_text(path: Path, mode: Literal["w", "a", "x"]) -> TextIO:
    """A file's name, which tables repeat, may hold bytes that are no text."""
    return path.open(mode, encoding="utf-8", errors="replace", newline="")


def plain_cell(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula, so that it stays text in a CSV file."""
    is_formula = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not re.fullmatch(r"[+-]\d+(\.\d+)?", text)
    return f"'{text}" if is_formula else text


def write_csv(path: Path, rows: Iterable[Mapping[str, object]], columns: Iterable[str] = ()) -> None:
    """The first row's keys are the header, or `columns` if there is no row. NaN is an empty cell."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        return plain_cell(value) if isinstance(value, str) else value

    with replacing(path) as temporary, open_text(temporary, "w") as file:
        writer = None
        for row in rows:
            if writer is None:
                writer = csv.DictWriter(file, list(row), lineterminator="\n")
                writer.writeheader()
            writer.writerow({key: cell(value) for key, value in row.items()})
        if writer is None and columns:
            csv.writer(file, lineterminator="\n").writerow(columns)
