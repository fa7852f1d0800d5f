"""Training the adaptive member, and taking its prior from another model."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal, stats

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.posterior import departure_basis
from bci_stream.decoding.adaptive.prior import Prior
from bci_stream.decoding.adaptive.space import Space
from bci_stream.decoding.adaptive.trials import Trials
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import Frames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.training.table import FrameTable

log = logging.getLogger(__name__)

_IMITATION_RIDGE, _MIRRORED_LEVEL = 0.3, 0.002
# A trial's mean score scatters about this much less than the leaky average does.
_TRIAL_SHARE = 0.8


def fit_adaptive(table: FrameTable, trials: IntArray) -> Adaptive | None:
    """None if the table is not for a decoder with an adaptive member."""
    if table.untaught is None or not len(trials):
        return table.untaught
    return Adaptive.fitted(table.untaught.space, table.untaught.prior, binned_trials(table, table.unspoilt(trials)))


def binned_trials(table: FrameTable, trials: IntArray) -> Trials:
    rows, columns = table.rows(trials), table.columns[ADAPTIVE]
    parts = []
    for own in np.split(rows, np.flatnonzero(np.diff(table.trial[rows])) + 1):
        times = (table.samples[own] - table.cue[own]) / table.sfreq
        parts.append(Trials.one(table.values[np.ix_(own, columns)], times, table.labels[table.trial[own[0]]]))
    return Trials.joined(parts)


def looks_mirrored(member: Adaptive, classes: Sequence[str]) -> bool:
    """Whether the generic decoder gets the two hands the wrong way round, more often than luck explains."""
    if not {"left", "right"} <= set(classes) or not member.prior.guesses[0].any():
        return False
    left, right = classes.index("left"), classes.index("right")
    scores = member.trials.pooled(member.prior.course) @ member.prior.guesses[0][:, left]
    groups = [scores[member.trials.labels == label] for label in (left, right)]
    return all(map(len, groups)) and bool(stats.mannwhitneyu(*groups, alternative="less").pvalue < _MIRRORED_LEVEL)


def started_from(
    start: Model,
    prior: Prior,
    space: Space,
    classes: Sequence[str],
    runs: Sequence[tuple[Recording, Frames]],
    sfreq: float,
) -> Prior:
    """The prior, led by what `start` knows. `runs` are the training recordings, with the adaptive member's frames."""
    shared = [label for label in classes if label in start.classes]
    if len(shared) < 2:
        raise BciStreamError(
            f"The model to start from knows {name_list(start.classes)}, and these recordings hold "
            f"{name_list(classes)}. They need two classes in common. Map the labels with --events, or leave out --from."
        )
    if start.adaptive:
        weights, course, worth = (
            _carried_over(start.adaptive, space),
            start.adaptive.posterior.course,
            start.adaptive.worth,
        )
    else:
        weights, course = _imitation(start, departure_basis(space), runs, sfreq), prior.course
        worth = start.members[0].calibration.n_trials
    known = weights[:, [start.classes.index(label) for label in shared]]
    guess = np.zeros((space.size, len(classes)))
    guess[:, [classes.index(label) for label in shared]] = known - known.mean(axis=1, keepdims=True)
    return prior.led_by(guess, course, worth)


def warn_of_overlap(start: Model, trials: Sequence[Trials]) -> None:
    seen = {means.tobytes() for means in start.adaptive.trials.means} if start.adaptive else set()
    if n_seen := sum(trial.means.tobytes() in seen for trial in trials):
        log.warning(
            f"The model to start from has already learned {n_seen} of these trials. They count twice, and the "
            "cross-validated accuracy is too high. Give only the new recordings, or leave out --from."
        )


def _carried_over(member: Adaptive, space: Space) -> FloatArray:
    """Its weights for the features that this space has too."""
    theirs = dict(zip(member.space.keys, member.posterior.weights / member.posterior.size, strict=True))
    weights = np.array([theirs.get(key, np.zeros(member.posterior.weights.shape[1])) for key in space.keys])
    if not theirs.keys() & set(space.keys):
        raise BciStreamError(
            f"The model to start from has no channel and band in common with these recordings. It rests on "
            f"{name_list(member.space.covered)}. Name the channels with --channels, or leave out --from."
        )
    return weights


def _imitation(start: Model, basis: FloatArray, runs: Sequence[tuple[Recording, Frames]], sfreq: float) -> FloatArray:
    """For a model without an adaptive member: weights that give its scores on these recordings. No label is used."""
    features, scores = [], []
    for recording, frames in runs:
        decisions = Decoder(start).predict(replace(recording, events=[]))
        if len(decisions) and len(frames) > 1:
            times = frames.samples / sfreq
            kept = math.exp(-float(np.median(np.diff(times))) / start.config.evidence.leak)
            features.append(signal.lfilter([1 - kept], [1, -kept], frames.values @ basis, axis=0))
            logs = np.log(np.maximum(decisions.probabilities, 1e-3))
            scores.append(np.column_stack([np.interp(times, decisions.times, log - log.mean()) for log in logs.T]))
    if not features:
        raise BciStreamError("The model to start from gives no decision on these recordings. Leave out --from.")
    rows, wanted = np.concatenate(features), np.concatenate(scores)
    gram = rows.T @ rows
    ridge = _IMITATION_RIDGE * np.trace(gram) / len(gram) + 1e-12
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), rows.T @ (wanted - wanted.mean(axis=1, keepdims=True)))
    return np.asarray(basis @ weights / max(_TRIAL_SHARE * float((rows @ weights).std()), 1e-12))
