"""Paired tests of each cell against one, corrected for their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray
from bci_stream.evaluation.cells import Cell
from bci_stream.evaluation.grid import SubjectResult

# With fewer, a test over subjects could never reach 0.05.
_LEAST_SUBJECTS = 6
WILCOXON, MCNEMAR = "Wilcoxon signed-rank over subjects", "McNemar over trials"


class Comparison(NamedTuple):
    difference: float
    """The cell's accuracy less the reference's, averaged over subjects."""
    n_better: int
    n_worse: int
    test: str
    p_value: float
    p_holm: float


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) adjusted values: the chance of any false finding below a level is at most that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def compare(subjects: Sequence[SubjectResult], cells: Sequence[Cell], reference: Cell) -> dict[Cell, Comparison]:
    """Two-sided. Only the test over subjects says anything about other people."""
    test = WILCOXON if len(subjects) >= _LEAST_SUBJECTS else MCNEMAR
    found = {}
    for cell in (cell for cell in cells if cell != reference):
        gains = [one.cells[cell].correct.astype(int) - one.cells[reference].correct for one in subjects]
        means, trials = np.round([gain.mean() for gain in gains], 9), np.concatenate(gains)
        if test == WILCOXON:
            p_value = stats.wilcoxon(means[means != 0]).pvalue if np.count_nonzero(means) > 1 else 1.0
        else:
            p_value = stats.binomtest(int(np.sum(trials > 0)), int(np.sum(trials != 0))).pvalue if trials.any() else 1.0
        counts = int(np.sum(means > 0)), int(np.sum(means < 0))
        found[cell] = Comparison(float(means.mean()), *counts, test, float(p_value), 1.0)
    adjusted = holm(np.array([one.p_value for one in found.values()])).tolist()
    return {cell: one._replace(p_holm=p) for (cell, one), p in zip(found.items(), adjusted, strict=True)}
