"""A Gaussian per class, by maximum likelihood or by variational Bayes (Brodu 2008, sections IV-B-4 and 5)."""

from typing import Any

import numpy as np
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from classifiers.base import Classifier, FloatArray, IntArray


class MaximumLikelihoodGaussian(Classifier):
    """`ml`: each class's mean and covariance, weighted by its share of the rows."""

    _scaling = "standard"

    def _density(self, X: FloatArray) -> Any:
        return GaussianMixture(reg_covar=1e-4, init_params="random_from_data", random_state=0)

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        self.log_priors_ = np.log(np.bincount(y) / len(y))
        classes = (X[y == number] for number in range(len(self.classes_)))
        # scikit-learn fits no mixture to a single row.
        self.densities_ = [self._density(X).fit(rows if len(rows) > 1 else rows[[0, 0]]) for rows in classes]

    def _scores(self, X: FloatArray) -> FloatArray:
        return np.asarray(np.array([density.score_samples(X) for density in self.densities_]).T + self.log_priors_)


class VariationalGaussian(MaximumLikelihoodGaussian):
    """`vb`: the same under a normal-Wishart prior, centred on uncorrelated features of the pooled variance."""

    def _density(self, X: FloatArray) -> Any:
        n_features = X.shape[1]
        return BayesianGaussianMixture(
            mean_prior=np.zeros(n_features),
            covariance_prior=n_features * np.eye(n_features),
            degrees_of_freedom_prior=n_features,
            init_params="random_from_data",
            random_state=0,
        )
