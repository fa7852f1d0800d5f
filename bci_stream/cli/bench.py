"""The command `bench`."""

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
from bci_stream.cli.options import Choice, Files, Jobs, Overwrite, Reading, Subject, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import BENCHMARK_TABLE, check_folder, parts_of
from bci_stream.text import counted

if TYPE_CHECKING:
    from bci_stream.evaluation.grid import SubjectResult
    from bci_stream.evaluation.report import Findings
    from bci_stream.evaluation.subjects import Benchmark
    from bci_stream.recordings.recording import Recording

log = logging.getLogger(__name__)

_SHOWN = 5
_BATCH = 10


@with_groups
def bench(
    files: Files,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder for report.html and the tables.")],
    choice: Choice,
    reading: Reading,
    test: Annotated[list[str] | None, Option(metavar="FILE", help="A test recording. May be repeated.")] = None,
    split: Annotated[
        Literal["auto", "test", "runs", "folds", "subjects"],
        Option(help="A given test set, each run left out, folds in time order, or each subject left out."),
    ] = "auto",
    subject: Subject = None,
    reference: Annotated[
        str | None, Option(metavar="NAME", help="What the others are tested against, such as csp-lda or bandpower/lda.")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    no_curve: Annotated[
        bool, Option("--no-curve", metavar="", help="Save the time that the learning curve takes.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare features, classifiers and fusion rules. Run it again to resume after an interruption."""
    from bci_stream.decoding.bank.estimators import check_classifiers
    from bci_stream.decoding.pipelines.estimators import new_pipeline
    from bci_stream.evaluation.grid import Cell, grid_cells, group_by_subject
    from bci_stream.evaluation.report import Findings, write_benchmark_report
    from bci_stream.evaluation.results import WRITTEN, write_latex, write_record, write_summaries, write_tables
    from bci_stream.evaluation.statistics import named_cell
    from bci_stream.evaluation.subjects import Benchmark
    from bci_stream.reports import Exhibits

    config = choice.load(for_bench=True)
    everything = (*files, *(test or ()))
    inputs = [*reading.inputs(*everything), choice.config]
    check_folder(output, WRITTEN, inputs, overwrite)
    check_classifiers(config.classifiers + config.bench.classifiers, config)
    for name in config.pipelines:
        new_pipeline(name, config)
    baseline = named_cell(reference, grid_cells(config)) if reference else None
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
    if results:
        write_tables(output, results)
    findings = Findings.of(results, config, baseline)

    def train_command(name: str, cell: Cell) -> str:
        own = list(everything) if split == "subjects" else [file for part in groups[name] for file in part]
        name = "pool" if split == "subjects" else name
        chosen = replace(
            choice,
            features=",".join(cell.features) or None,
            classifiers=",".join(cell.classifiers) or "none",
            fusion=None if cell.is_single else cell.fusion,
            pipelines=",".join(cell.pipelines) or ("none" if config.pipelines else None),
        )
        options = replace(reading, labels=[path for file in own if (path := labels[file])])
        model = re.sub(r"[^\w-]", "_", name) + ".bci"
        return f"bci-stream train {shlex.join([*own, '-o', model])} {chosen} {options}".strip()

    words = [word for file in test or () for word in ("--test", file)] + ["--split", split] + ["--no-curve"] * no_curve
    for option, value in {"--subject": subject, "--reference": reference}.items():
        words += [] if value is None else [option, value]
    typed = [
        "bci-stream bench",
        shlex.join([*files, *words]),
        str(choice),
        str(reading),
        shlex.join(["-o", str(output)]),
    ]
    write_record(output / "record.json", " ".join(filter(None, typed)), config, _files_read(inputs))
    write_summaries(output, findings.summaries, findings.reference, findings.comparisons)
    write_latex(output / "summary.tex", findings.table, findings.summaries)
    exhibits = Exhibits(output / "figures", BENCHMARK_TABLE, inputs, overwrite)
    write_benchmark_report(output / "report.html", findings, skipped, train_command, exhibits)
    exhibits.save()
    _print(findings)
    say(f"Wrote {written_as(output / 'report.html')}, with its tables and figures beside it.")


def _files_read(inputs: list[str | Path | None]) -> list[Path]:
    """Return the files behind these inputs. A name such as a preset's has none."""
    paths = [Path(name) for name in inputs if name]
    found = (file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path]))
    return list(dict.fromkeys(part for file in found if file.is_file() for part in sorted(parts_of(file))))


def _print(findings: "Findings") -> None:
    """Print the result and what limits it, then the commands if there is rest to judge them by, and the best cells."""
    from bci_stream.evaluation.outcomes import doubt_in_words, uncued_in_words

    configured = findings.configured
    roles = {findings.reference: "the reference", configured: "the config"}
    first = configured if configured in findings.ranked else findings.reference
    own = findings.summaries[first]
    role = "The config's decoder" if first == configured else str(first)
    print(
        f"{role} decoded {own.mean:.1%} of the held-out trials correctly (95 % interval {own.low:.0%} to "
        f"{own.high:.0%}, {counted(own.n_subjects, 'subject')})."
    )
    for result in (result for result in findings.subjects if result.confounds):
        print(f"Doubtful for subject {result.name}: {doubt_in_words(result.confounds)}")
    if findings.comparisons:
        print(findings.verdict)
    cells = [result.cells[first] for result in findings.subjects]
    if words := uncued_in_words(findings.config, (cell.commands for cell in cells), (cell.moments for cell in cells)):
        print(f"Without cues, {words}")
    print()
    print_table(
        ["decoder", "accuracy", "95 % interval", "balanced"],
        [
            [
                f"{cell} ({roles[cell]})" if cell in roles else str(cell),
                f"{one.mean:.1%}",
                f"{one.low:.0%} to {one.high:.0%}",
                f"{one.balanced_accuracy:.1%}",
            ]
            for place, (cell, one) in enumerate(findings.summaries.items())
            if place < _SHOWN or cell in roles
        ],
    )


def _read(
    reading: Reading, labels: dict[str, Path | None], paths: dict[str, Path], bundles: dict[str, list[str]], file: str
) -> "Recording":
    if bundles:
        return reading.open(*(str(paths.get(one, one)) for one in bundles[file]))[0]
    return reading.open_one(str(paths.get(file, file)), paths.get(str(labels[file]), labels[file]))


def _run(
    benchmark: "Benchmark", output: Path, jobs: int, scheduler: str | None
) -> "tuple[list[SubjectResult], dict[str, str]]":
    """The subjects' results in the order given, and why others are left out. results.csv grows as subjects finish."""
    from bci_stream.evaluation.grid import Cell
    from bci_stream.evaluation.results import write_results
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
                # Rewriting it after each of a hundred subjects would hold up the workers.
                if len(results) <= _BATCH or len(results) % _BATCH == 0:
                    write_results(output, results, Cell.configured(config))
            progress.update(task, completed=len(results) + len(skipped))
    if len(results) > _BATCH:
        write_results(output, results, Cell.configured(config))
    return results, skipped
