"""The commands that fit decoders and test them: `train` and `bench`."""

import logging
import re
import shlex
from bisect import insort
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import Choice, Files, Jobs, Overwrite, Reading, Subject, Trust, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import BENCHMARK_REPORT, BENCHMARK_TABLE, MODEL, check_folder, check_outputs

if TYPE_CHECKING:
    from bci_stream.evaluation.grid import SubjectResult
    from bci_stream.evaluation.subjects import Benchmark
    from bci_stream.recordings.recording import Recording

log = logging.getLogger(__name__)

ModelOutput = Annotated[Path, Option("--output", "-o", metavar="MODEL", help="Where to write the model.")]
_SHOWN = 10
_BATCH = 10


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
    print(f"Without cues, on held-out trials, {uncued_in_words(config, [fused.commands], [fused.moments])}")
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


@with_groups
def bench(
    files: Files,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for results.csv and report.html.")
    ],
    choice: Choice,
    reading: Reading,
    test: Annotated[list[str] | None, Option(metavar="FILE", help="A test recording. May be repeated.")] = None,
    split: Annotated[
        Literal["auto", "test", "runs", "folds", "subjects"],
        Option(help="A given test set, each run left out, folds in time order, or each subject left out."),
    ] = "auto",
    subject: Subject = None,
    jobs: Jobs = -1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    no_curve: Annotated[
        bool, Option("--no-curve", metavar="", help="Save the time that the learning curve takes.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare features, classifiers and fusion rules. Run it again to resume after an interruption."""
    from bci_stream.decoding.bank.estimators import check_classifiers
    from bci_stream.evaluation.grid import NO_FUSION, Cell, group_by_subject
    from bci_stream.evaluation.outcomes import doubt_in_words, uncued_in_words
    from bci_stream.evaluation.report import write_benchmark_report
    from bci_stream.evaluation.results import TABLES, compare, ranking, reference_cell, write_comparisons
    from bci_stream.evaluation.subjects import Benchmark

    config = choice.load(for_bench=True)
    everything = (*files, *(test or ()))
    written = dict.fromkeys(TABLES, BENCHMARK_TABLE) | {"report.html": BENCHMARK_REPORT}
    check_folder(output, written, [*reading.inputs(*everything), choice.config], overwrite)
    check_classifiers(config.classifiers + config.bench.classifiers, config)
    groups = group_by_subject(files, test or (), subject)
    labels = dict(zip(everything, reading.labels_for(everything), strict=True))
    paths = {
        str(path): Path(path).absolute() for path in (*everything, *labels.values()) if path and Path(path).exists()
    }
    # With --label-from, the files of a part make one recording, which goes by the first.
    bundles = {part[0]: part for parts in groups.values() for part in parts if part and reading.label_from}
    firsts = {name: (training[:1], testing[:1]) for name, (training, testing) in groups.items()}
    read = partial(_read, reading, labels, paths, bundles)
    benchmark = Benchmark(
        firsts if bundles else groups,
        read,
        list(paths.values()),
        config,
        split,
        (output / "cache").absolute(),
        not no_curve,
    )
    try:
        results, skipped = _run(benchmark, output, jobs, scheduler)
    except KeyboardInterrupt:
        say(f"Interrupted. The finished fits are kept in {output / 'cache'}. To resume, run the same command again.")
        raise
    if not results or not (ranked := ranking(results)):
        raise BciStreamError("No decoder could be tested on every subject. The warnings above say why.")

    def train_command(name: str, cell: Cell) -> str:
        own = list(everything) if split == "subjects" else [file for part in groups[name] for file in part]
        name = "pool" if split == "subjects" else name
        rule = None if cell.fusion == NO_FUSION else cell.fusion
        chosen = Choice(choice.config, ",".join(cell.features), ",".join(cell.classifiers), rule, choice.switch)
        options = replace(reading, labels=[path for file in own if (path := labels[file])])
        model = re.sub(r"[^\w-]", "_", name) + ".bci"
        return f"bci-stream train {shlex.join([*own, '-o', model])} {chosen} {options}".strip()

    reference = reference_cell(ranked, Cell.configured(config))
    comparisons = compare(results, list(ranked), reference)
    write_comparisons(output, reference, comparisons)
    write_benchmark_report(output / "report.html", results, skipped, comparisons, config, train_command)
    shown = [cell for place, cell in enumerate(ranked) if place < _SHOWN or cell == Cell.configured(config)]
    print_table(
        ["decoder", "accuracy", "kappa", "peak on test"],
        [
            [
                f"{cell} (the config)" if cell == Cell.configured(config) else str(cell),
                f"{ranked[cell]['accuracy']:.1%}",
                f"{ranked[cell]['kappa']:.2f}",
                f"{ranked[cell]['peak_accuracy']:.1%}",
            ]
            for cell in shown
        ],
    )
    for result in (result for result in results if result.confounds):
        print(f"Doubtful for subject {result.name}: {doubt_in_words(result.confounds)}")
    if (configured := Cell.configured(config)) in ranked:
        own = [result.cells[configured] for result in results]
        words = uncued_in_words(config, (cell.commands for cell in own), (cell.moments for cell in own))
        print(f"With the config's decoder and without cues, {words}")
    say(f"Wrote {written_as(output / 'results.csv')} and {written_as(output / 'report.html')}.")


def _read(
    reading: Reading, labels: dict[str, Path | None], paths: dict[str, Path], bundles: dict[str, list[str]], file: str
) -> "Recording":
    if bundles:
        return reading.open(*(str(paths.get(one, one)) for one in bundles[file]))[0]
    return reading.open_one(str(paths.get(file, file)), paths.get(str(labels[file]), labels[file]))


def _run(
    benchmark: "Benchmark", output: Path, jobs: int, scheduler: str | None
) -> "tuple[list[SubjectResult], dict[str, str]]":
    """The subjects' results in the order given, and why others are left out. The tables grow as subjects finish."""
    from bci_stream.evaluation.grid import Cell
    from bci_stream.evaluation.results import write_tables
    from bci_stream.evaluation.subjects import run_subjects
    from bci_stream.workers import workers

    names = list(benchmark.groups)
    config = benchmark.config
    results: list[SubjectResult] = []
    skipped = {}
    with workers(jobs, scheduler) as pool, progress_bar() as progress:
        task = progress.add_task("Fitting", total=len(names))
        for name, result in run_subjects(benchmark, pool, lambda n_jobs: progress.advance(task, 1 / n_jobs)):
            if isinstance(result, str):
                if len(names) == 1:
                    raise BciStreamError(result)
                skipped[name] = result
                log.warning(f"Subject {name} is left out. {result}")
            else:
                output.mkdir(parents=True, exist_ok=True)
                insort(results, result, key=lambda one: names.index(one.name))
                for error in dict.fromkeys(result.errors.values()):
                    log.warning(f"Some cells failed for subject {name}. {error}")
                for confound in result.confounds:
                    log.warning(f"Subject {name}: {confound.warning}")
                # Rewriting them after each of a hundred subjects would hold up the workers.
                if len(results) <= _BATCH or len(results) % _BATCH == 0:
                    write_tables(output, results, Cell.configured(config))
            progress.update(task, completed=len(results) + len(skipped))
    if len(results) > _BATCH:
        write_tables(output, results, Cell.configured(config))
    return results, skipped
