"""Learning spatial filters from the trials' covariances: CSP, and the whitening for the tangent space."""

import math
from importlib import import_module

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.projection import Projection
from bci_stream.training.table import FrameTable

# The share of the mean variance that is added to every direction.
_CSP_RIDGE = 0.02


def import_fitting_libraries(config: Config) -> None:
    """pyRiemann is slow to import, so that waits until it is needed. But workers must not each import it anew."""
    if "covariance" in config.features:
        import_module("pyriemann.spatialfilters")


class ProjectionFitter:
    """Fits a feature set's projection to any subset of these trials, whose covariances it computes only once."""

    def __init__(self, table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> None:
        self._columns, self._trials, self._labels = table.columns[feature_set], trials, table.labels[trials]
        self._n_filters = config.covariance.components * table.n_classes
        bands = np.split(self._columns, len(config.covariance.bands)) if feature_set == "covariance" else []
        self._covariances = [trial_covariances(table, band, trials) for band in bands]

    def fit(self, trials: IntArray) -> Projection:
        if not self._covariances:
            return Projection(self._columns)
        chosen = np.isin(self._trials, trials)
        filters = [self._filters(band[chosen], self._labels[chosen]) for band in self._covariances]
        return Projection(self._columns, np.array(filters))

    def _filters(self, covariances: FloatArray, labels: IntArray) -> FloatArray:
        from pyriemann.geometry.base import invsqrtm
        from pyriemann.geometry.mean import mean_logeuclid

        spatial: FloatArray = np.eye(covariances.shape[1])
        if self._n_filters < len(spatial):
            spatial = common_spatial_patterns(covariances, labels, self._n_filters)
        reference = mean_logeuclid(_ridged(spatial @ covariances @ spatial.T, 1e-4))
        return np.asarray(invsqrtm(reference) @ spatial)


def trial_covariances(table: FrameTable, columns: IntArray, trials: IntArray) -> FloatArray:
    """Each trial's mean matrix, (n_trials, n_channels, n_channels), from one band's columns."""
    n_channels = math.isqrt(2 * len(columns))
    upper = np.triu_indices(n_channels)
    matrices = np.empty((len(trials), n_channels, n_channels))
    for matrix, trial in zip(matrices, trials, strict=True):
        rows = np.flatnonzero(table.trial == trial)
        weights = table.onset(table.steps(rows), "covariance")
        # A trial's rows and a band's columns are both contiguous.
        block = table.values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        matrix[upper] = matrix.T[upper] = weights @ block / weights.sum()
    return matrices


def _ridged(matrices: FloatArray, share: float) -> FloatArray:
    variance = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / matrices.shape[1]
    return np.asarray(matrices + (share * variance + 1e-20) * np.eye(matrices.shape[1]))


def common_spatial_patterns(covariances: FloatArray, labels: IntArray, n_filters: int) -> FloatArray:
    """(n_filters, n_channels), by pyRiemann, with each trial scaled to the same power so that none dominates."""
    from pyriemann.spatialfilters import CSP

    ridged = _ridged(covariances, _CSP_RIDGE)
    ridged /= np.trace(ridged, axis1=1, axis2=2)[:, None, None]
    return np.asarray(CSP(n_filters, metric="euclid").fit(ridged, labels).filters_).real
