"""Results go to standard output; progress and warnings to standard error."""

import logging
import re
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

_NUMBERS = re.compile(r"([-+\d.,:%e ]|to|nan|Hz|s)*")


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        say(kind + record.getMessage())


def show_log_on_stderr() -> None:
    logger = logging.getLogger("bci_stream")
    if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
        logger.addHandler(_StandardError(logging.INFO))
    # These also tell of the first run's compilation, which streams are attached, how labels are read, and what is kept.
    for name in ("kernels", "live", "recordings", "training.states", "decoding.model_file"):
        logger.getChild(name).setLevel(logging.INFO)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def progress_bar(animated: bool = True) -> Progress:
    """One that is not animated is refreshed by hand. It needs no thread, which would keep training from forking."""
    console = Console(stderr=True)
    shown = console.is_terminal
    return Progress(console=console, auto_refresh=animated, transient=True, redirect_stdout=False, disable=not shown)


def print_score(correct: Sequence[bool], kind: str) -> None:
    """How many trials of this kind ended in the cued class, if there are any."""
    if correct:
        n_correct, total = sum(correct), len(correct)
        print(f"Final decision correct in {n_correct} of {total} {kind} trials ({n_correct / total:.1%}).")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup. Numbers are never wrapped, and in a pipe nothing is."""
    table, rows = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), list(rows)
    for index, column in enumerate(table.columns):
        column.overflow = "fold"
        if rows and all(_NUMBERS.fullmatch(row[index]) for row in rows):
            column.no_wrap, column.min_width = True, max(len(row[index]) for row in rows)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 400).print(table)
