from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.console import print_score, progress_bar, say
from bci_stream.cli.learning import check_save, conclude_learning
from bci_stream.cli.options import File, Learn, ModelFile, Overwrite, Reading, Save, Trust, with_groups
from bci_stream.files import open_text, replacing, written_as
from bci_stream.overwriting import DECISIONS, MODEL, check_outputs


@with_groups
def predict(
    model: ModelFile,
    file: File,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.csv", help="Where to write the decisions.")],
    reading: Reading,
    trust: Trust = False,
    learn: Learn = False,
    save: Save = None,
    overwrite: Overwrite = False,
) -> None:
    """Decode a recording, giving the decisions that a live run would have given."""
    from bci_stream.decoding.decisions import DecisionsCsv
    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.decoding.frames import no_frames_error

    check_save(save, learn)
    check_outputs([(output, DECISIONS), (save, MODEL)], [model, *reading.inputs(file)], overwrite)
    with compiling_ahead():
        choice = DecoderChoice(model, trust)
        (recording,) = reading.open(file)
        # A stored model needs the channels that it has. The generic one can do without those that are marked as bad.
        names = [name for name in recording.ch_names if not (choice.stored is None and name in recording.bads)]
        decoder = choice.decoder(recording.sfreq, names, recording.name).for_recording(recording, learn)
    recording = recording.with_classes(decoder.classes)
    final: dict[int, str] = {}
    n_rows = 0
    with (
        replacing(output) as temporary,
        open_text(temporary, "w") as handle,
        progress_bar() as progress,
    ):
        task, table = progress.add_task("Decoding", total=recording.n_samples), DecisionsCsv(handle, decoder.classes)
        for decisions in filter(len, decoder.play(recording)):
            table.write(decisions)
            final |= decisions.by_trial()
            n_rows += len(decisions)
            progress.update(task, completed=int(decisions.samples[-1]))
        if not n_rows:
            raise no_frames_error(recording, decoder.extractor)

    say(f"Wrote {n_rows} decisions to {written_as(output)}.")
    conclude_learning(decoder, save)
    labelled = [t for t in recording.trials(decoder.config.trial_length) if t.usable and t.number in final]
    scored = [trial for trial in labelled if trial.label in decoder.classes]
    if strange := sorted({trial.label for trial in labelled} - set(decoder.classes)):
        say(f"Warning: The model does not know {', '.join(strange)}. Map such labels with --events to score them.")
    for name, trials in (("labelled", scored), ("test", [t for t in scored if t.number in recording.test_trials])):
        print_score([final[trial.number] == trial.label for trial in trials], name)
