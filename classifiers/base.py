"""What all the classifiers share: input checks, scaling, probabilities, and folds that keep trials whole."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
Folds = list[tuple[IntArray, IntArray]]

# A feature that varies by less than this share of its size is constant, up to float32 rounding.
_CONSTANT = 1e-6


class Classifier(ClassifierMixin, BaseEstimator):
    """A subclass gives `_fit` and `_scores`, both on rescaled features, with classes numbered from 0."""

    _scaling = "range"
    """"range" maps each feature to [-1, 1] as the paper does, "standard" to unit variance; or "none"."""

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Rows with the same value in `groups` come from one trial, and are not independent."""
        features, labels = validate_data(self, X, y, dtype=np.float64)
        if labels.dtype.kind not in "iu":  # Whole numbers always pass, and the check takes as long as a small fit.
            check_classification_targets(labels)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("Training needs two classes or more, and the labels hold one class only.")
        low = features.min(axis=0)
        high = features.max(axis=0)
        varies = high - low > _CONSTANT * np.maximum(np.abs(low), np.abs(high))
        if self._scaling == "standard":
            self.centre_ = features.mean(axis=0)
            spread = features.std(axis=0)
        elif self._scaling == "range":
            self.centre_ = (low + high) / 2
            spread = (high - low) / 2
        else:
            self.centre_ = np.zeros_like(low)
            spread = np.ones_like(low)
        self.gain_ = np.divide(1, spread, out=np.zeros_like(spread), where=varies | (self._scaling == "none"))
        trials = np.arange(len(numbers)) if groups is None else np.asarray(groups)
        rows = (features - self.centre_) * self.gain_
        self.basis_ = self._basis(rows, numbers, trials)
        self._fit(self._projected(rows), numbers, trials)
        return self

    def class_scores(self, X: ArrayLike) -> FloatArray:
        """Log probabilities up to a constant per row, (n_rows, n_classes)."""
        check_is_fitted(self)
        features = validate_data(self, X, dtype=np.float64, reset=False)
        return self._scores(self._projected((features - self.centre_) * self.gain_))

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        return np.asarray(softmax(self.class_scores(X), axis=1))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        best = self.class_scores(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _projected(self, rows: FloatArray) -> FloatArray:
        basis = basis_of(self)
        return rows if basis is None else rows @ basis

    def _basis(self, X: FloatArray, y: IntArray, groups: IntArray) -> FloatArray | None:
        """The directions to project rescaled rows on, (n_features, k); None keeps the features."""
        return None

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        raise NotImplementedError

    def _scores(self, X: FloatArray) -> FloatArray:
        raise NotImplementedError


def basis_of(estimator: Classifier) -> FloatArray | None:
    """Estimators in version 1 model files may have no `basis_`."""
    return getattr(estimator, "basis_", None)


def trial_folds(y: IntArray, groups: IntArray, n_folds: int) -> Folds:
    """(train, test) rows: whole trials, each class cut into stretches in its given order.

    There are fewer folds if a class has fewer trials, and none if it has only one.
    """
    _, first_rows, trial_of_row = np.unique(groups, return_index=True, return_inverse=True)
    labels = y[first_rows]
    n_folds = min(n_folds, int(np.unique(labels, return_counts=True)[1].min()))
    if n_folds < 2:
        return []
    tests = (np.isin(trial_of_row, test) for _, test in StratifiedKFold(n_folds).split(labels, labels))
    return [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tests]


def rows_per_trial(groups: IntArray) -> float:
    """How many rows count as one observation. A trial's frames overlap, and share the subject's state."""
    return len(groups) / len(np.unique(groups))


def per_class(decisions: FloatArray) -> FloatArray:
    """scikit-learn gives two classes a single score, for the second. This gives each its own."""
    return np.stack([-decisions / 2, decisions / 2], axis=1) if decisions.ndim == 1 else decisions


def sharpness(scores: FloatArray, y: IntArray) -> float:
    """The factor that turns scores into log probabilities, if they scatter normally around their class's."""
    n_classes = scores.shape[1]
    centred = scores - scores.mean(axis=1, keepdims=True)
    targets = np.eye(n_classes)[y] - 1 / n_classes
    signal = np.sum(centred * targets) / np.sum(targets**2)
    noise = np.sum((centred - signal * targets) ** 2) / (len(y) * (n_classes - 1))
    return float(np.clip(signal / max(noise, 1e-12), 1e-2, 1e2))
