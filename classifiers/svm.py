"""Support vector machines: those of Brodu 2008, section IV-B-7, and one that needs no search for parameters."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.model_selection import ParameterGrid
from sklearn.svm import SVC

from classifiers.base import Classifier, FloatArray, Folds, IntArray, per_class, rows_per_trial, sharpness, trial_folds

# `gamma` is in units of 1 / (the sum of the features' variances).
_GRIDS: dict[str, dict[str, list[float]]] = {
    "linear": {"C": [0.03, 0.3, 3]},
    "rbf": {"C": [1, 10], "gamma": [0.1, 0.5, 2]},
    "poly": {"C": [0.1, 1], "gamma": [0.3], "degree": [2, 3], "coef0": [0.5, 2]},
    "sigmoid": {"C": [1, 10], "gamma": [0.03, 0.2], "coef0": [0, -1]},
}
# Up to this many rows, the kernel of every pair is computed at once, which is many times quicker than libsvm's way.
_MOST_PRECOMPUTED = 6000


class SupportVectorMachine(Classifier):
    """`svml`, `svmg`, `svmp` and `svms`. Probabilities are scaled on the cross-validation's own scores."""

    def __init__(self, kernel: str = "linear", n_folds: int = 10) -> None:
        self.kernel = kernel
        self.n_folds = n_folds

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        if self.kernel not in _GRIDS:
            raise ValueError(f"kernel must be one of {', '.join(_GRIDS)}, not {self.kernel!r}.")
        every_row = np.arange(len(y))
        folds = trial_folds(y, groups, self.n_folds) or [(every_row, every_row)]
        most_right = -1
        best = dict[str, Any]()
        for point in ParameterGrid(_GRIDS[self.kernel]):
            parameters = {**point, "kernel": self.kernel, "gamma": point.get("gamma", 1) * _gamma_unit(X)}
            scores = _out_of_fold(X, y, folds, parameters)
            n_right = int(np.sum(scores.argmax(axis=1) == y))
            if n_right > most_right:
                most_right, best, self.sharpness_ = n_right, parameters, sharpness(scores, y)
        self.machine_ = SVC(**best).fit(X, y)

    def _scores(self, X: FloatArray) -> FloatArray:
        return self.sharpness_ * per_class(self.machine_.decision_function(X))


class GaussianSVM(Classifier):
    """`svm`: a Gaussian kernel on standardised features. `C` weighs a trial, however many rows it has.

    A row on the margin gets a probability of 88 %. A decoder learns the true scale from held-out trials.
    """

    _scaling = "standard"

    def __init__(self, C: float = 10.0, gamma: float = 0.5) -> None:
        self.C = C
        self.gamma = gamma

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        if not self.gamma > 0:
            raise ValueError(f"gamma must be above 0, not {self.gamma}.")
        self.gamma_ = self.gamma * _gamma_unit(X)
        self.sharpness_ = 2.0
        settings = {"C": self.C / rows_per_trial(groups), "class_weight": "balanced"}
        if len(X) <= _MOST_PRECOMPUTED:
            self.machine_ = SVC(kernel="precomputed", **settings).fit(rbf_kernel(X, gamma=self.gamma_), y)
        else:
            self.machine_ = SVC(gamma=self.gamma_, **settings).fit(X, y)
        self.rows_ = X

    def _scores(self, X: FloatArray) -> FloatArray:
        if self.machine_.kernel == "precomputed":
            X = rbf_kernel(X, self.rows_, gamma=self.gamma_)
        return self.sharpness_ * per_class(self.machine_.decision_function(X))


def _gamma_unit(X: FloatArray) -> float:
    return 1 / max(float(X.var(axis=0).sum()), 1e-12)


def _out_of_fold(X: FloatArray, y: IntArray, folds: Folds, parameters: dict[str, Any]) -> FloatArray:
    scores = np.empty((len(y), y.max() + 1))
    pairs = None
    if len(X) <= _MOST_PRECOMPUTED:
        pairs = pairwise_kernels(X, metric=parameters["kernel"], filter_params=True, **parameters)
        parameters = {"kernel": "precomputed", "C": parameters["C"]}
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for train, test in folds:
            taught, tested = (X[rows] if pairs is None else pairs[rows][:, train] for rows in (train, test))
            scores[test] = per_class(SVC(**parameters).fit(taught, y[train]).decision_function(tested))
    return scores
