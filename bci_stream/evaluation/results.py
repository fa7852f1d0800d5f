"""A benchmark's results as tables, with paired tests of each cell against one, corrected for their number."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray
from bci_stream.evaluation.grid import Cell, SubjectResult
from bci_stream.evaluation.outcomes import BUDGETS
from bci_stream.files import write_csv

# With fewer, a test over subjects could never reach 0.05.
_LEAST_SUBJECTS = 6
WILCOXON = "Wilcoxon signed-rank over subjects"
MCNEMAR = "McNemar over trials"
TABLES = ("results.csv", "comparisons.csv", "confounds.csv", "commands.csv", "time_courses.csv", "learning_curves.csv")


class Comparison(NamedTuple):
    difference: float
    """The cell's accuracy less the reference's, averaged over subjects."""
    n_better: int
    n_worse: int
    test: str
    p_value: float
    p_holm: float


def holm(p_values: FloatArray) -> FloatArray:
    """Return Holm's (1979) adjusted values: the chance of any false finding below a level is at most that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def compare(subjects: Sequence[SubjectResult], cells: Sequence[Cell], reference: Cell) -> dict[Cell, Comparison]:
    """Test each cell against the reference, two-sided. Only the test over subjects says anything about other people."""
    test = WILCOXON if len(subjects) >= _LEAST_SUBJECTS else MCNEMAR
    found = {}
    for cell in (cell for cell in cells if cell != reference):
        gains = [one.cells[cell].correct.astype(int) - one.cells[reference].correct for one in subjects]
        means = np.round([gain.mean() for gain in gains], 9)
        trials = np.concatenate(gains)
        if test == WILCOXON:
            p_value = stats.wilcoxon(means[means != 0]).pvalue if np.count_nonzero(means) > 1 else 1.0
        else:
            p_value = stats.binomtest(int(np.sum(trials > 0)), int(np.sum(trials != 0))).pvalue if trials.any() else 1.0
        counts = int(np.sum(means > 0)), int(np.sum(means < 0))
        found[cell] = Comparison(float(means.mean()), *counts, test, float(p_value), 1.0)
    adjusted = holm(np.array([one.p_value for one in found.values()])).tolist()
    return {cell: one._replace(p_holm=p) for (cell, one), p in zip(found.items(), adjusted, strict=True)}


def ranking(subjects: Sequence[SubjectResult]) -> dict[Cell, dict[str, float]]:
    """Return the mean figures of the cells that ran for every subject, most accurate first."""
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
    """Return what the others are compared with: the config's decoder, or else the best."""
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
