import logging
import re
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from bci_stream.cli.compiling import compiling_ahead
from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import Choice, Files, Jobs, Reading, with_groups
from bci_stream.errors import BciStreamError

log = logging.getLogger(__name__)

_SHOWN = 10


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
        Literal["auto", "test", "runs", "folds"],
        Option(help="A given test set, each run left out, or folds in time order."),
    ] = "auto",
    subject: Annotated[str | None, Option(metavar="REGEX", help="What in a file's path names its subject.")] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
) -> None:
    """Compare features, classifiers and fusion rules. Run it again to resume after an interruption."""
    from bci_stream.decoding.member import check_classifiers
    from bci_stream.evaluation.cells import NO_FUSION, Cell, group_by_subject
    from bci_stream.evaluation.commands import tally_in_words
    from bci_stream.evaluation.grid import JobCache, bench_subject, n_jobs
    from bci_stream.evaluation.report import write_benchmark_report
    from bci_stream.evaluation.results import ranking, write_tables
    from bci_stream.evaluation.splits import make_splits
    from bci_stream.training.study import Study
    from bci_stream.training.tally import total
    from bci_stream.workers import workers

    config, everything = choice.load(for_bench=True), (*files, *(test or ()))
    check_classifiers(config.classifiers + config.bench.classifiers, config)
    groups = group_by_subject(files, test or (), subject)
    labels = dict(zip(everything, reading.labels_for(everything), strict=True))
    results, skipped = [], {}
    with workers(jobs, scheduler) as mapper, progress_bar() as progress, compiling_ahead(config):
        overall = progress.add_task("Subjects", total=len(groups), visible=len(groups) > 1)
        for name, parts in groups.items():
            try:
                training, testing = ([reading.open_one(file, labels[file]) for file in part] for part in parts)
                study = Study(training, config, testing)
                splits = make_splits(study, split)
            except BciStreamError as error:
                if len(groups) == 1:
                    raise
                skipped[name] = str(error)
                log.warning(f"Subject {name} is left out. {error}")
                continue
            task = progress.add_task("Fitting", total=n_jobs(config, len(splits[1])))
            results.append(
                bench_subject(name, study, splits, JobCache(output / "cache"), mapper, partial(progress.advance, task))
            )
            progress.remove_task(task)
            progress.advance(overall)
            for error_text in dict.fromkeys(results[-1].errors.values()):
                log.warning(f"Some cells failed for subject {name}. {error_text}")
            write_tables(output, results, Cell.configured(config))
    if not results or not (ranked := ranking(results)):
        raise BciStreamError("No decoder could be tested on every subject. The warnings above say why.")

    def train_command(name: str, cell: Cell) -> str:
        own = [file for part in groups[name] for file in part]
        rule = None if cell.fusion == NO_FUSION else cell.fusion
        chosen = Choice(choice.config, ",".join(cell.features), ",".join(cell.classifiers), rule, choice.switch)
        options = replace(reading, labels=[path for file in own if (path := labels[file])])
        model = re.sub(r"[^\w-]", "_", name) + ".bci"
        return f"bci-stream train {shlex.join([*own, '-o', model])} {chosen} {options}".strip()

    write_benchmark_report(output / "report.html", results, skipped, config, train_command)
    shown = [cell for place, cell in enumerate(ranked) if place < _SHOWN or cell == Cell.configured(config)]
    print_table(
        ["decoder", "accuracy", "kappa", "peak on test"],
        [
            [
                f"{cell}{' (the config)' * (cell == Cell.configured(config))}",
                f"{ranked[cell]['accuracy']:.1%}",
                f"{ranked[cell]['kappa']:.2f}",
                f"{ranked[cell]['peak_accuracy']:.1%}",
            ]
            for cell in shown
        ],
    )
    if (configured := Cell.configured(config)) in ranked:
        tally = total(result.cells[configured].commands for result in results)
        print(f"With the config's decoder and without cues, {tally_in_words(tally)}")
    say(f"Wrote {output / 'results.csv'} and {output / 'report.html'}.")
