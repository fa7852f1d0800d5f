"""Results go to standard output; progress and warnings to standard error."""

import logging
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        say(kind + record.getMessage())


def show_log_on_stderr() -> None:
    logger = logging.getLogger("bci_stream")
    if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
        logger.addHandler(_StandardError(logging.INFO))
    # These two also tell of progress: the first run's compilation, and which streams are attached.
    for name in ("kernels", "live"):
        logger.getChild(name).setLevel(logging.INFO)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def progress_bar(animated: bool = True) -> Progress:
    """One that is not animated is refreshed by hand. It needs no thread, which would keep training from forking."""
    console = Console(stderr=True)
    shown = console.is_terminal
    return Progress(console=console, auto_refresh=animated, transient=True, redirect_stdout=False, disable=not shown)


def print_score(right: Sequence[bool], kind: str) -> None:
    """How many trials of this kind ended in the right decision, if there are any."""
    if right:
        print(f"Final decision right in {sum(right)} of {len(right)} {kind} trials ({sum(right) / len(right):.1%}).")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup. In a pipe, rows are not wrapped."""
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 400).print(table)
