"""A member of the bank, which is one classifier on one set of features, and how it is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from bci_stream.decoding.bank.projection import Projection, ProjectionFitter
from bci_stream.decoding.bank.scorers import Scorer, make_scorer, scores_of
from bci_stream.decoding.bank.stored_estimators import StoredEstimator, check_scores, restore_estimators
from bci_stream.decoding.calibration import Calibrator
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.pipeline.frames import FeatureFrames

_PROBING_FRAMES = 16  # So many frames of each trial serve to find when the classes differ.


class BankFitter:
    """Holds all that does not depend on the classifier: the projection, the time weights and the examples."""

    def __init__(self, training: TrainingSet, feature_set: str) -> None:
        self._config = config = training.config
        self._n_classes = training.table.n_classes
        self._calibrator = calibrator = Calibrator(training, feature_set)
        values = training.table.frames.sets[feature_set]
        projections = ProjectionFitter(training.table, feature_set, calibrator.trials, config)
        self.projection = projections.fit(calibrator.trials)
        features = self.projection(values, calibrator.rows)
        self._context = self.projection(values, calibrator.context)
        # Learned projections and spatial filters give each fold features of its own.
        self._fold_features = [features for _ in calibrator.folds]
        for fold, (train, _) in enumerate(calibrator.folds):
            own = projections
            if training.table.fold_sets:
                table = training.table
                table = replace(table, frames=table.frames.with_sets(table.fold_sets[fold]))
                values = table.frames.sets[feature_set]
                own = ProjectionFitter(table, feature_set, calibrator.trials, config)
            if training.table.fold_sets or self.projection.filters is not None:
                self._fold_features[fold] = own.fit(np.unique(calibrator.trial[train]))(values, calibrator.rows)

        if training.table.paradigm.is_time_locked:
            probe = config.model_copy(update={"parameters": {}})
            calibrator.learn_time_weights(self._out_of_fold("slda", probe, self._choose_frames(_PROBING_FRAMES)))
        affordable = max(training.table.paradigm.most_examples // len(calibrator.trials), 1)
        self._chosen = self._choose_frames(min(config.training.frames_per_trial, affordable))
        self.examples = self._examples(features, self._chosen)

    def fit(self, classifier: str) -> tuple[Any, Calibration]:
        estimator = fit_estimator(classifier, self._config, self.examples)
        scores = self._out_of_fold(classifier, self._config, self._chosen)
        return estimator, self._calibrator.calibrate(scores, scores_of(estimator, self._context, self._n_classes))

    def _examples(self, features: FloatArray, chosen: IntArray) -> Examples:
        return Examples(features[chosen], self._calibrator.labels[chosen], self._calibrator.trial[chosen])

    def _choose_frames(self, per_trial: int) -> IntArray:
        """Return each trial's frames at even quantiles of the time weights: most where the classes differ most."""
        calibrator = self._calibrator
        chosen = []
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


@dataclass(eq=False)
class BankMember(Member):
    """One classifier on one set of features.

    It keeps the rows that its estimator was fitted to, from which that can be fitted again.
    """

    name: str
    feature_set: str
    projection: Projection
    estimator: Any
    examples: Examples
    calibration: Calibration

    @classmethod
    def offered(cls, config: Config) -> dict[str, str]:
        return {f"{features}/{name}": features for features in config.feature_sets for name in config.classifiers}

    @classmethod
    def fit(cls, name: str, training: TrainingSet) -> Self:
        feature_set, classifier = name.split("/", 1)
        fitter = training.shared(BankFitter, feature_set)
        estimator, calibration = fitter.fit(classifier)
        return cls(name, feature_set, fitter.projection, estimator, fitter.examples, calibration)

    @cached_property
    def scorer(self) -> Scorer:
        return make_scorer(self.estimator, self.examples.features.shape[1], len(self.calibration.mean_score))

    def score(self, frames: FeatureFrames, out: FloatArray) -> None:
        self.scorer(frames.through(self.projection, self.feature_set), out)

    def entries(self) -> Entries:
        from skops import io as skops

        return {
            "filters": self.projection.filters,
            "check": check_scores(self.estimator, self.examples, len(self.calibration.mean_score)),
            "estimator.skops": skops.dumps(self.estimator),
            "features": self.examples.features,
            "labels": self.examples.labels,
            "trials": self.examples.trials,
            **self.calibration.entries(),
        }

    @classmethod
    def load(cls, stored: Sequence[Stored]) -> list[Self]:
        config = stored[0].extractor.config
        stored[0].require([one.name for one in stored] == list(cls.offered(config)))
        projections: dict[str, Projection] = {}
        members = []
        estimators = []
        for one in stored:
            feature_set, classifier = one.name.split("/", 1)
            filters, width = _filters(one, feature_set)
            projection = projections.setdefault(feature_set, Projection(filters))
            one.require(filters is None or np.array_equal(filters, projection.filters))  # type: ignore[arg-type]
            examples = _examples(one, width)
            check = one.floats("check", None, one.n_classes)
            members.append(cls(one.name, feature_set, projection, None, examples, Calibration.load(one)))
            estimators.append(StoredEstimator(one.name, classifier, one.read("estimator.skops"), examples, check))
        restored = restore_estimators(estimators, config, stored[0].trust, stored[0].is_same_library)
        for member, estimator in zip(members, restored, strict=True):
            member.estimator = estimator
        return members


def _filters(stored: Stored, feature_set: str) -> tuple[FloatArray | None, int]:
    """Return the projection's filters, and how many features it gives."""
    n_columns = len(stored.extractor.columns(feature_set))
    settings = stored.extractor.config.covariance
    if feature_set != "covariance":
        return None, n_columns
    n_bands = len(settings.bands)
    n_channels = math.isqrt(2 * n_columns // n_bands)
    size = min(settings.components * stored.n_classes, n_channels)
    return stored.floats("filters", n_bands, size, n_channels), n_bands * size * (size + 1) // 2


def _examples(stored: Stored, width: int) -> Examples:
    features = stored.floats("features", None, width)
    labels = stored.indices("labels", len(features), below=stored.n_classes)
    stored.require(len(np.unique(labels)) == stored.n_classes)
    return Examples(features, labels, stored.indices("trials", len(features)))
