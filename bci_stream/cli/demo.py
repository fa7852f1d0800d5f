import math
import os
from dataclasses import replace
from typing import Annotated

from typer import Option

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.console import say
from bci_stream.cli.options import ConfigName, Connection, Headless
from bci_stream.cli.running import run_in_terminal, run_in_window, window_is_possible

_SECONDS_PER_TRIAL = 6


def demo(
    headless: Headless = False,
    seconds: Annotated[
        float | None, Option(metavar="N", min=1, max=36000, help="How long to run (600 in a window, else 60).")
    ] = None,
    config: ConfigName = "bank",
) -> None:
    """Train on a simulated subject, stream it over LSL on this machine, and decode it live."""
    from bci_stream.config import load_config
    from bci_stream.live.replay import Replay
    from bci_stream.live.session import Session
    from bci_stream.live.threads import running
    from bci_stream.recordings.simulator import simulate
    from bci_stream.training.trainer import train

    connection, settings = Connection(local=True), load_config(config)
    connection.prepare()
    in_window = window_is_possible(headless)
    seconds = seconds or (600 if in_window else 60)
    say("Training on a simulated subject.")
    classes = settings.protocol.classes
    with compiling_ahead(settings):
        decoder = train(simulate(20 * len(classes), classes=classes, seed=0), settings)
    later = simulate(math.ceil(seconds / _SECONDS_PER_TRIAL), classes=classes, seed=1)
    later = later.crop(0, round(seconds * later.sfreq))
    # A trial that the end would cut short is not cued, since it would be scored on next to nothing.
    whole = [cue for cue in later.cues if cue.end(later.sfreq, settings.trial_length) <= later.n_samples]
    name = f"simulated-subject-{os.getpid()}"
    with running(Replay(replace(later, events=whole), name)):
        session = Session(connection.connect(name), decoder)
        print(
            f"Decoding {seconds:g} s of a simulated subject. Its accuracy says nothing about real people.", flush=True
        )
        if in_window:
            run_in_window(session, None, settings)
        else:
            run_in_terminal(session)
