from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.options import (
    ConfigName,
    Connection,
    Overwrite,
    Stream,
    Switch,
    Trust,
    cued_config,
    required_stream,
    with_groups,
)
from bci_stream.cli.running import stopping_on_interrupt
from bci_stream.cli.train import ModelOutput
from bci_stream.cli.unblocked import unblocked_output
from bci_stream.errors import BciStreamError
from bci_stream.overwriting import MODEL, RECORDING, check_outputs, make_way


@with_groups
def calibrate(
    output: ModelOutput,
    connection: Connection,
    stream: Stream = None,
    config: ConfigName = "default",
    record: Annotated[Path | None, Option(metavar="OUT.xdf", help="Record here, not beside the model.")] = None,
    screen: Annotated[int | None, Option(metavar="N", min=1, help="Show the cues full screen on this monitor.")] = None,
    simulated: Annotated[
        bool, Option("--simulated", help="Publish a simulated subject as the stream, on this machine only.")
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
    stream = (stream or "simulated") if simulated else required_stream(stream)
    check_outputs([(output, MODEL), (record, RECORDING)], [config, *connection.inputs], overwrite)
    settings = cued_config(config)
    if switch := switch or settings.evidence.switch:
        settings = settings.updated(evidence={"switch": switch}, protocol={"classes": [switch, "rest"]})
    require_display()
    from bci_stream.dashboard.experiment import Experiment, Setting
    from bci_stream.dashboard.tasks.cue_window import find_screen
    from bci_stream.dashboard.window import Notices, application
    from bci_stream.lab.shelf import ModelShelf
    from bci_stream.lab.sitting import Sitting
    from bci_stream.live.outlets import MarkerOutlet
    from bci_stream.live.source import Source
    from bci_stream.live.supply import simulated_subject

    app = application()
    if screen:
        find_screen(screen)
    Connection(local=connection.local or simulated).prepare()
    own = [] if connection.markers else [f"{stream}-cues"]
    with ExitStack() as stack:
        stack.enter_context(unblocked_output())
        stack.enter_context(compiling_ahead(settings))
        subject = simulated_subject(stack, stream, (connection.markers or own)[0]) if simulated else None
        cues = MarkerOutlet(own[0], settings.protocol.classes) if own else None

        def connect() -> Source:
            source = connection.connect(stream, *own)
            return source.take_cues_only_from(own[0]) if own else source

        make_way(record, overwrite)
        with Notices() as notices:
            sitting = Sitting(settings, ModelShelf(output, record), connect, bool(own), trust)
        experiment = Experiment(sitting, Setting(cues, screen, subject))
        experiment.dashboard.notices.records.extend(notices.records)
        experiment.dashboard.show()
        with stopping_on_interrupt(experiment.dashboard.request_close):
            app.exec()
        experiment.finish()
