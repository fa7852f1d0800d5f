"""Whether the class can be told with no brain signal. If so, an accuracy is no evidence of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.table import MOST_REJECTED, FrameTable
from bci_stream.recordings.trial_order import LEVEL, come_in_blocks

_SAME_LENGTH = 1.1  # Trials whose lengths differ by less than this factor count as equally long.
_N_LENGTHS = 4  # The lengths are tested in so many groups.
_GATE_LEVEL = 0.02  # Below this p-value, rejected trials are taken to follow the class.


class Confound(NamedTuple):
    source: str
    """What gives the class away, such as "the file"."""
    warning: str


def find_confounds(table: FrameTable, trials: IntArray, files: IntArray, seconds: FloatArray) -> list[Confound]:
    """Return all that gives the class away.

    `trials` share no samples, and are in the order of time. `files` and `seconds` have an entry for each.
    """
    labels = table.labels[trials]
    if len(np.unique(labels)) < 2:
        return []
    found = {
        "the file": _by_file(labels, files),
        "the position in time": _by_time(labels, files),
        "the trial's length": _by_length(labels, seconds, table.classes) if table.paradigm.is_time_locked else None,
        "the gate": _by_gate(table, trials),
    }
    return [Confound(source, warning) for source, warning in found.items() if warning]


def _counts(groups: IntArray, labels: IntArray) -> IntArray:
    return np.asarray(stats.contingency.crosstab(groups, labels).count)


def _are_related(counts: IntArray) -> bool:
    """Return whether groups and classes are related.

    Pearson's test errs with rare classes, and the G-test with small groups, so both must say so.
    """
    return all(stats.chi2_contingency(counts, correction=False, lambda_=kind)[1] < LEVEL for kind in (1, 0))


def _by_file(labels: IntArray, files: IntArray) -> str | None:
    counts = _counts(files, labels)
    told = counts.max(axis=1).sum() / len(labels)
    if not (_are_related(counts) or (told == 1 and len(labels) >= 3 * len(counts))):
        return None
    return (
        f"The classes are spread unevenly over the files: the file alone tells the class in {told:.0%} of the trials. "
        "A decoder may tell the files apart, by their electrodes' levels, in place of the brain's signal. Record all "
        "classes in each run."
    )


def _by_time(labels: IntArray, files: IntArray) -> str | None:
    if not come_in_blocks(np.eye(labels.max() + 1)[labels], files):
        return None
    return (
        "The trials come in blocks of one class, so their position in time tells the class. A decoder may follow the "
        "slow drift in place of the brain's signal, and one that re-centres loses accuracy. Record the classes in "
        "mixed order. If stored trials were sorted by class afterwards, give them in the order of their recording."
    )


def _by_length(labels: IntArray, seconds: FloatArray, classes: Sequence[str]) -> str | None:
    steps = np.rint(np.log(seconds / np.median(seconds)) / np.log(_SAME_LENGTH))
    groups = (stats.rankdata(steps) * _N_LENGTHS / (len(steps) + 1)).astype(int)
    if not _are_related(_counts(groups, labels)):
        return None
    listed = ", ".join(f"{classes[label]} {seconds[labels == label].mean():.1f} s" for label in np.unique(labels))
    return (
        f"The trials' length tells the class: on average, {listed}. A decoder may follow the length in place of the "
        "imagery. Give all cues the same duration."
    )


def _by_gate(table: FrameTable, trials: IntArray) -> str | None:
    rows = table.rows(trials)
    n_bad, n_frames = (
        np.bincount(table.trial[rows], weights)[trials]
        for weights in ((table.rejected | table.frames.closed)[rows], None)
    )
    rejected = trials[n_bad > MOST_REJECTED * n_frames]
    n_rejected, n_trials = (np.bincount(table.labels[part], minlength=table.n_classes) for part in (rejected, trials))
    p_values = stats.hypergeom.sf(n_rejected - 1, len(trials), n_trials, len(rejected))
    if p_values.min() * table.n_classes >= _GATE_LEVEL:
        return None
    return (
        f"{n_rejected[p_values.argmin()]} of the {len(rejected)} spoilt trials are of the class "
        f"{table.classes[p_values.argmin()]}. An artefact that follows the class is easily learned in place of the "
        "brain's signal. Check whether the subject moves or tenses for that class."
    )
