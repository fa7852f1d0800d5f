from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.options import ConfigName, Connection, Stream, Switch, required_stream, with_groups
from bci_stream.cli.running import stopping_on_interrupt
from bci_stream.cli.train import ModelOutput
from bci_stream.cli.unblocked import unblocked_output
from bci_stream.errors import BciStreamError
from bci_stream.files import check_output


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
) -> None:
    """Check the signal, show cues, record, train, and give feedback runs.

    With --markers, another program shows the cues.
    """
    from bci_stream.config import load_config
    from bci_stream.dashboard.display import require_display
    from bci_stream.live.simulated_amplifier import SimulatedAmplifier
    from bci_stream.live.threads import running

    if simulated and connection.board:
        raise BciStreamError("--simulated and --board both provide the signal. Give one of them.")
    stream = (stream or "simulated") if simulated else required_stream(stream)
    check_output(output, [config])
    if record:
        check_output(record, only_new=True)
    settings = load_config(config)
    if switch := switch or settings.evidence.switch:
        settings = settings.updated(evidence={"switch": switch}, protocol={"classes": [switch, "rest"]})
    require_display()
    from bci_stream.dashboard.calibration import Calibration, Plan
    from bci_stream.dashboard.window import application

    app = application()
    Connection(local=connection.local or simulated).prepare()
    cue_stream = None if connection.markers else f"{stream}-cues"
    with ExitStack() as stack:
        stack.enter_context(unblocked_output())
        stack.enter_context(compiling_ahead(settings))
        if simulated:
            stack.enter_context(running(SimulatedAmplifier(stream, cue_stream or (connection.markers or [])[0])))
        plan = Plan(settings, output, record, cue_stream, screen)
        calibration = Calibration(plan, lambda: connection.connect(stream, *filter(None, [cue_stream])), print)
        with stopping_on_interrupt(calibration.dashboard.request_close):
            app.exec()
        calibration.finish()
