from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.console import say
from bci_stream.cli.options import Connection, Headless, ModelFile, Stream, Trust, with_groups
from bci_stream.cli.running import run_in_terminal, run_in_window, window_is_possible
from bci_stream.errors import BciStreamError
from bci_stream.files import check_output


@with_groups
def run(
    model: ModelFile,
    connection: Connection,
    stream: Stream = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT.csv", help="Write the decisions here.")
    ] = None,
    record: Annotated[Path | None, Option(metavar="OUT.xdf", help="Record the run to this new file.")] = None,
    headless: Headless = False,
    trust: Trust = False,
) -> None:
    """Decode a stream live, and publish NAME-decisions, NAME-commands and NAME-features."""
    from bci_stream.decoding.decoder import Decoder
    from bci_stream.live.session import Session

    if output:
        check_output(output, [model])
    if record:
        check_output(record, only_new=True)
    if output and record and output.resolve() == record.resolve():
        raise BciStreamError("-o and --record name the same file. Give each its own.")
    decoder = Decoder.load(model, trust=trust)
    in_window = window_is_possible(headless)
    session = Session(connection.connect(stream), decoder, output=output, record=record)
    say(f"Decoding {session.source.name}, and publishing {session.source.name}-decisions. Ctrl-C stops.")
    if in_window:
        run_in_window(
            session, None if output else lambda name: Session(connection.connect(name), decoder), decoder.config
        )
    else:
        run_in_terminal(session)
