"""The command line. A command imports the heavy libraries only when it runs, so that --help is quick."""

import atexit
import gc
import signal
import sys
from collections.abc import Callable

import typer

from bci_stream.cli import patterns, streams
from bci_stream.cli.archive import archive
from bci_stream.cli.bench import bench
from bci_stream.cli.compression import compress, decompress
from bci_stream.cli.console import show_log_on_stderr
from bci_stream.cli.decode import predict, run
from bci_stream.cli.experiments import calibrate, demo, start
from bci_stream.cli.features import features, inspect
from bci_stream.cli.recordings import export, info
from bci_stream.cli.streams import bridge, doctor, record, replay, view
from bci_stream.cli.training import train
from bci_stream.errors import BciStreamError, in_words
from bci_stream.version import __version__

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Live": (start, demo, calibrate, run, record, view, replay, bridge, streams.streams, doctor),
    "Recordings": (info, features, train, predict, inspect, bench, export),
    "Stored recordings (for research, not diagnosis)": (compress, decompress, patterns.patterns),
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(archive, name="archive", rich_help_panel=_panel)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bci-stream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", metavar="", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Real-time multifractal feature extraction and decoding for brain-computer interfaces."""


def main(arguments: list[str] | None = None) -> None:
    # At the usual pace, collecting garbage takes a fifth of the time in which the libraries are imported.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # A last collection would take half a second, and free nothing that exiting does not.
    show_log_on_stderr()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # A legacy Windows console cannot print every channel name.
    for number in {signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)}:
        signal.signal(number, signal.default_int_handler)
    try:
        app(arguments, prog_name="bci-stream")
    except (BciStreamError, OSError) as error:
        message = in_words(error)
    except MemoryError:
        message = "There is not enough memory. Use fewer channels or features, a longer hop, or a shorter recording."
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
