"""Taking the adaptive member's prior from an earlier model."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.member import AdaptiveMember
from bci_stream.decoding.adaptive.posterior import ADAPTIVE, Prior, departure_basis
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.generic import population_of
from bci_stream.decoding.model import Model
from bci_stream.decoding.table import FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space
from bci_stream.signals.channels import name_list

_IMITATION_RIDGE = 0.3  # As a share of the features' mean variance.
# A trial's mean score scatters about this much less than the leaky average does.
_TRIAL_SHARE = 0.8


def able_to_start(config: Config) -> Config:
    """Return the config with the member that can start from another model."""
    config.evidence.paradigm.check_can_learn("start from another model")
    return config if AdaptiveMember.offered(config) else config.updated(members=[*config.members, ADAPTIVE])


def started_from(start: Model, table: FrameTable, config: Config, decisions: Iterable[Decisions]) -> FrameTable:
    """Return the table, with a prior that is led by what `start` knows.

    `decisions` are those of `start` on each training recording, without cues. They are drawn only if they are needed.
    """
    classes = table.classes
    space = Space.of(table.sfreq, table.inputs, config)
    shared = [label for label in classes if label in start.classes]
    if len(shared) < 2:
        raise BciStreamError(
            f"The model to start from knows {name_list(start.classes)}, and these recordings hold "
            f"{name_list(classes)}. They need two classes in common. Map the labels with --events, or leave out --from."
        )
    prior = Prior.generic(population_of(config), space, classes)
    earlier = start.members[0]
    earlier = next((member for member in start.members if member.name == ADAPTIVE), earlier)
    if isinstance(earlier, AdaptiveMember):
        weights = _carried_over(earlier, space)
        course = earlier.posterior.course
        n_trials = earlier.prior.n_trials + earlier.n_trials
    else:
        weights = _imitation(table, departure_basis(space), decisions, start.config.evidence.leak)
        course = prior.course
        n_trials = earlier.n_trials
    known = weights[:, [start.classes.index(label) for label in shared]]
    prior_mean = np.zeros((space.size, len(classes)))
    prior_mean[:, [classes.index(label) for label in shared]] = known - known.mean(axis=1, keepdims=True)
    return replace(table, priors={ADAPTIVE: prior.led_by(prior_mean, course, n_trials)})


def _carried_over(member: AdaptiveMember, space: Space) -> FloatArray:
    """Return the member's weights for the features that this space has too."""
    theirs = dict(zip(member.space.keys, member.posterior.weights / member.posterior.size, strict=True))
    weights = np.array([theirs.get(key, np.zeros(member.posterior.weights.shape[1])) for key in space.keys])
    if not theirs.keys() & set(space.keys):
        raise BciStreamError(
            f"The model to start from has no channel and band in common with these recordings. It rests on "
            f"{name_list(member.space.covered)}. Name the channels with --channels, or leave out --from."
        )
    return weights


def _imitation(table: FrameTable, basis: FloatArray, runs: Iterable[Decisions], leak: float) -> FloatArray:
    """Return weights that imitate the scores of a model without an adaptive member on these recordings.

    No label is used.
    """
    features = []
    scores = []
    kept = math.exp(-table.hop / table.sfreq / leak)
    for number, decisions in enumerate(runs):
        frames = table.frames[np.flatnonzero(table.recording == number)]
        if len(decisions) and len(frames) > 1:
            times = frames.samples / table.sfreq
            features.append(scipy.signal.lfilter([1 - kept], [1, -kept], frames.sets[RECENTRED] @ basis, axis=0))
            logs = np.log(np.maximum(decisions.probabilities, 1e-3))
            scores.append(np.column_stack([np.interp(times, decisions.times, log - log.mean()) for log in logs.T]))
    if not features:
        raise BciStreamError("The model to start from gives no decision on these recordings. Leave out --from.")
    rows = np.concatenate(features)
    wanted = np.concatenate(scores)
    gram = rows.T @ rows
    ridge = _IMITATION_RIDGE * np.trace(gram) / len(gram) + 1e-12
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), rows.T @ (wanted - wanted.mean(axis=1, keepdims=True)))
    return np.asarray(basis @ weights / max(_TRIAL_SHARE * float((rows @ weights).std()), 1e-12))
