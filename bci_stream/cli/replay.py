from typing import Annotated

from typer import Option

from bci_stream.cli.console import progress_bar, say
from bci_stream.cli.options import Connection, File, Local, Reading, with_groups
from bci_stream.cli.running import stopping_on_interrupt


@with_groups
def replay(
    file: File,
    name: Annotated[str, Option("--name", metavar="NAME", help="The stream's name. Markers go to NAME-markers.")],
    reading: Reading,
    speed: Annotated[float, Option(metavar="X", help="How many times faster than real time.")] = 1.0,
    local: Local = False,
) -> None:
    """Publish a recording as LSL streams. It starts when a consumer connects."""
    from bci_stream.live.replay import Replay
    from bci_stream.signals.channels import name_list

    Connection(local=local).prepare()
    (recording,) = reading.open(file)
    player = Replay(recording, name, speed)
    with stopping_on_interrupt(player.stopping.set):
        say(f"Publishing {name} and {name}-markers. Waiting for a consumer.")
        if recording.left_out:
            say(f"Not published: {name_list(list(recording.left_out))}. --keep names the channels to publish.")
        player.wait_for_consumers()
        with progress_bar() as progress:
            task = progress.add_task("Replaying", total=recording.n_samples)
            player.play(lambda n_samples: progress.advance(task, n_samples))
    say("The replay has ended.")
