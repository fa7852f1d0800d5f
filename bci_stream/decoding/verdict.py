"""From the members' probabilities to one decision per frame, and to commands."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, expit, logit

from bci_stream import config
from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.decoding.evidence import UNCUED, Calibration
from bci_stream.kernels import kernel
from classifiers import fuse

NO_CLASS = -1
# A rule that counts votes can give a class next to nothing, which must not be a veto.
_LEAST_POOLED = 1e-3
# The bank holds several members, so each of its trials counts this much.
_BANK_WEIGHT = 2
_HIGHEST_THRESHOLD = 0.999


def decision_step(members: Sequence[Calibration], settings: config.Evidence) -> int | None:
    """When a trial is best judged, in hops since the cue: at its end (None) if evidence accumulates."""
    if settings.accumulate:
        return None
    n_steps = min(len(member.separation) for member in members)
    return int(np.argmax(sum(np.maximum(member.separation[:n_steps], 0) ** 2 for member in members)))


def confidences(members: Sequence[Calibration], settings: config.Evidence) -> FloatArray:
    """Each member's out-of-fold kappa, times the likelihood that it is really as good as the best member.

    Members mostly see the same effect, so a clearly weaker one adds noise rather than knowledge. One that is
    two standard errors behind, and within two of chance or not half as good as the best, gets 0 and abstains.
    """
    step = decision_step(members, settings)
    separation = np.array([max(member.separation[-1 if step is None else step], 0) for member in members])
    standard_error = np.sqrt((4 + separation**2 / 2) / members[0].n_trials)
    behind = (separation.max() - separation) / standard_error
    kappa = erf(separation / math.sqrt(8))
    useless = (behind > 2) & ((separation < 2 * standard_error) | (kappa < kappa.max() / 2))
    likelihood = np.maximum(np.exp(-(behind**2) / 2), 1e-3)
    return np.where(useless, 0, kappa * likelihood)


class _Dwell(NamedTuple):
    threshold: float
    n_hops: int
    hop: int
    streak: IntArray
    """The class above the threshold, for how many hops it has been, and the last frame's sample."""


class Verdict:
    """Fuses members, and gives a command while one class's uncued probability has held the threshold.

    The rule fuses the bank. An adaptive member, which comes last, then joins that by a weighted geometric mean: each
    side counts with the trials that it has learned from, so that the prior leads while those are few.
    """

    def __init__(
        self,
        members: Sequence[Calibration],
        settings: config.Evidence,
        sfreq: float,
        hop: int,
        adaptive: Calibration | None = None,
    ) -> None:
        self._members, self._settings = members, settings
        n_hops = math.ceil(settings.dwell * sfreq / hop - 1e-9)
        self._dwell = _Dwell(settings.threshold, n_hops, hop, np.array([NO_CLASS, 0, 0]))
        self.enable([True] * (len(members) + (adaptive is not None)))
        self.adopt(adaptive)

    @property
    def threshold(self) -> float:
        return self._dwell.threshold

    def adopt(self, adaptive: Calibration | None) -> None:
        """Take the adaptive member's latest calibration.

        Without a bank, the log odds at rest scatter in proportion to its separation, which is 1 before any trial. The
        threshold's log odds grow with that, or learning would multiply the false commands.
        """
        self._adaptive = adaptive
        if adaptive and not self._members:
            least = self._settings.threshold
            raised = float(expit(logit(least) * adaptive.separation[-1]))
            self._dwell = self._dwell._replace(threshold=max(least, min(raised, _HIGHEST_THRESHOLD)))

    def enable(self, enabled: Sequence[bool]) -> None:
        """Switch members on and off. At least one must be on."""
        in_bank = enabled[: len(self._members)]
        self._adaptive_is_on = any(enabled[len(in_bank) :])
        weights = np.zeros(len(in_bank))
        if chosen := np.flatnonzero(in_bank).tolist():
            weights[chosen] = confidences([self._members[index] for index in chosen], self._settings)
        self.confidences = weights if weights.any() else np.array(in_bank, float)
        self._bank_trials = _BANK_WEIGHT * self._members[0].n_trials if chosen else 0

    def fuse(self, members: FloatArray, rule: str) -> FloatArray:
        """From `Evidence.push`'s output to (n_frames, 2, n_classes)."""
        if not self._bank_trials:
            return np.asarray(members[-1])
        n_bank, shape = len(self._members), members.shape[1:]
        bank = fuse(members[:n_bank].reshape(n_bank, -1, shape[2]), self.confidences, rule).reshape(shape)
        if not (self._adaptive and self._adaptive_is_on):
            return bank
        return _pooled(bank, members[-1], self._bank_trials / (self._bank_trials + self._adaptive.n_trials))

    def commands(self, fused: FloatArray, samples: IntArray) -> IntArray:
        """Each frame's command by the threshold."""
        return _commands(self._dwell, np.ascontiguousarray(fused), samples)


@kernel
def _pooled(bank: FloatArray, adaptive: FloatArray, share: float) -> FloatArray:
    out = np.empty(bank.shape)
    for frame in range(len(bank)):
        for kind in range(2):
            total = 0.0
            for k in range(bank.shape[2]):
                first, second = max(bank[frame, kind, k], _LEAST_POOLED), max(adaptive[frame, kind, k], _LEAST_POOLED)
                out[frame, kind, k] = first**share * second ** (1 - share)
                total += out[frame, kind, k]
            for k in range(bank.shape[2]):
                out[frame, kind, k] /= total
    return out


def permitted(commands: IntArray, commandable: IntArray, closed: BoolArray) -> IntArray:
    """Less those of a class that is no command, and those behind a closed gate."""
    return np.where((commands[:, None] == commandable).any(axis=1) & ~closed, commands, NO_CLASS)


@kernel
def _commands(dwell: _Dwell, fused: FloatArray, samples: IntArray) -> IntArray:
    threshold, n_hops, hop, streak = dwell
    commands = np.full(len(samples), NO_CLASS)
    for frame in range(len(samples)):
        best = int(np.argmax(fused[frame, UNCUED]))
        leader = best if fused[frame, UNCUED, best] >= threshold else NO_CLASS
        unbroken = leader == streak[0] and samples[frame] == streak[2] + hop
        streak[0] = leader
        streak[1] = streak[1] + 1 if unbroken else 0
        streak[2] = samples[frame]
        if streak[1] >= n_hops:
            commands[frame] = leader
    return commands
