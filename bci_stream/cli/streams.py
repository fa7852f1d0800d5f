from typing import Annotated

from typer import Option

from bci_stream.cli.console import print_table, say
from bci_stream.cli.options import Connection, Local


def streams(
    timeout: Annotated[float, Option(metavar="SECONDS", min=0.1, max=600, help="How long to listen.")] = 1.5,
    local: Local = False,
) -> None:
    """List the LSL streams in sight."""
    from bci_stream.live.inlet import visible_streams

    Connection(local=local).prepare()
    rows = [
        [s.name(), s.type(), str(s.channel_count()), f"{s.nominal_srate():g}", s.source_id(), s.hostname()]
        for s in visible_streams(timeout)
    ]
    if rows:
        print_table(["name", "type", "channels", "rate (Hz)", "source id", "host"], rows)
    else:
        say("No LSL stream is in sight. Start the program that sends one, and check the firewall.")
