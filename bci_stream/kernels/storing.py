"""numba's cache, made so that no fault of the disk can stop a run, and telling the user when kernels are compiled."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from numba.core import caching, event, serialize, sigutils

from bci_stream.kernels.cache import cache_folder, module_folder

log = logging.getLogger(__name__)


def cache_on_disk(dispatcher: Any) -> Any:
    """Where no folder can be written to, the kernel is compiled anew in each run."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


class _Locator:
    """numba's own add a long folder name, and test it in a way that never ends on Windows if access is denied."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._folder = module_folder(function.__module__)
        self._line = function.__code__.co_firstlineno
        self._py_file = file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self | None:
        return cls(function, file) if module_folder(function.__module__) else None

    def ensure_cache_path(self) -> None:
        assert self._folder is not None
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> None:
        """The folder's name is one."""

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Checked(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process, so it is stored with a checksum."""

    _locator_classes = (_Locator,)

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, content = stored
        is_whole = hashlib.sha256(content).digest() == checksum
        return super().rebuild(context, pickle.loads(content)) if is_whole else None


class _Cache(caching.FunctionCache):
    """A damaged pickle may raise anything."""

    _impl_class = _Checked

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            compiled = super().load_overload(signature, context)
            # Two processes that compile for different types at once may choose the same file.
            if compiled is not None and compiled.signature.args == tuple(sigutils.normalize_signature(signature)[0]):
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(Exception):
                self.flush()
                super().save_overload(signature, compiled)


class _Progress(event.Listener):
    """Logs each module whose kernels are compiled. numba holds a lock while it compiles, so calls do not interleave."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self._depth = 0

    def on_start(self, compilation: Any) -> None:
        self._depth += 1  # A kernel's helpers are compiled within its own compilation.
        module = compilation.data["dispatcher"].py_func.__module__
        if self._depth > 1 or not module.startswith("bci_stream.") or module in self._shown:
            return
        if not self._shown and cache_folder():
            log.info("Compiling for this machine. That is done once, and takes up to half a minute.")
        elif not self._shown:
            log.info("Compiling for this machine. To do that only once, set NUMBA_CACHE_DIR to a writable folder.")
        self._shown.append(module)
        log.info(f"  compiling step {len(self._shown)}: {module.rpartition('.')[2]}")

    def on_end(self, compilation: Any) -> None:
        self._depth -= 1


def log_progress() -> None:
    """From now on, name each part in the log as it is compiled."""
    event.register("numba:compile", _Progress())
