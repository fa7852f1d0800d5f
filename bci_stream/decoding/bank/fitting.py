"""Fitting classifiers to one feature set."""

from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from bci_stream.decoding.bank.scorers import scores_of
from bci_stream.decoding.bank.spatial import ProjectionFitter
from bci_stream.decoding.calibration import Calibrator
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.table import TrainingSet

_PROBING_FRAMES = 16


class BankFitter:
    """Holds all that does not depend on the classifier: the projection, the time weights and the examples."""

    def __init__(self, training: TrainingSet, feature_set: str) -> None:
        self._config, self._n_classes = config, _ = training.config, training.table.n_classes
        self._calibrator = calibrator = Calibrator(training, feature_set)
        values = training.table.frames.sets[feature_set]
        projections = ProjectionFitter(training.table, feature_set, calibrator.trials, config)
        self.projection = projections.fit(calibrator.trials)
        features = self.projection(values, calibrator.rows)
        self._context = self.projection(values, calibrator.context)
        # Learned projections give each fold features of its own.
        self._fold_features = [features for _ in calibrator.folds]
        if self.projection.filters is not None:
            own = (projections.fit(np.unique(calibrator.trial[train])) for train, _ in calibrator.folds)
            self._fold_features = [projection(values, calibrator.rows) for projection in own]

        if not training.table.holds_states:
            probe = config.model_copy(update={"parameters": {}})
            calibrator.learn_time_weights(self._out_of_fold("slda", probe, self._choose_frames(_PROBING_FRAMES)))
        self._chosen = self._choose_frames(config.training.frames_per_trial)
        self.examples = self._examples(features, self._chosen)

    def fit(self, classifier: str) -> tuple[Any, Calibration]:
        estimator = fit_estimator(classifier, self._config, self.examples)
        scores = self._out_of_fold(classifier, self._config, self._chosen)
        return estimator, self._calibrator.calibrate(scores, scores_of(estimator, self._context, self._n_classes))

    def _examples(self, features: FloatArray, chosen: IntArray) -> Examples:
        return Examples(features[chosen], self._calibrator.labels[chosen], self._calibrator.trial[chosen])

    def _choose_frames(self, per_trial: int) -> IntArray:
        """Each trial's frames at even quantiles of the time weights: most where the classes differ most."""
        calibrator, chosen = self._calibrator, []
        for rows in np.split(np.arange(len(calibrator.trial)), np.flatnonzero(np.diff(calibrator.trial)) + 1):
            mass = np.cumsum(calibrator.time_weights[calibrator.bins[rows]])
            chosen.append(rows[np.searchsorted(mass, (np.arange(per_trial) + 0.5) / per_trial * mass[-1])])
        return np.concatenate(chosen)

    def _out_of_fold(self, classifier: str, config: Config, chosen: IntArray) -> FloatArray:
        scores = np.empty((len(self._calibrator.rows), self._n_classes))
        for (train, test), features in zip(self._calibrator.folds, self._fold_features, strict=True):
            estimator = fit_estimator(classifier, config, self._examples(features, chosen[np.isin(chosen, train)]))
            scores[test] = scores_of(estimator, features[test], self._n_classes)
        return scores
