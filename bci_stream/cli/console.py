"""Results go to standard output; progress and warnings to standard error."""

import logging
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

live_results = logging.getLogger("bci_stream.cli.results")
"""What a live run would print is logged here, so that a blocked terminal cannot hold up decoding."""
_NUMBERS = re.compile(r"([-+\d.,:%e ]|to|nan|Hz|s)*")


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        stream = sys.stdout if record.name == live_results.name else sys.stderr
        with suppress(OSError, ValueError):  # A closed terminal is no reason to stop decoding.
            print(kind + record.getMessage(), file=stream, flush=True)


_TERMINAL = _Terminal(logging.INFO)


@contextmanager
def unblocked_output() -> Iterator[None]:
    """During the block, logging never waits for the terminal, however slow that is. The end waits for all of it."""
    logger = logging.getLogger("bci_stream")
    queued = QueueHandler(SimpleQueue())
    listener = QueueListener(queued.queue, _TERMINAL)
    logger.removeHandler(_TERMINAL)
    logger.addHandler(queued)
    listener.start()
    try:
        yield
    finally:
        logger.removeHandler(queued)
        logger.addHandler(_TERMINAL)
        listener.stop()


def show_log_on_stderr() -> None:
    logger = logging.getLogger("bci_stream")
    logger.addHandler(_TERMINAL)
    # These also tell of the first run's compilation, which streams are attached, how labels are read, and what is kept.
    for name in ("cli", "kernels", "live", "recordings", "training.states", "decoding.model_file"):
        logger.getChild(name).setLevel(logging.INFO)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def progress_bar() -> Progress:
    console = Console(stderr=True)
    return Progress(console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)


def print_score(correct: Sequence[bool], kind: str) -> None:
    """How many trials of this kind ended in the cued class, if there are any."""
    if correct:
        n_correct = sum(correct)
        total = len(correct)
        print(f"Final decision correct in {n_correct} of {total} {kind} trials ({n_correct / total:.1%}).")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup. Numbers are never wrapped, and in a pipe nothing is."""
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    rows = list(rows)
    for index, column in enumerate(table.columns):
        column.overflow = "fold"
        if rows and all(_NUMBERS.fullmatch(row[index]) for row in rows):
            column.no_wrap = True
            column.min_width = max(len(row[index]) for row in rows)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 400).print(table)
