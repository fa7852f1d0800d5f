"""The command `train`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import Choice, Files, Jobs, Overwrite, Reading, Trust, with_groups
from bci_stream.files import written_as
from bci_stream.overwriting import MODEL, check_outputs

ModelOutput = Annotated[Path, Option("--output", "-o", metavar="MODEL", help="Where to write the model.")]


@with_groups
def train(
    files: Files,
    output: ModelOutput,
    choice: Choice,
    reading: Reading,
    jobs: Jobs = -1,
    start: Annotated[
        Path | None, Option("--from", metavar="MODEL", help="Lean on this model while the trials are few.")
    ] = None,
    trust: Trust = False,
    overwrite: Overwrite = False,
) -> None:
    """Train a decoder on one subject's labelled recordings, and show how well it does on held-out trials."""
    import numpy as np

    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.evaluation.assessment import train_and_assess
    from bci_stream.evaluation.outcomes import summary, uncued_in_words
    from bci_stream.evaluation.validation import FUSED
    from bci_stream.training.subject_data import SubjectData

    check_outputs([(output, MODEL)], [*reading.inputs(*files), choice.config, start], overwrite)
    config = choice.load()
    earlier = DecoderChoice(start, trust) if start else None
    with progress_bar() as progress:
        task = progress.add_task("Training", total=None)
        recordings = reading.open(*files)
        first = recordings[0]
        model = earlier.decoder(first.sfreq, first.ch_names, first.name).model if earlier else None
        data = SubjectData(recordings, config, start=model)

        def show(done: int, total: int) -> None:
            if not done:
                n_learned = data.n_learned(np.arange(len(data.trials)))
                say(f"Wrote {written_as(output)}, trained on {n_learned} trials of {', '.join(data.classes)}.")
            progress.update(task, description="Cross-validating", completed=done, total=total)

        assessment = train_and_assess(data, output, jobs, show)
    if not (outcomes := assessment.outcomes):
        say(assessment.verdict)
        return

    figures = {name: summary(outcome) for name, outcome in outcomes.items()}
    print(f"Cross-validated accuracy, with {assessment.scheme}:")
    print_table(
        ["decoder", "accuracy", "95 % interval", "chance"],
        [
            [
                name,
                f"{row['accuracy']:.1%}",
                f"{row['accuracy_low']:.0%} to {row['accuracy_high']:.0%}",
                f"{row['chance']:.1%}",
            ]
            for name, row in figures.items()
        ],
    )
    print(assessment.verdict)
    fused = outcomes[FUSED]
    if words := uncued_in_words(config, [fused.commands], [fused.moments]):
        print(f"Without cues, on held-out trials, {words}")
    for line in assessment.advice:
        print(line)
    if ranking := assessment.ranking:
        print("\nEvery pair and every switch, each scored on its own held-out trials:")
        print_table(
            ["task", "accuracy", "above luck"],
            [
                [task.name, f"{task.accuracy:.0%}", "yes" if ranking.is_above_chance(task) else "no"]
                for task in ranking.tasks
            ],
        )
        print(ranking.verdict)
    if not config.evidence.paradigm.is_time_locked:
        return
    command = shlex.join(["bci-stream", "inspect", *files, "--model", str(written_as(output)), "-o", "report.html"])
    say(f"To see what it listens to, run: {command} {reading}".strip())
