"""Weighing and fusing the members' probabilities. It knows members only by their calibrations."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bci_stream import config
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.evidence import Calibration
from bci_stream.kernels import Bound, kernel
from classifiers.fusion import fuse

# A rule that counts votes can give a class next to nothing, which must not be a veto.
_LEAST_POOLED = 1e-3
# The rule fuses several members, so each of their trials counts this much, by `evidence.weighing`.
_FUSED_WEIGHT = {"trials": 2, "validation": 3}
_SPREAD = 0.7
"""Before validation, the members' true d-primes are taken to have this standard deviation about their mean."""


def decision_step(members: Sequence[Calibration], settings: config.Evidence) -> int | None:
    """Return when a trial is best judged, in hops since the cue: at its end (None) if evidence accumulates."""
    if settings.paradigm.is_judged_at_end(settings.accumulate):
        return None
    n_steps = min(len(member.d_prime) for member in members)
    return int(np.argmax(sum(np.maximum(member.d_prime[:n_steps], 0) ** 2 for member in members)))


def _variance(d_prime: FloatArray, n_trials: int | IntArray) -> FloatArray:
    """Return the sampling variance of a d-prime estimated from `n_trials`."""
    return np.asarray((4 + d_prime**2 / 2) / n_trials)


def _measured(members: Sequence[Calibration], step: int | None) -> FloatArray:
    return np.array([max(member.d_prime[-1 if step is None else step], 0) for member in members])


def _believed(measured: FloatArray, members: Sequence[Calibration]) -> FloatArray:
    """Return each member's d', drawn towards the members' mean, the more the fewer the trials."""
    trust = _SPREAD**2 / (_SPREAD**2 + _variance(measured, np.array([member.n_trials for member in members])))
    return np.asarray(measured.mean() + trust * (measured - measured.mean()))


def _kappa(d_prime: FloatArray) -> FloatArray:
    return np.array([math.erf(value / math.sqrt(8)) for value in d_prime])


def confidences(members: Sequence[Calibration], settings: config.Evidence) -> FloatArray:
    """Return each member's out-of-fold kappa, times the likelihood that it is really as good as the best member.

    Members mostly see the same effect, so a clearly weaker one adds noise rather than knowledge. One that is
    two standard errors behind, and within two of chance or not half as good as the best, gets 0 and abstains.
    """
    d_prime = _measured(members, decision_step(members, settings))
    standard_error = np.sqrt(_variance(d_prime, members[0].n_trials))
    behind = (d_prime.max() - d_prime) / standard_error
    kappa = _kappa(d_prime)
    useless = (behind > 2) & ((d_prime < 2 * standard_error) | (kappa < kappa.max() / 2))
    if settings.weighing == "validation":
        d_prime = _believed(d_prime, members)
        behind = (d_prime.max() - d_prime) / standard_error
        kappa = _kappa(d_prime)
    return np.where(useless, 0, kappa * np.maximum(np.exp(-(behind**2) / 2), 1e-3))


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
        self._confidences = confidences(ranked, settings) if ranked else np.empty(0)
        shares, self.d_prime = self._weigh(calibrations, settings)
        """`d_prime` is the one to expect at a trial's end."""
        self._fuse = Bound(_fuse, self._summed(), self._exponents(shares))

    def _summed(self) -> FloatArray:
        weights = np.zeros(len(self.members))
        if not len(self._ranked):
            weights[self._pooled[0]] = 1
        elif self.rule == "sum":
            weights[self._ranked] = self._confidences if self._confidences.any() else 1
        return weights / weights.sum() if weights.any() else np.empty(0)

    def _exponents(self, shares: FloatArray) -> FloatArray:
        exponents = np.zeros(len(self.members) + 1)
        exponents[[-1, *self._pooled]] = shares
        return exponents if len(self.names) > 1 and len(self._pooled) else np.empty(0)

    def _weigh(self, members: Sequence[Calibration], settings: config.Evidence) -> tuple[FloatArray, float]:
        """Return the shares of the rule's result and of each pooled member, and the ensemble's d-prime."""
        n_ranked = members[self._ranked[0]].n_trials if len(self._ranked) else 0
        counts = np.array([_FUSED_WEIGHT[settings.weighing] * n_ranked, *(members[k].n_trials for k in self._pooled)])
        taking_part = [members[index] for index in (*self._ranked, *self._pooled)]
        if settings.weighing == "trials":
            return counts / counts.sum(), max(float(member.d_prime[-1]) for member in taking_part)
        ranked, pooled = np.split(_believed(_measured(taking_part, None), taking_part), [len(self._ranked)])
        sides = np.append(np.average(ranked, weights=self._confidences + 1e-9) if n_ranked else 0.0, pooled)
        ahead = (sides - sides[0]) / np.sqrt(_variance(sides[0], max(n_ranked, 1)))
        weights = counts * np.exp(ahead / 2)
        return weights / weights.sum(), float(np.average(sides, weights=weights))

    def fuse(self, members: FloatArray) -> FloatArray:
        """Fuse the members' probabilities, (n_members, n_frames, 2, n_classes), into (n_frames, 2, n_classes)."""
        if self.rule == "sum" or not len(self._ranked):
            fused = np.empty(members.shape[1:])
        else:
            rows = members.take(self._ranked, axis=0).reshape(len(self._ranked), -1, members.shape[3])
            fused = np.ascontiguousarray(fuse(rows, self._confidences, self.rule).reshape(members.shape[1:]))
        self._fuse(members, fused)
        return fused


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
