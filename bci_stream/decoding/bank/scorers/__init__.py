"""Scoring frames with a fitted estimator: by a kernel for every built-in classifier, by its own methods for others.

A kernel's result for a frame does not depend on the frames that are scored with it, unlike that of BLAS.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.affine import Affine, affine_scorer
from bci_stream.decoding.bank.scorers import machine, mixture, neighbours, network
from bci_stream.decoding.bank.scorers.common import scaling_of
from bci_stream.decoding.stored import floats
from bci_stream.kernels import Bound
from classifiers.base import Classifier, per_class
from classifiers.gaussian import MaximumLikelihoodGaussian, MixtureOfGaussians, VariationalGaussian
from classifiers.linear import FisherDiscriminant, LeastSquares, LinearClassifier, Logistic, ShrinkageLDA
from classifiers.neighbours import EuclideanNeighbours, KolmogorovNeighbours, NearestNeighbours
from classifiers.perceptron import Perceptron
from classifiers.svm import GaussianSVM, SupportVectorMachine

Scorer = Callable[[FloatArray, FloatArray], None]
"""Writes the `class_scores` of (n_frames, n_features) into (n_frames, n_classes). Both are C-ordered float64."""


def _linear_scorer(estimator: LinearClassifier, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    weights = scaling.gain[:, None] * floats(estimator.weights_, (n_features, n_classes), "weights")
    offsets = floats(estimator.offsets_, (n_classes,), "weights") - scaling.centre @ weights
    affine = Affine(np.ascontiguousarray(weights.T - weights.mean(axis=1)), offsets - offsets.mean())
    return affine_scorer(affine)


# By exact type, since a plug-in that derives from one of these may score in a way of its own.
_KERNELS: dict[type, Callable[[Any, int, int], Scorer]] = {
    **dict.fromkeys((LeastSquares, FisherDiscriminant, ShrinkageLDA, Logistic), _linear_scorer),
    Perceptron: network.scorer,
    **dict.fromkeys((MaximumLikelihoodGaussian, VariationalGaussian, MixtureOfGaussians), mixture.scorer),
    **dict.fromkeys((SupportVectorMachine, GaussianSVM), machine.scorer),
    **dict.fromkeys((EuclideanNeighbours, KolmogorovNeighbours, NearestNeighbours), neighbours.scorer),
}


def make_scorer(estimator: Any, n_features: int, n_classes: int) -> Scorer:
    """Return the function that scores frames.

    MisfitError is raised if a built-in estimator's arrays do not fit these sizes.
    """
    make = _KERNELS.get(type(estimator))
    return make(estimator, n_features, n_classes) if make else partial(general_scores, estimator)


def scores_of(estimator: Any, features: FloatArray, n_classes: int) -> FloatArray:
    out = np.empty((len(features), n_classes))
    make_scorer(estimator, features.shape[1], n_classes)(np.ascontiguousarray(features, float), out)
    return out


def general_scores(estimator: Any, features: FloatArray, out: FloatArray) -> None:
    out[:] = class_scores(estimator, features)


def class_scores(estimator: Any, features: FloatArray) -> FloatArray:
    """Return log probabilities, or the nearest that an estimator offers, less their mean over the classes."""
    if isinstance(estimator, Classifier):
        scores = estimator.class_scores(features)
    elif hasattr(estimator, "predict_proba"):
        scores = np.log(np.maximum(estimator.predict_proba(features), 1e-3))
    elif hasattr(estimator, "decision_function"):
        scores = per_class(estimator.decision_function(features))
    else:
        scores = np.eye(len(estimator.classes_))[estimator.predict(features)]
    return np.asarray(np.nan_to_num(scores - scores.mean(axis=1, keepdims=True)))
