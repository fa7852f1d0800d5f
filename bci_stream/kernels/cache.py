"""Where compiled kernels are kept.

numba notices a change to a kernel's own file only, although helpers and constants from other files are compiled
into it. So a module's kernels get a folder that is named by a hash of its source and of all of ours that it imports.
"""

import hashlib
import re
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import platformdirs

_INSTALLATION = Path(__file__).resolve().parents[2]
_PACKAGES = ("bci_stream", "classifiers")
# Parsing each file in full would take a twentieth of a command's start.
_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def cache_folder() -> Path | None:
    """Return this installation's folder in NUMBA_CACHE_DIR or the user's cache, or None if it cannot be made."""
    root = (
        Path(numba.config.CACHE_DIR, "bci-stream")
        if numba.config.CACHE_DIR
        else platformdirs.user_cache_path("bci-stream", appauthor=False)
    )
    folder = root / hashlib.sha256(bytes(_INSTALLATION)).hexdigest()[:12]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    return None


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
    for module, names in _IMPORT.findall(_content(source).decode()):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    return frozenset(filter(None, map(_source_of, modules)))


@cache
def _source_of(module: str) -> Path | None:
    parts = module.split(".")
    if parts[0] not in _PACKAGES:
        return None
    stem = _INSTALLATION.joinpath(*parts)
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)
