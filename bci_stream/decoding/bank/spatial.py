"""Learning spatial filters from the trials' covariances: CSP, and the whitening for the tangent space."""

import math

import numpy as np
from scipy import linalg

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.projection import Projection
from bci_stream.decoding.table import FrameTable

# The share of the mean variance that is added to every direction.
_CSP_RIDGE = 0.02


class ProjectionFitter:
    """Fits a feature set's projection to any subset of these trials, whose covariances it computes only once."""

    def __init__(self, table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> None:
        self._trials, self._labels = trials, table.labels[trials]
        self._n_filters = config.covariance.components * table.n_classes
        n_bands = len(config.covariance.bands)
        self._covariances = list(trial_covariances(table, n_bands, trials)) if feature_set == "covariance" else []

    def fit(self, trials: IntArray) -> Projection:
        if not self._covariances:
            return Projection()
        chosen = np.isin(self._trials, trials)
        filters = [self._filters(band[chosen], self._labels[chosen]) for band in self._covariances]
        return Projection(np.array(filters))

    def _filters(self, covariances: FloatArray, labels: IntArray) -> FloatArray:
        spatial: FloatArray = np.eye(covariances.shape[1])
        if self._n_filters < len(spatial):
            spatial = common_spatial_patterns(covariances, labels, self._n_filters)
        mean_log = _function_of(_ridged(spatial @ covariances @ spatial.T, 1e-4), np.log).mean(axis=0)
        return np.asarray(_function_of(-mean_log / 2, np.exp) @ spatial)


def _function_of(matrices: FloatArray, function: np.ufunc) -> FloatArray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def trial_covariances(table: FrameTable, n_bands: int, trials: IntArray) -> FloatArray:
    """Each trial's mean matrices, (n_bands, n_trials, n_channels, n_channels)."""
    values = table.frames.sets["covariance"]
    n_channels = math.isqrt(2 * values.shape[1] // n_bands)
    first, second = np.triu_indices(n_channels)
    matrices = np.empty((n_bands, len(trials), n_channels, n_channels))
    for index, trial in enumerate(trials):
        rows = np.flatnonzero(table.trial == trial)
        weights = table.onset(table.steps(rows), "covariance")
        means = (weights @ values[rows[0] : rows[-1] + 1] / weights.sum()).reshape(n_bands, -1)
        matrices[:, index, first, second] = matrices[:, index, second, first] = means
    return matrices


def _ridged(matrices: FloatArray, share: float) -> FloatArray:
    variance = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / matrices.shape[1]
    return np.asarray(matrices + (share * variance + 1e-20) * np.eye(matrices.shape[1]))


def common_spatial_patterns(covariances: FloatArray, labels: IntArray, n_filters: int) -> FloatArray:
    """(n_filters, n_channels), with each trial scaled to the same power so that none dominates."""
    ridged, classes = _ridged(covariances, _CSP_RIDGE), np.unique(labels)
    ridged /= np.trace(ridged, axis1=1, axis2=2)[:, None, None]
    if len(classes) == 2:  # The same as by pyRiemann, which takes a second to import.
        first, second = (ridged[labels == label].mean(axis=0) for label in classes)
        values, vectors = linalg.eigh(second, first + second)
        return np.asarray(vectors[:, np.argsort(np.abs(values - 0.5))[::-1][:n_filters]].T)
    from pyriemann.spatialfilters import CSP

    return np.asarray(CSP(n_filters, metric="euclid").fit(ridged, labels).filters_).real
