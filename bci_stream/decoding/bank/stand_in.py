"""Fitting a stored classifier again under a scikit-learn that may have lost its parameters, or its class."""

import inspect
from pkgutil import resolve_name
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples, fit_estimator
from classifiers.base import Classifier
from classifiers.registry import BUILT_IN, is_third_party


class StandIn:
    """Shrinkage LDA in the place of a classifier that is gone, with scores of the size that those had."""

    def __init__(self, discriminant: Classifier, probes: FloatArray, scores: FloatArray) -> None:
        self.discriminant = discriminant
        own = discriminant.class_scores(probes)
        own = own - own.mean(axis=1, keepdims=True)
        self.factor = float(np.linalg.norm(scores) / max(float(np.linalg.norm(own)), 1e-30))

    def decision_function(self, features: FloatArray) -> FloatArray:
        return self.factor * self.discriminant.class_scores(features)


def refit(name: str, config: Config, examples: Examples, probes: FloatArray, scores: FloatArray) -> Any:
    """The classifier, fitted to its stored rows. `scores` are those that it gave to the `probes` when it was saved.

    A third party's package can be installed again, and so gets no stand-in.
    """
    if name in BUILT_IN or is_third_party(name):
        return fit_estimator(name, config, examples)
    try:
        known = inspect.signature(resolve_name(name)).parameters
        parameters = {key: value for key, value in config.parameters.get(name, {}).items() if key in known}
        return fit_estimator(name, config.model_copy(update={"parameters": {name: parameters}}), examples)
    except (ImportError, AttributeError, TypeError, ValueError):
        return StandIn(fit_estimator("slda", config.model_copy(update={"parameters": {}}), examples), probes, scores)
