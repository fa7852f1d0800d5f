"""Scores of the linear classifiers."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.bank.scorers.common import dot, scaling_of
from bci_stream.decoding.checks import floats
from bci_stream.kernels import Bound, kernel
from classifiers.linear import LinearClassifier


class Affine(NamedTuple):
    """For raw features, and already centred over the classes."""

    weights: FloatArray
    """(n_classes, n_features)."""
    offsets: FloatArray


def scorer(estimator: LinearClassifier, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    weights = scaling.gain[:, None] * floats(estimator.weights_, (n_features, n_classes), "weights")
    offsets = floats(estimator.offsets_, (n_classes,), "weights") - scaling.centre @ weights
    affine = Affine(np.ascontiguousarray(weights.T - weights.mean(axis=1)), offsets - offsets.mean())
    return affine_scorer(affine)


def affine_scorer(affine: Affine) -> Bound:
    return Bound(_score, affine)


@kernel
def _score(affine: Affine, features: FloatArray, out: FloatArray) -> None:
    for frame in range(len(features)):
        for label in range(len(affine.offsets)):
            value = affine.offsets[label] + dot(affine.weights[label], features[frame])
            out[frame, label] = value if math.isfinite(value) else 0.0
