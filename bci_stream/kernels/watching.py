"""Noticing when kernels are compiled, which happens once after each installation or update."""

import logging
import os
import threading
from collections.abc import Callable
from typing import Any

from numba.core import event

from bci_stream.kernels.cache import cache_folder

log = logging.getLogger(__name__)

_EVENT = "numba:compile"


class CompilationListener(event.Listener):
    """Calls `on_kernel` with a kernel's module, such as "holder", before it is compiled, but not when it is loaded."""

    def __init__(self, on_kernel: Callable[[str], object]) -> None:
        self._on_kernel = on_kernel
        self._thread = threading.local()
        self._process = os.getpid()  # Forked workers inherit the listener, and must not repeat what it does.

    def on_start(self, compilation: Any) -> None:
        # A kernel's helpers are compiled within its own compilation.
        depth = getattr(self._thread, "depth", 0)
        self._thread.depth = depth + 1
        module = compilation.data["dispatcher"].py_func.__module__
        if not depth and module.startswith("bci_stream.") and os.getpid() == self._process:
            self._on_kernel(module.rpartition(".")[2])

    def on_end(self, compilation: Any) -> None:
        self._thread.depth = max(getattr(self._thread, "depth", 0) - 1, 0)

    def installed(self) -> Any:
        """A context manager, during which this listens."""
        return event.install_listener(_EVENT, self)


def log_progress() -> None:
    """From now on, name each part in the log as it is compiled."""
    shown: list[str] = []

    def show(part: str) -> None:
        if not shown and cache_folder():
            log.info("Compiling for this machine. That is done once, and takes up to half a minute.")
        elif not shown:
            log.info("Compiling for this machine. To do that only once, set NUMBA_CACHE_DIR to a writable folder.")
        if part not in shown:
            shown.append(part)
            log.info(f"  compiling step {len(shown)}: {part}")

    event.register(_EVENT, CompilationListener(show))
