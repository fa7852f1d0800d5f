from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bci_stream.cli.console import say
from bci_stream.cli.learning import check_save, conclude_learning
from bci_stream.cli.options import Connection, Headless, Learn, ModelFile, Overwrite, Save, Stream, Trust, with_groups
from bci_stream.cli.running import run_in_terminal, run_in_window, window_is_possible
from bci_stream.overwriting import DECISIONS, MODEL, RECORDING, check_outputs, make_way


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
    send: Annotated[
        list[str] | None,
        Option(metavar="WHERE", help="udp://HOST:PORT, osc://HOST:PORT, serial://DEVICE or keys. May be repeated."),
    ] = None,
    false_per_minute: Annotated[
        float | None, Option(metavar="N", help="The false commands to put up with, in place of the model's budget.")
    ] = None,
    learn: Learn = False,
    save: Save = None,
    overwrite: Overwrite = False,
) -> None:
    """Decode a stream live, and publish NAME-decisions, NAME-commands, NAME-gate and NAME-features."""
    from bci_stream.config import load_config
    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.live.outputs import Output
    from bci_stream.live.recorder import Provenance
    from bci_stream.live.session import Session

    check_save(save, learn)
    check_outputs([(output, DECISIONS), (record, RECORDING), (save, MODEL)], [model, *connection.inputs], overwrite)
    choice = DecoderChoice(model, trust)
    if false_per_minute is not None:  # A budget that cannot be kept is refused before connecting.
        choice.decoder(256, ["C3", "Cz", "C4"], "a cap").set_budget(false_per_minute)
    in_window = window_is_possible(headless)
    with ExitStack() as stack:
        outputs = [
            stack.enter_context(closing(Output(address, choice.commands, choice.classes))) for address in send or ()
        ]

        def new_session(name: str | None, **files: Any) -> Session:
            source = connection.connect(name)
            decoder = choice.decoder(source.sfreq, source.ch_names, f'stream "{source.name}"')
            session = Session(source, decoder, learns=learn, **files)
            source.provenance = Provenance.of(model.name, decoder.config if choice.stored else load_config())
            session.on_change += [one.send for one in outputs]
            if false_per_minute is not None:
                session.change(false_per_minute=false_per_minute)
            return session

        session = new_session(stream, output=output, record=record)
        assert session.decoder is not None
        make_way(record, overwrite)
        # Also after a failure, what has been learned is kept.
        stack.callback(conclude_learning, session.decoder, save)
        say(f"Decoding {session.source.name}, and publishing {session.source.name}-decisions. Ctrl-C stops.")
        if in_window:
            run_in_window(session, None if output or learn or connection.board else new_session, session.decoder.config)
        else:
            run_in_terminal(session)
