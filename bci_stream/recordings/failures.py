"""Turning whatever a parser raises on a bad file into a message that names the file."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bci_stream.errors import BciStreamError, missing_extra

# As Python and MNE put it.
_MISSING_PACKAGE = re.compile(r"(?:No module named '|import of |the module )(\w+)")


class UnreadableError(BciStreamError):
    """Its message already names the file."""


@contextmanager
def reading(source: str | Path, folder_suffixes: Sequence[str] = ()) -> Iterator[None]:
    """Libraries signal a damaged file with all kinds of exceptions, so this catches them all."""
    if isinstance(source, Path) and not (source.suffix.lower() in folder_suffixes and source.is_dir()):
        if not source.is_file():
            raise UnreadableError(
                f"{source} is a folder, not a file." if source.is_dir() else f"There is no file {source}."
            )
        if not source.stat().st_size:
            raise UnreadableError(f"{source} is empty.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except UnreadableError:
        raise
    except BciStreamError as error:
        raise UnreadableError(f"{source}: {error}") from error
    except OSError as error:
        if error.strerror is None:
            raise _damaged(source, error) from error
        raise UnreadableError(f"{source}: cannot read {error.filename or 'it'} ({error.strerror}).") from error
    except MemoryError as error:
        raise UnreadableError(f"{source} does not fit into memory, or its header is damaged.") from error
    except Exception as error:
        if isinstance(error, ImportError | RuntimeError) and (package := _MISSING_PACKAGE.search(str(error))):
            raise UnreadableError(missing_extra(f"{source} needs the package {package[1]}", "formats")) from error
        raise _damaged(source, error) from error


def _damaged(source: str | Path, error: Exception) -> UnreadableError:
    cause = " ".join(str(error).split())[:200] or type(error).__name__
    return UnreadableError(f"{source} is damaged, cut short, or not the format that its name says ({cause}).")
