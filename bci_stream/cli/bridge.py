from typing import Annotated

from typer import Option

from bci_stream.cli.console import say
from bci_stream.cli.options import BoardName, Connection, Local, Port, comma_list
from bci_stream.cli.running import stopping_on_interrupt


def bridge(
    board: BoardName,
    name: Annotated[str, Option("--name", metavar="NAME", help="The stream's name. Markers go to NAME-markers.")],
    port: Port = None,
    channels: Annotated[
        str | None,
        Option(metavar="NAME,...", help="Where the electrodes are, if not where the board's maker has them."),
    ] = None,
    local: Local = False,
) -> None:
    """Publish a BrainFlow board (OpenBCI, Muse, Unicorn, Neurosity and others) as LSL streams."""
    from bci_stream.live.boards import Board
    from bci_stream.live.bridge import Bridge

    Connection(local=local).prepare()
    with Board(str(board), port, comma_list(channels)) as device:
        publisher = Bridge(device, name)
        with stopping_on_interrupt(publisher.stopping.set):
            layout = f"{', '.join(device.ch_names)} at {device.sfreq:g} Hz"
            say(f"Publishing {name} and {name}-markers: {layout}. Ctrl-C stops.")
            publisher.run()
    say(f"Sent {publisher.feed.n_samples} samples; {publisher.feed.n_missing} were lost on the way from the board.")
