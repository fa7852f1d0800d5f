"""How much say each member of an ensemble gets, from its out-of-fold scores."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.evidence import Calibration

_SPREAD = 0.7
"""Before validation, the members' true d-primes are taken to have this standard deviation about their mean."""
# The next numbers were chosen on the training trials of the six sets of imagery in docs/results.md.
_USUAL = {"covariance": 1.0, "joint": 1.0, "bandpower": 0.9} | dict.fromkeys(("HM", "HS", "HP", "LM", "LS", "LP"), 0.55)
"""A feature set's usual d-prime for imagery, as a share of the best one's."""
_USUAL_OF_OTHERS = 0.75
_DEPARTURES = {0.15: 0.6, 0.4: 0.25, 1.0: 0.1, 2.5: 0.05}
"""By how much a subject's d-primes may depart from what is usual, each with its prior probability."""
_SHARED_DEPARTURE = 0.8  # The classifiers of one feature set share this much of that variance.
_SHRINKAGE = 0.2  # Correlations from a few dozen trials are shrunk by this share.
_LEAST_SAY = 0.2  # A member with less than this share of the largest d-prime or weight abstains, and has no vote.


def variance_of(d_prime: FloatArray | float, n_trials: int | IntArray) -> FloatArray:
    """Return the sampling variance of a d-prime estimated from `n_trials`."""
    return np.asarray((4 + np.square(d_prime) / 2) / n_trials)


def measured(members: Sequence[Calibration], step: int | None) -> FloatArray:
    return np.array([max(member.d_prime[-1 if step is None else step], 0) for member in members])


def believed(d_primes: FloatArray, members: Sequence[Calibration]) -> FloatArray:
    """Return each member's d-prime, drawn towards the members' mean, the more the fewer the trials."""
    trust = _SPREAD**2 / (_SPREAD**2 + variance_of(d_primes, np.array([member.n_trials for member in members])))
    return np.asarray(d_primes.mean() + trust * (d_primes - d_primes.mean()))


def _kappa(d_prime: FloatArray) -> FloatArray:
    return np.array([math.erf(value / math.sqrt(8)) for value in d_prime])


def ranked_weights(members: Sequence[Calibration], step: int | None, is_shrunk: bool) -> FloatArray:
    """Return each member's out-of-fold kappa, times the likelihood that it is really as good as the best member.

    One that is two standard errors behind, and within two of chance or not half as good as the best, gets 0.
    """
    d_prime = measured(members, step)
    standard_error = np.sqrt(variance_of(d_prime, members[0].n_trials))
    behind = (d_prime.max() - d_prime) / standard_error
    kappa = _kappa(d_prime)
    useless = (behind > 2) & ((d_prime < 2 * standard_error) | (kappa < kappa.max() / 2))
    if is_shrunk:
        d_prime = believed(d_prime, members)
        behind = (d_prime.max() - d_prime) / standard_error
        kappa = _kappa(d_prime)
    return np.where(useless, 0, kappa * np.maximum(np.exp(-(behind**2) / 2), 1e-3))


class JointWeights:
    """Weighs members as a linear discriminant weighs features, so that those that repeat each other share one say.

    Attributes:
        weights: They are 0 or more, and add up to 1.
        d_prime: That of the weighted members together.
        spread: The standard deviation of their log odds within a class.
    """

    def __init__(
        self, names: Sequence[str], members: Sequence[Calibration], step: int | None, is_imagery: bool
    ) -> None:
        errors = np.array([member.errors / max(float(np.linalg.norm(member.errors)), 1e-12) for member in members])
        correlations = errors @ errors.T
        np.fill_diagonal(correlations, 1)
        shrunk = (1 - _SHRINKAGE) * correlations + _SHRINKAGE * np.eye(len(members))
        sets = np.array([name.partition("/")[0] for name in names])
        usual = np.array([_USUAL.get(name, _USUAL_OF_OTHERS) if is_imagery else 1.0 for name in sets])
        found = np.array([member.d_prime[-1 if step is None else step] for member in members])
        noise = variance_of(found.mean(), members[0].n_trials) * shrunk
        d_primes = np.maximum(_posterior(found, noise, usual, sets), 0.01)

        root = np.linalg.cholesky(shrunk)
        weights = scipy.optimize.nnls(root.T, np.linalg.solve(root, d_primes))[0]
        weights[d_primes < _LEAST_SAY * d_primes.max()] = 0
        weights[weights < _LEAST_SAY * weights.max()] = 0
        self.weights: FloatArray = weights / weights.sum()
        shares = self.weights * [member.spread for member in members]
        self.spread = math.sqrt(max(shares @ correlations @ shares, 1e-12))
        self.d_prime = float(shares @ d_primes / self.spread)


def _posterior(found: FloatArray, noise: FloatArray, usual: FloatArray, sets: FloatArray) -> FloatArray:
    """Return the expected d-primes, if they are the usual ones times the subject's skill, plus a departure."""
    departures = _SHARED_DEPARTURE * (sets[:, None] == sets) + (1 - _SHARED_DEPARTURE) * np.eye(len(sets))
    means = []
    likelihoods = []
    for size, probability in _DEPARTURES.items():
        prior = np.outer(usual, usual) + size**2 * departures
        surprise = np.linalg.solve(prior + noise, found - usual)
        means.append(usual + prior @ surprise)
        likelihoods.append(
            math.log(probability) - ((found - usual) @ surprise + np.linalg.slogdet(prior + noise)[1]) / 2
        )
    return np.asarray(scipy.special.softmax(likelihoods) @ means)
