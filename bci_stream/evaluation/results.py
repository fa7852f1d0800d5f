"""A benchmark's results as tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from bci_stream.evaluation.cells import Cell
from bci_stream.evaluation.commands import BUDGETS
from bci_stream.evaluation.comparisons import Comparison
from bci_stream.evaluation.grid import SubjectResult
from bci_stream.files import write_csv

TABLES = ("results.csv", "comparisons.csv", "confounds.csv", "commands.csv", "time_courses.csv", "learning_curves.csv")


def ranking(subjects: Sequence[SubjectResult]) -> dict[Cell, dict[str, float]]:
    """The mean figures of the cells that ran for every subject, most accurate first."""
    means = {}
    for cell, first in subjects[0].cells.items():
        if all(cell in subject.cells for subject in subjects):
            columns = {key: [subject.cells[cell].figures[key] for subject in subjects] for key in first.figures}
            known = {key: [value for value in values if not math.isnan(value)] for key, values in columns.items()}
            means[cell] = {key: float(np.mean(values)) if values else math.nan for key, values in known.items()}
    return dict(
        sorted(means.items(), key=lambda item: (-round(item[1]["accuracy"], 9), -item[1]["mutual_information"]))
    )


def reference_cell(ranked: Mapping[Cell, object], configured: Cell) -> Cell:
    """What the others are compared with: the config's decoder, or else the best."""
    return configured if configured in ranked else next(iter(ranked))


def write_comparisons(folder: Path, reference: Cell, comparisons: Mapping[Cell, Comparison]) -> None:
    rows = ({**cell.columns, "against": str(reference), **found._asdict()} for cell, found in comparisons.items())
    write_csv(folder / "comparisons.csv", rows)


def write_tables(folder: Path, subjects: Sequence[SubjectResult], configured: Cell) -> None:
    def results() -> Iterator[dict[str, object]]:
        for subject in subjects:
            for cell, result in subject.cells.items():
                extras = {"configured": int(cell == configured), "split": subject.split, "error": ""}
                yield {"subject": subject.name, **cell.columns, **result.figures, **extras}
        for subject in subjects:
            for cell, error in subject.errors.items():
                yield {"subject": subject.name, **cell.columns, "error": error}

    write_csv(folder / "results.csv", results())
    write_csv(
        folder / "confounds.csv",
        ({"subject": subject.name, **confound._asdict()} for subject in subjects for confound in subject.confounds),
    )
    write_csv(
        folder / "commands.csv",
        (
            {"subject": subject.name, **cell.columns, "budget": budget, **tally.figures()}
            for subject in subjects
            for cell, result in subject.cells.items()
            for budget, tally in [("config", result.commands), *zip(BUDGETS, result.sweep, strict=False)]
        ),
    )
    write_csv(
        folder / "time_courses.csv",
        (
            {"subject": subject.name, **cell.columns, **dict(zip(result.courses, values, strict=True))}
            for subject in subjects
            for cell, result in subject.cells.items()
            for values in zip(*result.courses.values(), strict=True)
        ),
    )
    write_csv(
        folder / "learning_curves.csv",
        (
            {"subject": subject.name, "training_trials": size, "accuracy": accuracy}
            for subject in subjects
            for size, accuracy in subject.curve.items()
        ),
    )
