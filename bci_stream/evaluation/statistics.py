"""What a benchmark's results say over subjects: means with intervals, ranks, gains by fusion, and paired tests."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.grid import Cell, SubjectResult

LEAST_SUBJECTS = 6
"""With fewer, a test over subjects could never reach 0.05."""
WILCOXON = "Wilcoxon signed-rank over subjects"
MCNEMAR = "McNemar over trials"
_N_PERMUTATIONS = 10_000


class Comparison(NamedTuple):
    difference: float
    """The cell's accuracy less the reference's, averaged over subjects."""
    n_better: int
    n_worse: int
    test: str
    p_value: float
    p_holm: float
    p_corrected: float
    """Over subjects, from the largest t among all cells with the subjects' signs flipped. Over trials it is Holm's."""
    effect_size: float
    """The mean difference over its standard deviation between subjects (Cohen's dz)."""
    low: float
    high: float


class Summary(NamedTuple):
    """Holds a cell's accuracy over subjects."""

    mean: float
    sd: float
    low: float
    high: float
    n_subjects: int
    balanced_accuracy: float
    mean_rank: float
    best_member: str
    gain: float
    """By how much it is ahead of its best member, which the test labels have picked."""
    error_correlation: float
    """The mean correlation between two of its members' errors."""


def interval(values: FloatArray) -> tuple[float, float]:
    """Return the 95 % interval of a mean over subjects, by Student's t."""
    if len(values) < 2:
        return math.nan, math.nan
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(values.mean() - half), float(values.mean() + half)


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


def accuracies(subjects: Sequence[SubjectResult], cells: Sequence[Cell]) -> FloatArray:
    """Return (n_subjects, n_cells), rounded so that equal shares tie."""
    return np.round([[subject.cells[cell].correct.mean() for cell in cells] for subject in subjects], 9)


def error_correlations(subjects: Sequence[SubjectResult], members: Sequence[str]) -> FloatArray:
    """Return the correlations of the members' errors within subjects. One that makes no error has NaN."""
    parts = (np.array([subject.member_correct[name] for name in members], float) for subject in subjects)
    errors = np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
    sizes = np.linalg.norm(errors, axis=1)
    sizes[sizes == 0] = np.nan
    return np.asarray(errors @ errors.T / np.outer(sizes, sizes))


def summaries(subjects: Sequence[SubjectResult], ranked: Mapping[Cell, Mapping[str, float]]) -> dict[Cell, Summary]:
    """With one subject, the interval is that over trials."""
    table = accuracies(subjects, list(ranked))
    ranks = stats.rankdata(-table, axis=1).mean(axis=0)
    found = {}
    for (cell, figures), values, rank in zip(ranked.items(), table.T, ranks, strict=True):
        members = subjects[0].cells[cell].members
        alone = {name: float(np.mean([one.member_correct[name].mean() for one in subjects])) for name in members}
        best = max(alone, key=alone.__getitem__)
        pairs = error_correlations(subjects, members)[np.triu_indices(len(members), 1)]
        low, high = interval(values) if len(values) > 1 else (figures["accuracy_low"], figures["accuracy_high"])
        found[cell] = Summary(
            mean=figures["accuracy"],
            sd=float(values.std(ddof=1)) if len(values) > 1 else math.nan,
            low=max(low, 0.0),
            high=min(high, 1.0),
            n_subjects=len(values),
            balanced_accuracy=figures["balanced_accuracy"],
            mean_rank=float(rank),
            best_member=best,
            gain=round(figures["accuracy"] - alone[best], 9) if len(members) > 1 else math.nan,
            error_correlation=float(np.nanmean(pairs)) if np.isfinite(pairs).any() else math.nan,
        )
    return found


def friedman(subjects: Sequence[SubjectResult], cells: Sequence[Cell]) -> tuple[float, float] | None:
    """Return the p-value of Friedman's test that all cells are equally good, and Kendall's W, if there can be one."""
    table = accuracies(subjects, cells)
    if len(subjects) < LEAST_SUBJECTS or len(cells) < 3 or not np.ptp(table, axis=1).any():
        return None
    result = stats.friedmanchisquare(*table.T)
    return float(result.pvalue), float(result.statistic / len(subjects) / (len(cells) - 1))


def holm(p_values: FloatArray) -> FloatArray:
    """Return Holm's (1979) adjusted values: the chance of any false finding below a level is at most that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def least_holm(n_subjects: int, n_comparisons: int) -> float:
    """Return the smallest p-value that Holm's correction can give, however large a difference is."""
    return min(n_comparisons * 0.5 ** (n_subjects - 1), 1.0)


def _largest_t(differences: FloatArray) -> FloatArray:
    """Return p-values that are corrected for all columns (Westfall and Young 1993).

    Cells that share members rise and fall together, so this asks far less of each than Holm's method does.
    """
    n_subjects = len(differences)
    if 2**n_subjects <= _N_PERMUTATIONS:
        signs = 1 - 2 * (np.arange(2**n_subjects)[:, None] >> np.arange(n_subjects) & 1)
    else:
        signs = np.vstack(
            [np.ones(n_subjects), np.random.default_rng(0).choice([-1, 1], (_N_PERMUTATIONS, n_subjects))]
        )
    # This rises with t, and is defined even where all subjects differ by the same amount.
    sizes = np.abs(signs @ differences) / np.maximum(np.linalg.norm(differences, axis=0), 1e-12)
    return np.asarray(np.mean(sizes.max(axis=1, keepdims=True) >= sizes[0] - 1e-9, axis=0))


def _p_value(gains: Sequence[FloatArray], means: FloatArray) -> float:
    if len(gains) >= LEAST_SUBJECTS:
        return float(stats.wilcoxon(means[means != 0]).pvalue) if np.count_nonzero(means) > 1 else 1.0
    trials = np.concatenate(gains)
    return float(stats.binomtest(int(np.sum(trials > 0)), int(np.sum(trials != 0))).pvalue) if trials.any() else 1.0


def compare(subjects: Sequence[SubjectResult], cells: Sequence[Cell], reference: Cell) -> dict[Cell, Comparison]:
    """Test each cell against the reference, two-sided. Only the test over subjects says anything about other people."""
    others = [cell for cell in cells if cell != reference]
    if not others:
        return {}
    over_subjects = len(subjects) >= LEAST_SUBJECTS
    gains = [
        [one.cells[cell].correct.astype(float) - one.cells[reference].correct for one in subjects] for cell in others
    ]
    differences = np.round([[gain.mean() for gain in own] for own in gains], 9)
    p_values = np.array(list(map(_p_value, gains, differences)))
    p_holm = holm(p_values)
    corrected = _largest_t(differences.T) if over_subjects else p_holm
    found = {}
    for index, (cell, means) in enumerate(zip(others, differences, strict=True)):
        spread = means.std(ddof=1) if len(means) > 1 else 0.0
        low, high = interval(means)
        found[cell] = Comparison(
            difference=float(means.mean()),
            n_better=int(np.sum(means > 0)),
            n_worse=int(np.sum(means < 0)),
            test=WILCOXON if over_subjects else MCNEMAR,
            p_value=float(p_values[index]),
            p_holm=float(p_holm[index]),
            p_corrected=float(corrected[index]),
            effect_size=float(means.mean() / spread) if spread > 1e-9 else math.nan,
            low=low,
            high=high,
        )
    return found


def named_cell(name: str, cells: Sequence[Cell]) -> Cell:
    """Return the cell that a name such as `csp-lda` or `bandpower/lda` stands for."""
    wanted = "".join(name.split())
    found = [cell for cell in cells if wanted in (str(cell).replace(" ", ""), "/".join(cell.columns.values()))]
    found = found or [cell for cell in cells if cell.is_single and wanted == cell.columns["classifier"]]
    if len(found) != 1:
        examples = ", ".join(str(cell).replace(" ", "") for cell in (found or cells)[:12])
        problem = "fits several decoders" if found else "is no decoder of this grid"
        raise BciStreamError(f"--reference {name} {problem}. Name one as in: {examples}.")
    return found[0]
