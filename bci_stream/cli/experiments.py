"""The commands that run a whole experiment: `start`, `calibrate` and `demo`."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bci_stream
from bci_stream.cli.console import say, unblocked_output
from bci_stream.cli.options import (
    ConfigName,
    Connection,
    Headless,
    Local,
    Overwrite,
    Stream,
    Switch,
    Trust,
    confine_if,
    cued_config,
    with_groups,
)
from bci_stream.cli.running import run_in_terminal, run_in_window, stopping_on_interrupt, window_is_possible
from bci_stream.cli.training import ModelOutput
from bci_stream.errors import BciStreamError
from bci_stream.overwriting import MODEL, RECORDING, check_outputs, make_way

_SECONDS_PER_TRIAL = 6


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

    folder = folder or Path.home() / "bci-subjects"
    settings = cued_config(config)
    if folder.exists() and not folder.is_dir():
        raise BciStreamError(f"{folder} is a file. Name the folder in which the subjects are to be kept.")
    require_display()
    from bci_stream.dashboard.start import StartWindow
    from bci_stream.dashboard.window import application

    app = application()
    confine_if(local)
    with unblocked_output():
        window = StartWindow(folder, settings, trust)
        window.show()
        with stopping_on_interrupt(window.request_close):
            app.exec()
        window.finish()


@with_groups
def calibrate(
    output: ModelOutput,
    connection: Connection,
    stream: Stream = None,
    config: ConfigName = "default",
    record: Annotated[Path | None, Option(metavar="OUT.xdf", help="Record here, not beside the model.")] = None,
    screen: Annotated[int | None, Option(metavar="N", min=1, help="Show the cues full screen on this monitor.")] = None,
    simulated: Annotated[
        bool, Option("--simulated", metavar="", help="Publish a simulated subject as the stream, on this machine only.")
    ] = False,
    switch: Switch = None,
    trust: Trust = False,
    overwrite: Overwrite = False,
) -> None:
    """Check the signal, show cues with feedback, record, and train. An existing model is continued from, and kept.

    With --markers, another program shows the cues.
    """
    from bci_stream.dashboard.display import require_display

    if simulated and connection.board:
        raise BciStreamError("--simulated and --board both provide the signal. Give one of them.")
    origin = connection.origin(stream or ("simulated" if simulated else None), simulated)
    check_outputs([(output, MODEL), (record, RECORDING)], [config, *connection.inputs], overwrite)
    settings = cued_config(config)
    if switch := switch or settings.evidence.switch:
        settings = settings.updated(evidence={"switch": switch}, protocol={"classes": [switch, "rest"]})
    require_display()
    from bci_stream.dashboard.experiment import Experiment, Setting
    from bci_stream.dashboard.tasks.cue_window import find_screen
    from bci_stream.dashboard.window import Notices, application
    from bci_stream.lab.session import Session
    from bci_stream.lab.store import ModelFileStore
    from bci_stream.live.supply import open_source

    app = application()
    if screen:
        find_screen(screen)
    shows_cues = not connection.markers
    with ExitStack() as stack, unblocked_output():
        supply = open_source(stack, origin, settings.protocol.classes if shows_cues else ())
        connect = partial(supply.connect, connection.keywords()["events"], shows_cues)
        make_way(record, overwrite)
        with Notices() as notices:
            session = Session(settings, ModelFileStore(output, record), connect, shows_cues, trust)
        experiment = Experiment(session, Setting(supply.cues, screen, supply.simulated))
        experiment.dashboard.notices.records.extend(notices.records)
        experiment.dashboard.show()
        with stopping_on_interrupt(experiment.dashboard.request_close):
            app.exec()
        experiment.finish()


def demo(
    headless: Headless = False,
    seconds: Annotated[
        float | None, Option(metavar="N", min=1, max=36000, help="How long to run (600 in a window, else 60).")
    ] = None,
    config: ConfigName = "bank",
) -> None:
    """Train on a simulated subject, stream it over LSL on this machine, and decode it live."""
    from bci_stream.live.loop import LiveLoop
    from bci_stream.live.supply import Origin, open_source
    from bci_stream.recordings.simulator import simulate
    from bci_stream.training.trainer import train

    settings = bci_stream.load_config(config)
    in_window = window_is_possible(headless)
    stays = seconds is None
    seconds = seconds or (600 if in_window else 60)
    say("Training on a simulated subject.")
    classes = settings.protocol.classes
    decoder = train(simulate(20 * len(classes), classes=classes, seed=0), settings)
    later = simulate(math.ceil(seconds / _SECONDS_PER_TRIAL), classes=classes, seed=1)
    later = later.crop(0, round(seconds * later.sfreq))
    # A trial that the end would cut short is not cued, since it would be scored on next to nothing.
    whole = [cue for cue in later.cues if cue.end(later.sfreq, settings.trial_length) <= later.n_samples]
    with ExitStack() as stack:
        supply = open_source(stack, Origin("recording", recording=replace(later, events=whole)))
        loop = LiveLoop(supply.connect(), decoder)
        print(
            f"Decoding {seconds:g} s of a simulated subject. Its accuracy says nothing about real people.", flush=True
        )
        if in_window:
            run_in_window(loop, None, settings, stays)
        else:
            run_in_terminal(loop)
