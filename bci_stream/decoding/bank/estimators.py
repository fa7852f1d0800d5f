"""Making and fitting a scikit-learn estimator by its name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from classifiers import make_classifier
from classifiers.base import Classifier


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
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise BciStreamError(f"Classifier {name} could not be trained: {error}") from error
