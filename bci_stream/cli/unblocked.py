"""Printing that cannot hold up a live run, however slow or stuck the terminal is."""

import io
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO

_MOST_WAITING = 100_000


class _Queued(io.TextIOBase):
    """Takes text at once, and has a thread write it. If very much is waiting, more is dropped and counted."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._n_dropped = 0
        self._thread = threading.Thread(target=self._write_all, name="terminal", daemon=True)
        self._thread.start()

    def write(self, text: str) -> int:
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(text)
        else:
            self._n_dropped += text.count("\n")
        return len(text)

    def _write_all(self) -> None:
        while (text := self._waiting.get()) is not None:
            with suppress(OSError, ValueError):  # A closed terminal is no reason to stop decoding.
                self._stream.write(text)
                self._stream.flush()

    def finish(self) -> None:
        if self._n_dropped:
            self._waiting.put(f"\n{self._n_dropped} lines were dropped while the terminal was blocked.\n")
        self._waiting.put(None)
        self._thread.join()


@contextmanager
def unblocked_output() -> Iterator[None]:
    """During the block, printing never waits. Its end waits until all has been written."""
    out, err = _Queued(sys.stdout), _Queued(sys.stderr)
    try:
        with redirect_stdout(out), redirect_stderr(err):
            yield
    finally:
        out.finish()
        err.finish()
