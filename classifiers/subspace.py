"""The few directions that a handful of trials can fill, for classifiers that look at how rows lie among each other."""

import math

import numpy as np
from scipy import linalg

from classifiers.base import FloatArray, IntArray
from classifiers.linear import shrunk_discriminants

_TRIALS_PER_CELL = 3
_N_COMPONENTS = 2


def supported_basis(X: FloatArray, y: IntArray, groups: IntArray) -> FloatArray | None:
    """(n_features, k) that maps centred rows to k uncorrelated coordinates of unit variance; None if all will do.

    d features cut the space into 2**d cells, and all will do if that leaves three trials for each. Otherwise the
    directions are those of shrinkage LDA, then up to two principal components of what those leave unexplained.
    """
    n_classes = int(y.max()) + 1
    n_supported = max(n_classes - 1, int(math.log2(len(np.unique(groups)) / _TRIALS_PER_CELL)))
    if X.shape[1] <= n_supported:
        return None
    n_directions = min(n_supported, n_classes - 1 + _N_COMPONENTS)
    weights = shrunk_discriminants(X, y, groups)[0]
    discriminants = weights[:, 1:] - weights[:, :1]
    discriminants = discriminants @ _whitening(X @ discriminants, n_classes - 1)
    coordinates = X @ discriminants
    loadings = coordinates.T @ X / len(X)
    components = _whitening(X - coordinates @ loadings, n_directions - discriminants.shape[1])
    basis = np.hstack([discriminants, components - discriminants @ (loadings @ components)])
    # Constant features leave no direction at all.
    return basis if basis.size else np.zeros((X.shape[1], 1))


def _whitening(X: FloatArray, most: int) -> FloatArray:
    """The leading principal axes of centred rows, scaled to give unit variance. Axes without variance are left out."""
    n_rows, n_features = X.shape
    size = min(n_rows, n_features)
    if not min(most, size):
        return np.empty((n_features, 0))
    is_wide = n_features > n_rows
    products = X @ X.T if is_wide else X.T @ X
    variances, axes = linalg.eigh(products / n_rows, subset_by_index=(max(size - most, 0), size - 1))
    varies = variances > max(1e-9 * variances[-1], 1e-12)
    variances = variances[varies]
    axes = axes[:, varies]
    if is_wide:
        axes = X.T @ axes / np.sqrt(n_rows * variances)
    return np.asarray(axes / np.sqrt(variances))
