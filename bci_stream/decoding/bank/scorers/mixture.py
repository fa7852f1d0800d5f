"""Scores of the classifiers that give each class one Gaussian, or a mixture of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.mixture import BayesianGaussianMixture

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.bank.scorers.common import Scaling, centre, rescaled, scaling_of
from bci_stream.decoding.stored import floats, require
from bci_stream.kernels import Bound, allocating_kernel
from bci_stream.kernels.matrices import dot
from classifiers.gaussian import DensityClassifier


class Mixture(NamedTuple):
    """Holds the components of all classes, one class after the other."""

    scaling: Scaling
    bounds: IntArray
    """Class c has the components from bounds[c] up to bounds[c + 1]."""
    means: FloatArray
    whiteners: FloatArray
    """(n_components, width, width), lower triangular: they give a component's rows unit covariance."""
    peaks: FloatArray
    """The logarithm of a component's density at its mean, times its weight and its class's prior."""


def scorer(estimator: DensityClassifier, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    priors = floats(estimator.log_priors_, (n_classes,), "densities")
    require(len(estimator.densities_) == n_classes, "densities")
    means, whiteners, peaks = zip(*(_components(one, scaling.width) for one in estimator.densities_), strict=True)
    counts = [len(own) for own in means]
    mixture = Mixture(
        scaling,
        np.cumsum([0, *counts]),
        np.concatenate(means),
        np.ascontiguousarray(np.concatenate(whiteners)),
        np.concatenate(peaks) + np.repeat(priors, counts),
    )
    return Bound(_score, mixture)


def _components(density: Any, width: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    means = floats(density.means_, (None, width), "densities")
    factors = floats(density.precisions_cholesky_, (len(means), width, width), "densities")
    weights = floats(density.weights_, (len(means),), "densities")
    diagonals = np.diagonal(factors, axis1=1, axis2=2)
    require(weights.min() > 0 and diagonals.min() > 0, "densities")
    if isinstance(density, BayesianGaussianMixture):
        # Its score has terms for the uncertainty of its parameters. With one component they are a constant.
        peaks = density.score_samples(means)
    else:
        peaks = np.log(weights) + np.log(diagonals).sum(axis=1) - width / 2 * math.log(2 * math.pi)
    return means, factors.swapaxes(1, 2), floats(peaks, (len(means),), "densities")


@allocating_kernel
def _score(mixture: Mixture, features: FloatArray, out: FloatArray) -> None:
    rows = rescaled(mixture.scaling, features)
    width = rows.shape[1]
    offset = np.empty(width)
    for frame in range(len(rows)):
        for label in range(len(mixture.bounds) - 1):
            total = -np.inf
            for component in range(mixture.bounds[label], mixture.bounds[label + 1]):
                square = 0.0
                for axis in range(width):
                    offset[axis] = rows[frame, axis] - mixture.means[component, axis]
                for axis in range(width):
                    square += dot(mixture.whiteners[component, axis, : axis + 1], offset) ** 2
                own = mixture.peaks[component] - square / 2
                total = max(total, own) + math.log1p(math.exp(-abs(total - own)))
            out[frame, label] = total
        centre(out[frame])
