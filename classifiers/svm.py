"""Support vector machines with parameters by cross-validation (Brodu 2008, section IV-B-7)."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.model_selection import ParameterGrid
from sklearn.svm import SVC

from classifiers.base import Classifier, FloatArray, IntArray, per_class, sharpness, trial_folds

# `gamma` is in units of 1 / (the sum of the features' variances).
_GRIDS: dict[str, dict[str, list[float]]] = {
    "linear": {"C": [0.03, 0.3, 3]},
    "rbf": {"C": [1, 10], "gamma": [0.1, 0.5, 2]},
    "poly": {"C": [0.1, 1], "gamma": [0.3], "degree": [2, 3], "coef0": [0.5, 2]},
    "sigmoid": {"C": [1, 10], "gamma": [0.03, 0.2], "coef0": [0, -1]},
}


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
        unit = 1 / max(float(X.var(axis=0).sum()), 1e-12)
        most_right, best = -1, dict[str, Any]()
        for point in ParameterGrid(_GRIDS[self.kernel]):
            parameters = {**point, "kernel": self.kernel, "gamma": point.get("gamma", 1) * unit}
            scores = np.empty((len(y), len(self.classes_)))
            with config_context(assume_finite=True, skip_parameter_validation=True):
                for train, test in folds:
                    scores[test] = per_class(SVC(**parameters).fit(X[train], y[train]).decision_function(X[test]))
            n_right = int(np.sum(scores.argmax(axis=1) == y))
            if n_right > most_right:
                most_right, best, self.sharpness_ = n_right, parameters, sharpness(scores, y)
        self.machine_ = SVC(**best).fit(X, y)

    def _scores(self, X: FloatArray) -> FloatArray:
        return self.sharpness_ * per_class(self.machine_.decision_function(X))
