"""A density per class: one Gaussian (Brodu 2008, sections IV-B-4 and 5), or a mixture of them."""

import math
from typing import Any

import numpy as np
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from classifiers.base import Classifier, FloatArray, IntArray, rows_per_trial
from classifiers.subspace import supported_basis


class DensityClassifier(Classifier):
    """A class's score is the logarithm of its density times its share of the rows."""

    _scaling = "standard"

    def _density(self, rows: FloatArray, per_trial: float) -> Any:
        """A scikit-learn mixture, fitted to one class's rows."""
        raise NotImplementedError

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        self.log_priors_ = np.log(np.bincount(y) / len(y))
        classes = (X[y == number] for number in range(len(self.classes_)))
        per_trial = rows_per_trial(groups)
        # scikit-learn fits no mixture to a single row.
        self.densities_ = [self._density(rows if len(rows) > 1 else rows[[0, 0]], per_trial) for rows in classes]

    def _scores(self, X: FloatArray) -> FloatArray:
        return np.asarray(np.array([density.score_samples(X) for density in self.densities_]).T + self.log_priors_)


class MaximumLikelihoodGaussian(DensityClassifier):
    """`ml`: each class's mean and covariance. It needs many more trials than features."""

    def _density(self, rows: FloatArray, per_trial: float) -> Any:
        return GaussianMixture(reg_covar=1e-4, init_params="random_from_data", random_state=0).fit(rows)


class VariationalGaussian(DensityClassifier):
    """`vb`: the same under a normal-Wishart prior, centred on uncorrelated features of the pooled variance.

    The prior weighs as much as one trial per feature. If it were counted in rows, a few trials' frames would
    outvote it, and chance differences between the classes' covariances would drown the difference of their means.
    """

    def _density(self, rows: FloatArray, per_trial: float) -> Any:
        n_features = rows.shape[1]
        weight = n_features * per_trial
        return BayesianGaussianMixture(
            mean_prior=np.zeros(n_features),
            mean_precision_prior=per_trial,
            covariance_prior=weight * np.eye(n_features),
            degrees_of_freedom_prior=weight,
            init_params="random_from_data",
            random_state=0,
        ).fit(rows)


class MixtureOfGaussians(DensityClassifier):
    """`gmm`: a mixture per class, in as many directions and with as many components as the trials support.

    Components are added while the Bayesian information criterion improves, with a trial as one observation,
    and while there is a trial for each parameter.
    """

    def __init__(self, max_components: int = 8, random_state: int = 0) -> None:
        self.max_components = max_components
        self.random_state = random_state

    def _basis(self, X: FloatArray, y: IntArray, groups: IntArray) -> FloatArray | None:
        return supported_basis(X, y, groups)

    def _density(self, rows: FloatArray, per_trial: float) -> Any:
        if self.max_components < 1:
            raise ValueError(f"max_components must be 1 or more, not {self.max_components}.")
        n_trials = max(len(rows) / per_trial, 1)
        n_directions = rows.shape[1]
        per_component = (n_directions + 1) * (n_directions + 2) // 2
        most = min(self.max_components, max(1, int(n_trials / per_component)))
        best = None
        lowest = math.inf
        for n_components in range(1, most + 1):
            mixture = GaussianMixture(
                n_components,
                # The fewer the trials, the less a narrow component can be believed.
                reg_covar=n_directions / (4 * n_trials),
                # A gain of less than a quarter of a parameter's price changes nothing.
                tol=0.25 / n_trials,
                init_params="k-means++" if n_components > 1 else "random_from_data",
                random_state=self.random_state,
            ).fit(rows)
            criterion = n_components * per_component * math.log(n_trials) - 2 * n_trials * mixture.lower_bound_
            if criterion >= lowest:
                break
            best = mixture
            lowest = criterion
        return best
