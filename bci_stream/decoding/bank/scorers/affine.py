"""Scores of the linear classifiers."""

import numpy as np

from bci_stream.decoding.affine import Affine, affine_scorer
from bci_stream.decoding.bank.scorers.common import scaling_of
from bci_stream.decoding.checks import floats
from bci_stream.kernels import Bound
from classifiers.linear import LinearClassifier


def scorer(estimator: LinearClassifier, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    weights = scaling.gain[:, None] * floats(estimator.weights_, (n_features, n_classes), "weights")
    offsets = floats(estimator.offsets_, (n_classes,), "weights") - scaling.centre @ weights
    affine = Affine(np.ascontiguousarray(weights.T - weights.mean(axis=1)), offsets - offsets.mean())
    return affine_scorer(affine)
