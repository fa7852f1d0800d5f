"""A member of the bank: one classifier on one set of features, with what training learned about its scores."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.projection import Projection, dot
from bci_stream.errors import BciStreamError
from bci_stream.features.lanes import kernel
from classifiers import make_classifier
from classifiers.base import Classifier, per_class
from classifiers.linear import LinearClassifier


@dataclass(frozen=True)
class Examples:
    """The rows that a classifier is fitted to, each with its class and its trial."""

    features: FloatArray
    labels: IntArray
    trials: IntArray


def new_estimator(name: str, config: Config) -> Any:
    try:
        estimator = make_classifier(name, **config.parameters.get(name, {}))
    except ValueError as error:
        raise BciStreamError(str(error)) from None
    if "random_state" in estimator.get_params() and "random_state" not in config.parameters.get(name, {}):
        estimator.set_params(random_state=config.training.seed)
    return estimator


def check_classifiers(names: Iterable[str], config: Config) -> None:
    """Refuse an unknown name or parameter before any slow work is done."""
    for name in names:
        new_estimator(name, config)


def fit_estimator(name: str, config: Config, examples: Examples) -> Any:
    estimator = new_estimator(name, config)
    try:
        if isinstance(estimator, Classifier):
            return estimator.fit(examples.features, examples.labels, examples.trials)
        return make_pipeline(StandardScaler(), estimator).fit(examples.features, examples.labels)
    except (ValueError, TypeError) as error:
        raise BciStreamError(f"Classifier {name} could not be trained: {error}") from error


def class_scores(estimator: Any, features: FloatArray) -> FloatArray:
    """Log probabilities, or the nearest that an estimator offers, less their mean over the classes."""
    if isinstance(estimator, Classifier):
        scores = estimator.class_scores(features)
    elif hasattr(estimator, "predict_proba"):
        scores = np.log(np.maximum(estimator.predict_proba(features), 1e-3))
    elif hasattr(estimator, "decision_function"):
        scores = per_class(estimator.decision_function(features))
    else:
        scores = np.eye(len(estimator.classes_))[estimator.predict(features)]
    return np.asarray(np.nan_to_num(scores - scores.mean(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Member:
    feature_set: str
    classifier: str
    projection: Projection
    estimator: Any
    examples: Examples
    calibration: Calibration

    @property
    def name(self) -> str:
        return f"{self.feature_set}/{self.classifier}"

    @cached_property
    def _affine(self) -> tuple[FloatArray, FloatArray] | None:
        if not isinstance(self.estimator, LinearClassifier):
            return None
        weights, offsets = self.estimator.affine_form()
        return np.ascontiguousarray(weights.T - weights.mean(axis=1)), offsets - offsets.mean()

    def score(self, features: FloatArray, out: FloatArray) -> None:
        """Write `class_scores` of projected features into `out`. Linear models skip scikit-learn's checks."""
        if self._affine is None:
            out[:] = class_scores(self.estimator, features)
        else:
            _affine_scores(features, *self._affine, out)


@kernel
def _affine_scores(features: FloatArray, weights: FloatArray, offsets: FloatArray, out: FloatArray) -> None:
    for frame in range(len(features)):
        for label in range(len(offsets)):
            out[frame, label] = offsets[label] + dot(weights[label], features[frame])
