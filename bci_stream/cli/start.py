from pathlib import Path
from typing import Annotated

from typer import Argument

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.options import ConfigName, Connection, Local, Trust, cued_config
from bci_stream.cli.running import stopping_on_interrupt
from bci_stream.cli.unblocked import unblocked_output
from bci_stream.errors import BciStreamError


def start(
    folder: Annotated[
        Path | None, Argument(metavar="FOLDER", help="Where the subjects are kept; bci-subjects in your home folder.")
    ] = None,
    config: ConfigName = "default",
    local: Local = False,
    trust: Trust = False,
) -> None:
    """The whole experiment in one window: subjects, signal check, calibration, feedback and a game."""
    from bci_stream.dashboard.display import require_display

    folder, settings = folder or Path.home() / "bci-subjects", cued_config(config)
    if folder.exists() and not folder.is_dir():
        raise BciStreamError(f"{folder} is a file. Name the folder in which the subjects are to be kept.")
    require_display()
    from bci_stream.dashboard.start import StartWindow
    from bci_stream.dashboard.window import application

    app = application()
    Connection(local=local).prepare()
    with unblocked_output(), compiling_ahead(settings):
        window = StartWindow(folder, settings, trust)
        window.show()
        with stopping_on_interrupt(window.request_close):
            app.exec()
        window.finish()
