"""The command `train`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import Choice, Files, Jobs, Overwrite, Reading, Trust, with_groups
from bci_stream.files import written_as
from bci_stream.overwriting import MODEL, check_outputs

if TYPE_CHECKING:
    from bci_stream.config import Config
    from bci_stream.evaluation.assessment import Assessment

_SHOWN = 6  # So many members are listed.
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
    if not assessment.outcomes:
        say(assessment.verdict)
        return
    _print(assessment, config)
    if not config.evidence.paradigm.is_time_locked:
        return
    command = shlex.join(["bci-stream", "inspect", *files, "--model", str(written_as(output)), "-o", "report.html"])
    say(f"To see what it listens to, run: {command} {reading}".strip())


def _print(assessment: "Assessment", config: "Config") -> None:
    """Print the result, then the commands if there is rest to judge them by, and then the best members."""
    from bci_stream.evaluation.outcomes import summary, uncued_in_words
    from bci_stream.evaluation.validation import FUSED

    print(assessment.verdict)
    fused = assessment.outcomes[FUSED]
    if words := uncued_in_words(config, [fused.commands], [fused.moments]):
        print(f"Without cues, {words}", *assessment.advice, sep="\n")
    figures = {name: summary(outcome) for name, outcome in assessment.outcomes.items()}
    members = sorted((name for name in figures if name != FUSED), key=lambda name: -figures[name]["accuracy"])
    shown = {name: figures[name] for name in (FUSED, *members[:_SHOWN])}
    which = f"its best {_SHOWN} of {len(members)} members" if len(members) > _SHOWN else "its members"
    print(f"\nThe fused decoder and {which}, tested with {assessment.scheme}:")
    print_table(
        ["decoder", "accuracy", "95 % interval"],
        [
            [name, f"{row['accuracy']:.1%}", f"{row['accuracy_low']:.0%} to {row['accuracy_high']:.0%}"]
            for name, row in shown.items()
        ],
    )
    if ranking := assessment.ranking:
        print(f"\n{ranking.verdict} Each pair and each switch is scored on its own held-out trials:")
        print_table(
            ["task", "accuracy", "above chance"],
            [
                [task.name, f"{task.accuracy:.0%}", "yes" if ranking.is_above_chance(task) else "no"]
                for task in ranking.tasks
            ],
        )
