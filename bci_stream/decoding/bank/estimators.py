"""Making and fitting a scikit-learn estimator by its name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from classifiers import make_classifier
from classifiers.base import Classifier
from classifiers.registry import BUILT_IN, TAKES_ROWS

_LARGEST = {"sizes": 4096, "n_steps": 10**6, "n_folds": 1000, "max_components": 1024, "count": 10**6, "counts": 10**6}
"""The limits of the built-in classifiers' parameters that decide how much work or memory a fit takes."""
_MOST_VALUES = 64


@dataclass(frozen=True)
class Examples:
    """Holds the rows that a classifier is fitted to, each with its class and its trial."""

    features: FloatArray
    labels: IntArray
    trials: IntArray


def _typed(name: str, kind: type[Classifier], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Give a built-in classifier's parameters their declared types.

    Numbers and truth values that were written as text become what they say. Python takes "false" for true.
    """
    hints = get_type_hints(kind.__init__)
    typed = {}
    for key, value in parameters.items():
        try:
            typed[key] = TypeAdapter(hints[key]).validate_python(value)
        except ValidationError as error:
            raise BciStreamError(f"parameters.{name}.{key} is {value!r}. {error.errors()[0]['msg']}.") from None
        values = typed[key] if isinstance(typed[key], list) else [typed[key] or 0]
        if key in _LARGEST and (len(values) > _MOST_VALUES or max(values, default=0) > _LARGEST[key]):
            raise BciStreamError(
                f"parameters.{name}.{key} is too large. "
                f"It takes up to {_MOST_VALUES} values of at most {_LARGEST[key]:,}."
            )
    return typed


def new_estimator(name: str, config: Config) -> Any:
    try:
        estimator = make_classifier(name, **config.parameters.get(name, {}))
    except ValueError as error:
        raise BciStreamError(str(error)) from None
    if name in BUILT_IN and name in config.parameters:
        estimator.set_params(**_typed(name, type(estimator), config.parameters[name]))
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
        advice = "" if name in BUILT_IN else f" {TAKES_ROWS}"
        raise BciStreamError(f"Classifier {name} could not be trained: {error}{advice}") from error
