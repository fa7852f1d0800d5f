"""Writing files so that a failure never leaves half of one."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_stream.errors import BciStreamError


def check_output(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or that would replace an input."""
    if path.is_dir():
        raise BciStreamError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise BciStreamError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise BciStreamError(f"{path} is an input of this command. Choose another name for the output.")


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
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
