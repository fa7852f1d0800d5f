from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.console import say
from bci_stream.cli.options import Connection, Overwrite, Stream, with_groups
from bci_stream.cli.running import run_in_terminal
from bci_stream.overwriting import RECORDING, check_outputs, make_way


@with_groups
def record(
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.xdf", help="A new file to record to.")],
    connection: Connection,
    stream: Stream = None,
    overwrite: Overwrite = False,
) -> None:
    """Record a stream and its markers to XDF, until Ctrl-C or the end of a replay."""
    from bci_stream.live.session import Session

    check_outputs([(output, RECORDING)], connection.inputs, overwrite)
    session = Session(connection.connect(stream), record=output)
    make_way(output, overwrite)
    # With nothing to decode, there is no reason to go on once the disk has failed.
    session.watchers.append(lambda *_: session.stopping.set() if session.problems else None)
    say(f"Recording {session.source.name} to {output}. Ctrl-C stops.")
    run_in_terminal(session)
