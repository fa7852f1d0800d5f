"""Where compiled kernels are kept.

numba notices a change to a kernel's own file only, although helpers and constants from other files are compiled
into it. So a module's kernels get a folder that is named by a hash of its source and of all of ours that it imports.
"""

import ast
import hashlib
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import platformdirs

_INSTALLATION = Path(__file__).resolve().parents[2]
_PACKAGES = ("bci_stream", "classifiers")
# A module's folder and a kernel's file in it, together. On Windows a whole path may have 259 characters.
_LONGEST_NAME = 135


@cache
def cache_folder() -> Path | None:
    """The first folder in which a file with the longest of our names can be made, or None."""
    for folder in _candidates():
        # Not by tempfile, which on Windows answers "access denied" by trying two billion other names.
        probe = folder / secrets.token_hex(8).ljust(_LONGEST_NAME, "x")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe.open("xb").close()
            probe.unlink()
            return folder
    return None


def _candidates() -> Iterator[Path]:
    installation = hashlib.sha256(bytes(_INSTALLATION)).hexdigest()[:12]
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "bci-stream", installation)
    yield Path(__file__).with_name("__pycache__")
    if (users := platformdirs.user_cache_path("bci-stream", appauthor=False)).is_absolute():
        yield users / installation
    if (private := _private_temporary_folder()) is not None:
        yield private / installation


def _private_temporary_folder() -> Path | None:
    """Whoever can write to the cache can run code as us, so a folder that others made or may enter is no use."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"bci-stream-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None


@cache
def module_folder(module: str) -> Path | None:
    """The folder for today's source of one of our modules. Those for other versions of it are removed."""
    root = cache_folder()
    if root is None or _source_of(module) is None:
        return None
    folder = root / f"{module}-{source_fingerprint(module)}"
    for other in root.glob(f"{module}-*"):
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
    return folder


def source_fingerprint(module: str) -> str:
    """A hash of one of our modules, and of all of ours that it imports."""
    found = set(filter(None, [_source_of(module)]))
    waiting = list(found)
    while waiting:
        new = _imported_by(waiting.pop()) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"\0".join(map(_content, sorted(found)))).hexdigest()[:16]


@cache
def _content(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _imported_by(source: Path) -> frozenset[Path]:
    """Our files that this one imports at its top level, which is where a kernel's names come from."""
    modules = []
    for statement in ast.parse(_content(source)).body:
        if isinstance(statement, ast.Import):
            modules += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            modules += [statement.module, *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    return frozenset(filter(None, map(_source_of, modules)))


@cache
def _source_of(module: str) -> Path | None:
    parts = module.split(".")
    if parts[0] not in _PACKAGES:
        return None
    stem = _INSTALLATION.joinpath(*parts)
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)
