"""Scoring frames with a fitted estimator: by a kernel for every built-in classifier, by its own methods for others.

A kernel's result for a frame does not depend on the frames that are scored with it, unlike that of BLAS.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.bank.scorers import affine, machine, mixture, neighbours, network
from classifiers.base import Classifier, per_class
from classifiers.gaussian import MaximumLikelihoodGaussian, MixtureOfGaussians, VariationalGaussian
from classifiers.linear import FisherDiscriminant, LeastSquares, Logistic, ShrinkageLDA
from classifiers.neighbours import EuclideanNeighbours, KolmogorovNeighbours, NearestNeighbours
from classifiers.perceptron import Perceptron
from classifiers.svm import GaussianSVM, SupportVectorMachine

Scorer = Callable[[FloatArray, FloatArray], None]
"""Writes the `class_scores` of (n_frames, n_features) into (n_frames, n_classes). Both are C-ordered float64."""

# By exact type, since a plug-in that derives from one of these may score in a way of its own.
_KERNELS: dict[type, Any] = {
    **dict.fromkeys((LeastSquares, FisherDiscriminant, ShrinkageLDA, Logistic), affine),
    Perceptron: network,
    **dict.fromkeys((MaximumLikelihoodGaussian, VariationalGaussian, MixtureOfGaussians), mixture),
    **dict.fromkeys((SupportVectorMachine, GaussianSVM), machine),
    **dict.fromkeys((EuclideanNeighbours, KolmogorovNeighbours, NearestNeighbours), neighbours),
}


def make_scorer(estimator: Any, n_features: int, n_classes: int) -> Scorer:
    """Raises MisfitError if an array of a built-in estimator does not fit these sizes."""
    module = _KERNELS.get(type(estimator))
    if module is None:
        return partial(general_scores, estimator)
    return cast(Scorer, module.scorer(estimator, n_features, n_classes))


def scores_of(estimator: Any, features: FloatArray, n_classes: int) -> FloatArray:
    out = np.empty((len(features), n_classes))
    make_scorer(estimator, features.shape[1], n_classes)(np.ascontiguousarray(features, float), out)
    return out


def general_scores(estimator: Any, features: FloatArray, out: FloatArray) -> None:
    out[:] = class_scores(estimator, features)


def class_scores(estimator: Any, features: FloatArray) -> FloatArray:
    """Log probabilities, or the nearest that an estimator offers, less their mean over the classes."""
    if isinstance(estimator, Classifier):
        scores = estimator.class_scores(features)
    elif hasattr(estimator, "predict_proba"):
        scores = np.log(np.maximum(estimator.predict_proba(features), 1e-3))
    elif hasattr(estimator, "decision_function"):
        scores = per_class(estimator.decision_function(features))
    else:
        scores = np.eye(len(estimator.classes_))[estimator.predict(features)]
    return np.asarray(np.nan_to_num(scores - scores.mean(axis=1, keepdims=True)))
