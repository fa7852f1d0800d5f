"""A benchmark's results as files: tables, the main one as LaTeX, and the record from which the run can be repeated."""

import hashlib
import json
import math
import platform
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from bci_stream.config import Config
from bci_stream.evaluation.grid import NO_FUSION, Cell, SubjectResult
from bci_stream.evaluation.outcomes import BUDGETS
from bci_stream.evaluation.plug_in_code import library_versions
from bci_stream.evaluation.statistics import Comparison, Summary
from bci_stream.files import replacing, write_csv
from bci_stream.overwriting import BENCHMARK_LATEX, BENCHMARK_RECORD, BENCHMARK_REPORT, BENCHMARK_TABLE
from bci_stream.training.confounds import Confound
from bci_stream.version import __version__

_TABLES = ("results", "summary", "trials", "confusion", "comparisons", "confounds", "commands", "time_courses")
WRITTEN = {f"{name}.csv": BENCHMARK_TABLE for name in (*_TABLES, "learning_curves")} | {
    "summary.tex": BENCHMARK_LATEX,
    "record.json": BENCHMARK_RECORD,
    "report.html": BENCHMARK_REPORT,
}
_CELL = ("features", "classifier", "fusion")
_LATEX_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
}
Row = Mapping[str, object]


def _result_rows(subjects: Sequence[SubjectResult], configured: Cell) -> Iterator[Row]:
    for subject in subjects:
        for cell, result in subject.cells.items():
            figures = dict(result.figures)
            last = {"balanced_accuracy": figures.pop("balanced_accuracy")}
            extras = {"configured": int(cell == configured), "split": subject.split, "error": ""}
            yield {"subject": subject.name, **cell.columns, **figures, **extras, **last}
    for subject in subjects:
        for cell, error in subject.errors.items():
            yield {"subject": subject.name, **cell.columns, "error": error}


def _trial_rows(subject: SubjectResult) -> Iterator[Row]:
    for cell, result in subject.cells.items():
        for trial, predicted, at_peak in zip(subject.trials, result.predicted, result.at_peak, strict=True):
            place = {"subject": subject.name, "file": trial.file, "trial": trial.number, "fold": trial.fold}
            decided = {"predicted": subject.classes[predicted], "predicted_at_peak": subject.classes[at_peak]}
            yield {**place, **cell.columns, "label": trial.label, **decided}


def _confusion_rows(subject: SubjectResult) -> Iterator[Row]:
    for cell, result in subject.cells.items():
        for (label, predicted), count in np.ndenumerate(result.confusion):
            classes = {"label": subject.classes[label], "predicted": subject.classes[predicted]}
            yield {"subject": subject.name, **cell.columns, **classes, "n_trials": int(count)}


def _command_rows(subject: SubjectResult) -> Iterator[Row]:
    for cell, result in subject.cells.items():
        for budget, tally in [("config", result.commands), *zip(BUDGETS, result.sweep, strict=False)]:
            yield {"subject": subject.name, **cell.columns, "budget": budget, **tally.figures()}


def _course_rows(subject: SubjectResult) -> Iterator[Row]:
    for cell, result in subject.cells.items():
        for values in zip(*result.courses.values(), strict=True):
            yield {"subject": subject.name, **cell.columns, **dict(zip(result.courses, values, strict=True))}


def _confound_rows(subject: SubjectResult) -> Iterator[Row]:
    return ({"subject": subject.name, **confound._asdict()} for confound in subject.confounds)


def _curve_rows(subject: SubjectResult) -> Iterator[Row]:
    for size, accuracy in subject.curve.items():
        yield {"subject": subject.name, "training_trials": size, "accuracy": accuracy}


def write_results(folder: Path, subjects: Sequence[SubjectResult], configured: Cell) -> None:
    write_csv(folder / "results.csv", _result_rows(subjects, configured))


def write_tables(folder: Path, subjects: Sequence[SubjectResult]) -> None:
    """Write the other tables that have rows for each subject. The columns named here are those of an empty one."""
    tables = {
        "trials": (_trial_rows, ("file", "trial", "fold", *_CELL, "label", "predicted")),
        "confusion": (_confusion_rows, (*_CELL, "label", "predicted", "n_trials")),
        "commands": (_command_rows, (*_CELL, "budget")),
        "time_courses": (_course_rows, (*_CELL, "time")),
        "confounds": (_confound_rows, Confound._fields),
        "learning_curves": (_curve_rows, ("training_trials", "accuracy")),
    }
    for name, (rows_of, columns) in tables.items():
        rows = (row for subject in subjects for row in rows_of(subject))
        write_csv(folder / f"{name}.csv", rows, ("subject", *columns))


def write_summaries(
    folder: Path, summaries: Mapping[Cell, Summary], reference: Cell, comparisons: Mapping[Cell, Comparison]
) -> None:
    write_csv(folder / "summary.csv", ({**cell.columns, **found._asdict()} for cell, found in summaries.items()))
    rows = ({**cell.columns, "against": str(reference), **found._asdict()} for cell, found in comparisons.items())
    write_csv(folder / "comparisons.csv", rows, (*_CELL, "against", *Comparison._fields))


def main_table(cells: Iterable[Cell]) -> dict[str, dict[str, Cell]]:
    """Return classifiers against fusion rules: for each row's name, its cells by their rule.

    A classifier is fused over all feature sets where there are several. What is not fused has the rule `none`.
    """
    listed = list(cells)
    widest = max(len(cell.features) for cell in listed)
    has_rules = any(not cell.is_single for cell in listed)
    table: dict[str, dict[str, Cell]] = {}
    for cell in listed:
        if len(cell.features) in (0, widest) or not has_rules:
            name = cell.columns["classifier"] if has_rules or widest < 2 else str(cell)
            table.setdefault(name, {})[cell.fusion] = cell
    return table


def rules_of(table: Mapping[str, Mapping[str, Cell]]) -> list[str]:
    return sorted(dict.fromkeys(rule for row in table.values() for rule in row), key=lambda rule: rule == NO_FUSION)


def _latex_text(text: str) -> str:
    return re.sub(r"[&%$#_{}\\~^<>]", lambda found: _latex_sign(found[0]), text)


def _latex_sign(sign: str) -> str:
    return f"\\{_LATEX_WORDS[sign]}{{}}" if sign in _LATEX_WORDS else f"\\{sign}"


def write_latex(path: Path, table: Mapping[str, Mapping[str, Cell]], summaries: Mapping[Cell, Summary]) -> None:
    def entry(cell: Cell | None) -> str:
        if cell is None:
            return "--"
        found = summaries[cell]
        return f"${100 * found.mean:.1f}" + ("$" if math.isnan(found.sd) else f" \\pm {100 * found.sd:.1f}$")

    rules = rules_of(table)
    n_subjects = next(iter(summaries.values())).n_subjects
    lines = [
        f"% From bci-stream bench: accuracy in percent, as mean and standard deviation over {n_subjects} subjects.",
        f"\\begin{{tabular}}{{l{'r' * len(rules)}}}",
        "\\hline",
        " & ".join(["Classifier", *rules]) + " \\\\",
        "\\hline",
        *(" & ".join([_latex_text(name), *map(entry, map(row.get, rules))]) + " \\\\" for name, row in table.items()),
        "\\hline",
        "\\end{tabular}\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8", errors="replace")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_record(path: Path, command: str, config: Config, inputs: Iterable[Path]) -> None:
    record = {
        "format": "bci-stream benchmark",
        "command": command,
        "seed": config.training.seed,
        "versions": {"bci-stream": __version__, "python": platform.python_version(), **library_versions()},
        "inputs": [{"file": str(file), "sha256": _sha256(file)} for file in inputs],
        "config": config.model_dump(mode="json"),
    }
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
