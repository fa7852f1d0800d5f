"""Whether trials of one class stand together. Re-centring takes such a block for drift, and removes it."""

from collections.abc import Mapping

import numpy as np
import scipy

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import UNKNOWN

LEVEL = 0.002
"""How often a test may warn of a sound experiment."""
_WIDTHS, _SHUFFLES, _FEWEST = (2, 4, 8, 16, 32), 300, 8


def come_in_blocks(values: FloatArray, files: IntArray | None = None) -> bool:
    """Whether neighbouring rows of (n_trials, n_classes) are more alike than when shuffled within their files.

    The measure is the mean square of moving sums. Over shuffles it follows a gamma distribution, whose tail gives p.
    """
    n_trials = len(values)
    if n_trials < _FEWEST:
        return False
    files = np.zeros(n_trials, int) if files is None else files
    within = np.argsort(files, kind="stable")
    values, files = values[within] - values.mean(axis=0), files[within]
    n_changes = np.any(np.diff(values, axis=0), axis=1).sum()
    if not np.ptp(files) and 0 < n_changes == len(np.unique(values, axis=0)) - 1 < n_trials / 4:
        return True  # Sorted outright, which so few trials cannot show by a test.
    shuffles = np.argsort(files + np.random.default_rng(0).random((_SHUFFLES, n_trials)), axis=1)
    sums = np.cumsum(values.astype(np.float32)[np.vstack([np.arange(n_trials), shuffles])], axis=1)
    widths = [width for width in _WIDTHS if width <= n_trials / 3]
    level = LEVEL / len(widths)
    for width in widths:
        own, *shuffled_values = np.mean((sums[:, width:] - sums[:, :-width]) ** 2, axis=(1, 2), dtype=float)
        mean = np.mean(shuffled_values)
        variance = np.var(shuffled_values)
        if variance > 1e-6 * mean**2 and own > scipy.special.gammainccinv(mean**2 / variance, level) * variance / mean:
            return True
    return False


def order_warning(recording: Recording, final: Mapping[int, FloatArray]) -> str | None:
    """For a decoder that re-centres. Stored trials without labels are judged by its `final` probabilities."""
    labels = [cue.label for cue in recording.cues if cue.label != UNKNOWN]
    classes, numbers = np.unique(labels, return_inverse=True)
    are_stored = len(recording.cuts) >= len(final) / 2
    are_labelled = len(labels) >= max(_FEWEST, len(final) / 2)
    if are_labelled and len(classes) > 1 and come_in_blocks(np.eye(len(classes))[numbers]):
        finding = "come in blocks of one class"
    elif are_labelled and are_stored and len(classes) == 1:
        finding = "are all of one class"
    elif are_stored and not are_labelled and come_in_blocks(np.array([*final.values()])):
        finding = "give decisions that lean to one class for many in a row, so they may be sorted by class"
    else:
        return None
    return (
        f"The trials of {recording.name} {finding}. The decoder re-centres on the recent signal, which costs accuracy "
        "unless the classes are mixed. Give stored trials in the order of their recording, or shuffle them."
    )
