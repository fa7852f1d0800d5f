"""Weighing and fusing the members' probabilities. It knows members only by their calibrations."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bci_stream import config
from bci_stream.arrays import FloatArray
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.weights import JointWeights, believed, measured, ranked_weights, variance_of
from bci_stream.kernels import Bound, kernel
from classifiers.fusion import fuse

# A rule that counts votes can give a class next to nothing, which must not be a veto.
_LEAST_POOLED = 1e-3
# The rule fuses several members, so each of their trials counts this much, by `evidence.weighing`.
_FUSED_WEIGHT = {"trials": 2, "validation": 3, "correlation": 3}
# A member with a prior brings that prior. Of the trials that the others know as well, only so many add to its say.
_MOST_SHARED = 20
_MOST_TEMPERING = 3.0  # A side's log odds are stretched or shrunk by at most this factor.
_CAUTION_TRIALS = 10  # With so many trials, the fused log odds are half of what the d-prime would allow.
_VOTING = ("majority", "weighted-majority")


def decision_step(members: Sequence[Calibration], settings: config.Evidence) -> int | None:
    """Return when a trial is best judged, in hops since the cue: at its end (None) if evidence accumulates."""
    if settings.paradigm.is_judged_at_end(settings.accumulate):
        return None
    n_steps = min(len(member.d_prime) for member in members)
    return int(np.argmax(sum(np.maximum(member.d_prime[:n_steps], 0) ** 2 for member in members)))


class Ensemble:
    """Fuses the `chosen` members, or by default all of them, by a rule.

    A member with a prior is not ranked with the others. It joins the rule's result in a weighted geometric
    mean, where each side counts with the trials that it knows, so that the prior leads while those are few. By
    validation, each standard error by which it beats the others also multiplies its count by the root of e.
    Members that are superseded abstain, unless no others are chosen.
    """

    def __init__(
        self,
        members: Mapping[str, Calibration],
        rule: str,
        settings: config.Evidence,
        chosen: Collection[str] | None = None,
    ) -> None:
        self.members = members
        self.rule = rule
        calibrations = list(members.values())
        self.is_superseded = any(member.supersedes for member in calibrations)
        active = [index for index, name in enumerate(members) if chosen is None or name in chosen]
        active = [index for index in active if calibrations[index].supersedes] or active
        self.names = [name for index, name in enumerate(members) if index in active]
        """The names of the members that take part."""
        self._pooled = np.array([index for index in active if calibrations[index].has_prior], np.int64)
        self._ranked = np.array([index for index in active if not calibrations[index].has_prior], np.int64)
        ranked = [calibrations[index] for index in self._ranked]
        self.decision_step = decision_step(ranked or [calibrations[index] for index in active], settings)
        pooled = [calibrations[index] for index in self._pooled]
        self.confidences: FloatArray = np.empty(0)
        """The weights of the members without a prior."""
        if ranked and settings.weighing == "correlation":
            names = [list(members)[index] for index in self._ranked]
            joint = JointWeights(names, ranked, self.decision_step, settings.paradigm.is_time_locked)
            self.confidences = joint.weights
            shares, self.d_prime = _tempered_shares(joint, ranked[0].n_trials, pooled, rule)
        else:
            if ranked:
                self.confidences = ranked_weights(ranked, self.decision_step, settings.weighing == "validation")
            shares, self.d_prime = _shares(ranked, self.confidences, pooled, settings)
        self.weights = np.zeros(len(members))
        """Each member's part in the result, which adds up to 1. `d_prime` is the one to expect at a trial's end."""
        self.weights[self._ranked] = shares[0] * (self.confidences + 1e-12) / (self.confidences + 1e-12).sum()
        self.weights[self._pooled] = shares[1:]
        self.weights /= self.weights.sum()
        self._fuse = Bound(_fuse, self._summed(), self._exponents(shares))

    def _summed(self) -> FloatArray:
        weights = np.zeros(len(self.members))
        if not len(self._ranked):
            weights[self._pooled[0]] = 1
        elif self.rule == "sum":
            weights[self._ranked] = self.confidences if self.confidences.any() else 1
        return weights / weights.sum() if weights.any() else np.empty(0)

    def _exponents(self, shares: FloatArray) -> FloatArray:
        exponents = np.zeros(len(self.members) + 1)
        exponents[[-1, *self._pooled]] = shares
        return exponents if len(self.names) > 1 and len(self._pooled) else np.empty(0)

    def fuse(self, members: FloatArray) -> FloatArray:
        """Fuse the members' probabilities, (n_members, n_frames, 2, n_classes), into (n_frames, 2, n_classes)."""
        if self.rule == "sum" or not len(self._ranked):
            fused = np.empty(members.shape[1:])
        else:
            rows = members.take(self._ranked, axis=0).reshape(len(self._ranked), -1, members.shape[3])
            fused = np.ascontiguousarray(fuse(rows, self.confidences, self.rule).reshape(members.shape[1:]))
        self._fuse(members, fused)
        return fused


def _shares(
    ranked: Sequence[Calibration], confidences: FloatArray, pooled: Sequence[Calibration], settings: config.Evidence
) -> tuple[FloatArray, float]:
    """Return the shares of the rule's result and of each pooled member, and the ensemble's d-prime."""
    n_ranked = ranked[0].n_trials if ranked else 0
    counts = np.array([_FUSED_WEIGHT[settings.weighing] * n_ranked, *(member.n_trials for member in pooled)])
    taking_part = [*ranked, *pooled]
    if settings.weighing == "trials":
        return counts / counts.sum(), max(float(member.d_prime[-1]) for member in taking_part)
    own, others = np.split(believed(measured(taking_part, None), taking_part), [len(ranked)])
    sides = np.append(np.average(own, weights=confidences + 1e-9) if n_ranked else 0.0, others)
    return _by_validation(counts, sides, n_ranked)


def _by_validation(counts: FloatArray, d_primes: FloatArray, n_trials: int) -> tuple[FloatArray, float]:
    ahead = (d_primes - d_primes[0]) / np.sqrt(variance_of(d_primes[0], max(n_trials, 1)))
    weights = counts * np.exp(ahead / 2)
    return weights / weights.sum(), float(np.average(d_primes, weights=weights))


def _tempered_shares(
    joint: JointWeights, n_trials: int, pooled: Sequence[Calibration], rule: str
) -> tuple[FloatArray, float]:
    """Return the same, with each side's log odds brought to one size, so that the bolder has no more than its share."""
    counts = [one.n_trials - max(one.n_shared - _MOST_SHARED, 0) for one in pooled]
    d_primes = np.append(joint.d_prime, [(joint.d_prime + one.d_prime[-1]) / 2 for one in pooled])
    shares, d_prime = _by_validation(np.array([_FUSED_WEIGHT["correlation"] * n_trials, *counts]), d_primes, n_trials)
    wanted = d_prime / (1 + _CAUTION_TRIALS / n_trials)
    spreads = np.array([wanted if rule in _VOTING else joint.spread, *(one.spread for one in pooled)])
    return shares * np.clip(wanted / np.maximum(spreads, 1e-9), 1 / _MOST_TEMPERING, _MOST_TEMPERING), d_prime


@kernel
def _fuse(summed: FloatArray, exponents: FloatArray, members: FloatArray, fused: FloatArray) -> None:
    """Unless `summed` is empty, `fused` becomes the members' sum with these weights: the usual rule, done quickly.

    Unless `exponents` is empty, it then becomes the geometric mean of each member and, with the last, of itself.
    """
    for frame in range(len(fused)):
        for kind in range(2):
            row = fused[frame, kind]
            if len(summed):
                for k in range(len(row)):
                    row[k] = 0.0
                    for member in range(len(summed)):
                        row[k] += summed[member] * members[member, frame, kind, k]
            if len(exponents):
                total = 0.0
                for k in range(len(row)):
                    row[k] = max(row[k], _LEAST_POOLED) ** exponents[-1]
                    for member in range(len(members)):
                        if exponents[member]:
                            row[k] *= max(members[member, frame, kind, k], _LEAST_POOLED) ** exponents[member]
                    total += row[k]
                for k in range(len(row)):
                    row[k] /= total
