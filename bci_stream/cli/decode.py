"""The commands that decode: `run` for a stream, and `predict` for a recording."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import bci_stream
from bci_stream.cli.console import print_score, progress_bar, say
from bci_stream.cli.options import (
    Connection,
    File,
    Fusion,
    Headless,
    Learn,
    MemberColumns,
    ModelFile,
    Overwrite,
    Reading,
    Replayed,
    Save,
    Speed,
    Stream,
    Trust,
    with_groups,
)
from bci_stream.cli.running import check_signal_options, run_in_terminal, run_in_window, window_is_possible
from bci_stream.errors import BciStreamError
from bci_stream.files import open_text, replacing, written_as
from bci_stream.overwriting import DECISIONS, MODEL, RECORDING, check_outputs, make_way

if TYPE_CHECKING:
    from bci_stream.decoding.decoder import Decoder


def check_save(save: Path | None, learn: bool) -> None:
    if save and not learn:
        raise BciStreamError("--save writes what --learn has learned. Give --learn as well.")


def conclude_learning(decoder: "Decoder | None", save: Path | None) -> None:
    from bci_stream.decoding.model_file import save_model

    if decoder is None or decoder.learner is None:
        return
    n_learned = decoder.learner.n_learned
    n_skipped = decoder.learner.n_skipped
    skipped = f" {n_skipped} more were spoilt or too short." if n_skipped else ""
    if n_learned or n_skipped:
        say(f"Learned from {n_learned} trials.{skipped}")
    else:
        say(f"Warning: Nothing was learned, since no cue was one of {', '.join(decoder.classes)}. See --events.")
    if save and save.exists() and not n_learned:
        say(f"{save} is left as it is.")
    elif save:
        save_model(decoder.model, save)
        say(f"Wrote {written_as(save)}.")


@with_groups
def run(
    model: ModelFile,
    connection: Connection,
    reading: Reading,
    stream: Stream = None,
    replay: Replayed = None,
    speed: Speed = 1.0,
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
    fusion: Fusion = None,
    member_columns: MemberColumns = False,
    learn: Learn = False,
    save: Save = None,
    overwrite: Overwrite = False,
) -> None:
    """Decode a stream live, and publish NAME-decisions, -commands, -gate and -features. Or replay a recording."""
    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.live.loop import LiveLoop
    from bci_stream.live.outputs import Output
    from bci_stream.live.recorder import Provenance
    from bci_stream.live.replay_loop import ReplayLoop

    check_save(save, learn)
    check_signal_options(connection, reading, stream, replay, speed)
    if replay and record:
        raise BciStreamError("--record writes a live signal, and a replay has its file already. Leave it out.")
    inputs = [model, *connection.inputs, *reading.inputs(replay)]
    check_outputs([(output, DECISIONS), (record, RECORDING), (save, MODEL)], inputs, overwrite)
    choice = DecoderChoice(model, trust)
    given = {"false_per_minute": false_per_minute, "fusion": fusion}
    if changes := {key: value for key, value in given.items() if value is not None}:
        choice.decoder(256, ["C3", "Cz", "C4"], "a cap").change(changes)  # A wrong one is refused before connecting.
    in_window = window_is_possible(headless)
    with ExitStack() as stack:
        outputs = [
            stack.enter_context(closing(Output(address, choice.commands, choice.classes))) for address in send or ()
        ]

        def new_loop(signal: str | Path | None, **files: Any) -> LiveLoop:
            """A path is a recording's, and anything else a stream's name."""
            options = {"learns": learn, "member_columns": member_columns, **files}
            if isinstance(signal, Path):
                recording = reading.open_replayed(signal, replay)
                loop: LiveLoop = ReplayLoop(
                    recording, choice.decoder_for(recording), speed=speed, stays=in_window, **options
                )
            else:
                source = connection.connect(signal, reading.keep)
                decoder = choice.decoder(source.sfreq, source.ch_names, f'stream "{source.name}"')
                loop = LiveLoop(source, decoder, **options)
                config = decoder.config if choice.stored else bci_stream.load_config()
                source.provenance = Provenance.of(model.name, config)
            loop.on_change += [one.send for one in outputs]
            if changes:
                loop.change(**changes)
            return loop

        loop = new_loop(Path(replay), output=output) if replay else new_loop(stream, output=output, record=record)
        assert loop.decoder is not None
        make_way(record, overwrite)
        # Also after a failure, what has been learned is kept.
        stack.callback(lambda: conclude_learning(loop.learning_decoder, save))
        name = loop.source.name
        say(
            f"Replaying {name}. Ctrl-C stops."
            if replay
            else f"Decoding {name}, and publishing {name}-decisions. Ctrl-C stops."
        )
        if in_window:
            run_in_window(loop, None if output or learn or connection.board else new_loop, loop.decoder.config)
        else:
            run_in_terminal(loop)


@with_groups
def predict(
    model: ModelFile,
    file: File,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.csv", help="Where to write the decisions.")],
    reading: Reading,
    trust: Trust = False,
    fusion: Fusion = None,
    member_columns: MemberColumns = False,
    learn: Learn = False,
    save: Save = None,
    overwrite: Overwrite = False,
) -> None:
    """Decode a recording, giving the decisions that a live run would have given."""
    from bci_stream.decoding.decisions import DecisionsCsv
    from bci_stream.decoding.decoder import DecoderChoice

    check_save(save, learn)
    check_outputs([(output, DECISIONS), (save, MODEL)], [model, *reading.inputs(file)], overwrite)
    choice = DecoderChoice(model, trust)
    (recording,) = reading.open(file)
    decoder = choice.decoder_for(recording).for_recording(recording, learn)
    if fusion:
        decoder.set_fusion(fusion)
    recording = recording.with_classes(decoder.classes)
    final: dict[int, str] = {}
    n_rows = 0
    with (
        replacing(output) as temporary,
        open_text(temporary, "w") as handle,
        progress_bar() as progress,
    ):
        task = progress.add_task("Decoding", total=recording.n_samples)
        table = DecisionsCsv(handle, decoder.classes, decoder.member_names if member_columns else ())
        for decisions in filter(len, decoder.play(recording)):
            table.write(decisions)
            final |= decisions.by_trial()
            n_rows += len(decisions)
            progress.update(task, completed=int(decisions.samples[-1]))
        if not n_rows:
            raise decoder.pipeline.no_frames_error(recording)

    say(f"Wrote {n_rows} decisions to {written_as(output)}.")
    conclude_learning(decoder, save)
    labelled = [t for t in recording.trials(decoder.config.trial_length) if t.usable and t.number in final]
    scored = [trial for trial in labelled if trial.label in decoder.classes]
    if strange := sorted({trial.label for trial in labelled} - set(decoder.classes)):
        say(f"Warning: The model does not know {', '.join(strange)}. Map such labels with --events to score them.")
    for name, trials in (("labelled", scored), ("test", [t for t in scored if t.number in recording.test_trials])):
        print_score([final[trial.number] == trial.label for trial in trials], name)
