"""The commands that watch, record, publish and list streams, and `doctor`, which checks what they need."""

import platform
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import (
    BoardName,
    Connection,
    FeatureSets,
    File,
    Local,
    Overwrite,
    Port,
    Reading,
    Replayed,
    Speed,
    Stream,
    comma_list,
    confine_if,
    feature_config,
    with_groups,
)
from bci_stream.cli.running import check_signal_options, run_in_terminal, run_in_window, stopping_on_interrupt
from bci_stream.errors import BciStreamError
from bci_stream.overwriting import RECORDING, check_outputs, make_way
from bci_stream.version import __version__


@with_groups
def view(
    connection: Connection,
    reading: Reading,
    stream: Stream = None,
    replay: Replayed = None,
    speed: Speed = 1.0,
    config: Annotated[str | None, Option(metavar="NAME_OR_PATH", help="A preset or a TOML file.")] = None,
    feature_sets: FeatureSets = None,
) -> None:
    """Watch the signal, quality and features of a stream or a recording in the dashboard. Needs no model."""
    from bci_stream.dashboard.display import require_display
    from bci_stream.live.loop import LiveLoop
    from bci_stream.live.replay_loop import ReplayLoop

    check_signal_options(connection, reading, stream, replay, speed)
    settings = feature_config(config or "default", feature_sets)
    features = settings if config or feature_sets else None
    require_display()

    def new_loop(signal: str | Path | None) -> LiveLoop:
        """A path is a recording's, and anything else a stream's name."""
        if isinstance(signal, Path):
            recording = reading.open_replayed(signal, replay)
            return ReplayLoop(recording, features=features, speed=speed, stays=True)
        return LiveLoop(connection.connect(signal, reading.keep), features=features, publishes=False)

    run_in_window(new_loop(Path(replay) if replay else stream), None if connection.board else new_loop, settings)


@with_groups
def record(
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.xdf", help="A new file to record to.")],
    connection: Connection,
    stream: Stream = None,
    overwrite: Overwrite = False,
) -> None:
    """Record a stream and its markers to XDF, until Ctrl-C or the end of a replay."""
    from bci_stream.live.loop import LiveLoop

    check_outputs([(output, RECORDING)], connection.inputs, overwrite)
    loop = LiveLoop(connection.connect(stream), record=output)
    make_way(output, overwrite)
    # With nothing to decode, there is no reason to go on once the disk has failed.
    loop.watchers.append(lambda *_: loop.stopping.set() if loop.problems else None)
    say(f"Recording {loop.source.name} to {output}. Ctrl-C stops.")
    run_in_terminal(loop)


@with_groups
def replay(
    file: File,
    name: Annotated[str, Option("--name", metavar="NAME", help="The stream's name. Markers go to NAME-markers.")],
    reading: Reading,
    speed: Speed = 1.0,
    repeats: Annotated[bool, Option("--loop", metavar="", help="Start again at the end, until Ctrl-C.")] = False,
    local: Local = False,
) -> None:
    """Publish a recording as LSL streams. It starts when a consumer connects."""
    from bci_stream.live.senders import Replay
    from bci_stream.signals.channels import name_list

    confine_if(local)
    (recording,) = reading.open(file)
    player = Replay(recording, name, speed, repeats)
    with stopping_on_interrupt(player.stopping.set):
        say(f"Publishing {name} and {name}-markers. Waiting for a consumer.")
        if recording.left_out:
            say(f"Not published: {name_list(list(recording.left_out))}. --keep names the channels to publish.")
        player.wait_for_consumers()
        with progress_bar() as progress:
            task = progress.add_task("Replaying", total=None if repeats else recording.n_samples)
            player.play(lambda n_samples: progress.advance(task, n_samples))
    say("The replay has ended.")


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

    confine_if(local)
    with Board(str(board), port, comma_list(channels)) as device:
        publisher = Bridge(device, name)
        with stopping_on_interrupt(publisher.stopping.set):
            layout = f"{', '.join(device.ch_names)} at {device.sfreq:g} Hz"
            say(f"Publishing {name} and {name}-markers: {layout}. Ctrl-C stops.")
            publisher.run()
    say(f"Sent {publisher.n_samples} samples; {publisher.n_missing} were lost on the way from the board.")


def streams(
    timeout: Annotated[float, Option(metavar="SECONDS", min=0.1, max=600, help="How long to listen.")] = 1.5,
    local: Local = False,
) -> None:
    """List the LSL streams in sight."""
    from bci_stream.live.inlet import visible_streams

    confine_if(local)
    rows = [
        [s.name(), s.type(), str(s.channel_count()), f"{s.nominal_srate():g}", s.source_id(), s.hostname()]
        for s in visible_streams(timeout)
    ]
    if rows:
        print_table(["name", "type", "channels", "rate (Hz)", "source id", "host"], rows)
    else:
        say("No LSL stream is in sight. Start the program that sends one, and check the firewall.")


def doctor() -> None:
    """Check liblsl, Qt and the display, and say how to mend them. Exits with 1 if liblsl or Qt is broken."""
    from bci_stream.dashboard.display import display_problem, has_screen
    from bci_stream.live.liblsl import lsl

    print(f"bci-stream {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    broken = False
    try:
        major, minor = divmod(lsl().library_version(), 100)
        print(f"liblsl   ok: version {major}.{minor}")
    except BciStreamError as error:
        broken = True
        print(f"liblsl   problem: {error}")
    if problem := display_problem():
        broken |= has_screen()
        print(f"windows  problem: {problem} Only start, calibrate and view need a window.")
    else:
        print("windows  ok: Qt starts on this display")
    raise Exit(int(broken))
