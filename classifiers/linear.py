"""Linear classifiers: least squares, Fisher's discriminant, shrinkage LDA and logistic regression."""

import math
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

from classifiers.base import Classifier, FloatArray, IntArray, per_class, rows_per_trial, sharpness


class LinearClassifier(Classifier):
    """Scores are `X @ weights_ + offsets_` on standardised features."""

    _scaling = "standard"
    weights_: FloatArray
    offsets_: FloatArray

    def _scores(self, X: FloatArray) -> FloatArray:
        return X @ self.weights_ + self.offsets_

    @property
    def coef_(self) -> FloatArray:
        """The weights of the features as they are given, in scikit-learn's layout: one row for two classes."""
        weights = (self.gain_[:, None] * self.weights_).T
        return np.asarray(np.diff(weights, axis=0) if len(weights) == 2 else weights)

    @property
    def intercept_(self) -> FloatArray:
        offsets = self.offsets_ - (self.centre_ * self.gain_) @ self.weights_
        return np.asarray(np.diff(offsets) if len(offsets) == 2 else offsets)

    def _adopt(self, coef: FloatArray, intercept: FloatArray) -> None:
        binary = len(coef) == 1
        self.weights_ = per_class(coef[0]) if binary else coef.T
        self.offsets_ = per_class(intercept)[0] if binary else intercept


class LeastSquares(LinearClassifier):
    """`msq`: the least-squares fit to targets of +1 and -1 (Brodu 2008, section IV-B-1)."""

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        fit = LinearRegression().fit(X, 2 * np.eye(len(self.classes_))[y] - 1)
        factor = sharpness(fit.predict(X), y)
        self._adopt(factor * fit.coef_, factor * fit.intercept_)


class FisherDiscriminant(LinearClassifier):
    """`lda`: Fisher's direction, cut where the classes' projected Gaussians intersect (section IV-B-2).

    With more than two classes, the offsets are the least-squares fit to all the pairs' thresholds. With
    `shrinkage`, a number or "auto", the direction is that of `slda`, which needs fewer trials.
    """

    shrinkage: float | str | None = None  # For estimators in version 1 model files.

    def __init__(self, shrinkage: float | str | None = None) -> None:
        self.shrinkage = shrinkage

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        n_classes = len(self.classes_)
        if self.shrinkage is None:
            # The trace of shrinkage only keeps collinear features solvable.
            fit = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-9).fit(*_at_least_twice(X, y))
            self._adopt(fit.coef_, np.zeros(len(fit.coef_)))
        else:
            given = None if self.shrinkage == "auto" else float(self.shrinkage)
            self.weights_ = shrunk_discriminants(X, y, groups, given)[0]
            self.offsets_ = np.zeros(n_classes)
        for first, second in combinations(range(n_classes), 2):
            projected = X @ (self.weights_[:, first] - self.weights_[:, second])
            threshold = gaussian_intersection(projected[y == first], projected[y == second])
            self.offsets_[[first, second]] += np.array([-threshold, threshold]) / n_classes


def _at_least_twice(X: FloatArray, y: IntArray) -> tuple[FloatArray, IntArray]:
    """Repeating every row changes no mean or covariance, and scikit-learn wants two rows of each class."""
    return (np.tile(X, (2, 1)), np.tile(y, 2)) if np.bincount(y).min() < 2 else (X, y)


def gaussian_intersection(first: FloatArray, second: FloatArray) -> float:
    """Where the two samples' Gaussians cross between their means; failing that, midway."""
    means = (first.mean(), second.mean())
    deviations = (first.std(), second.std())

    def log_ratio(x: float) -> float:
        costs = [math.log(sd) + ((x - mean) / sd) ** 2 / 2 for mean, sd in zip(means, deviations, strict=True)]
        return float(costs[0] - costs[1])

    if min(deviations) > 1e-12 and log_ratio(means[0]) * log_ratio(means[1]) < 0:
        return float(brentq(log_ratio, *means))
    return float(np.mean(means))


class ShrinkageLDA(LinearClassifier):
    """`slda`: LDA with equal priors, whose within-class correlations are shrunk towards zero.

    Unless `shrinkage` is given, it is Ledoit and Wolf's. That takes rows to be independent, so where trials
    have several rows it is (d / (d + n))² for d features and n trials instead, and at least 0.03.
    Half of the covariance is then that of the trials' means, since decisions average over a trial.
    """

    def __init__(self, shrinkage: float | None = None) -> None:
        self.shrinkage = shrinkage

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        self.weights_, self.offsets_, self.shrinkage_ = shrunk_discriminants(X, y, groups, self.shrinkage)


def shrunk_discriminants(
    X: FloatArray, y: IntArray, groups: IntArray, shrinkage: float | None = None
) -> tuple[FloatArray, FloatArray, float]:
    """The weights (n_features, n_classes), offsets and shrinkage of `slda`, for standardised rows."""
    means = _group_means(X, y)
    residuals: FloatArray = X - means[y]
    spread = np.maximum(residuals.std(axis=0), 1e-3)
    residuals /= spread
    n_rows, n_features = X.shape
    n_trials = len(np.unique(groups))
    if shrinkage is None and n_trials < n_rows:
        shrinkage = max(0.03, (n_features / (n_features + n_trials)) ** 2)
    elif shrinkage is None:
        shrinkage = ledoit_wolf_shrinkage(residuals, assume_centered=True)
    if not 0 <= shrinkage <= 1:
        raise ValueError(f"shrinkage must lie between 0 and 1, not {shrinkage}.")
    shrinkage = float(np.clip(shrinkage, 1e-6, 1 - 1e-6))

    if n_trials < n_rows:
        residuals = _with_trial_means(residuals, groups)
    residuals *= math.sqrt((1 - shrinkage) / n_rows)
    weights = _solve_ridged(residuals, shrinkage, (means / spread).T) / spread[:, None]
    return weights, -0.5 * np.sum(means.T * weights, axis=0), shrinkage


def _solve_ridged(rows: FloatArray, ridge: float, targets: FloatArray) -> FloatArray:
    """inverse(rows' rows + ridge) times `targets`. Woodbury's identity keeps it cheap with thousands of features."""
    if rows.shape[1] <= len(rows):
        return np.linalg.solve(rows.T @ rows + ridge * np.eye(rows.shape[1]), targets)
    explained = rows.T @ np.linalg.solve(rows @ rows.T + ridge * np.eye(len(rows)), rows @ targets)
    return (targets - explained) / ridge


def _group_means(X: FloatArray, groups: IntArray) -> FloatArray:
    """A row for each distinct value of `groups`, in rising order."""
    order = np.argsort(groups, kind="stable")
    _, starts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    return np.asarray(np.add.reduceat(X[order], starts) / counts[:, None])


def _with_trial_means(residuals: FloatArray, groups: IntArray) -> FloatArray:
    """Rows with the same sum of squares as `residuals`, half of it from the mean of each trial."""
    means = _group_means(residuals, groups)
    scale = np.linalg.norm(residuals) / max(float(np.linalg.norm(means)), 1e-12)
    return np.vstack([residuals, scale * means]) * math.sqrt(0.5)


class Logistic(LinearClassifier):
    """`logreg`: logistic regression with an L2 penalty. `C` weighs a trial, however many rows it has."""

    def __init__(self, C: float = 0.1) -> None:
        self.C = C

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        # Weighing the rows sets the penalty under every scikit-learn, whose own parameter for it has been renamed.
        weights = compute_sample_weight("balanced", y) * self.C / rows_per_trial(groups)
        fit = LogisticRegression(max_iter=1000).fit(X, y, sample_weight=weights)
        self._adopt(fit.coef_, fit.intercept_)
