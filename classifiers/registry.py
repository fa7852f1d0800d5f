"""Classifiers by name: the built-in ones, those of entry points, and any scikit-learn classifier's import path."""

from collections.abc import Callable
from functools import partial
from importlib import import_module, metadata
from typing import Any

from sklearn.base import BaseEstimator, is_classifier

from classifiers.gaussian import MaximumLikelihoodGaussian, MixtureOfGaussians, VariationalGaussian
from classifiers.linear import FisherDiscriminant, LeastSquares, Logistic, ShrinkageLDA
from classifiers.neighbours import EuclideanNeighbours, KolmogorovNeighbours, NearestNeighbours
from classifiers.perceptron import Perceptron
from classifiers.svm import GaussianSVM, SupportVectorMachine

ENTRY_POINTS = "bci_stream.classifiers"
TAKES_ROWS = (
    "A classifier is a class, and is given rows of features, as (n_rows, n_features). "
    "Give an estimator of (n_trials, n_channels, n_samples) to --pipelines instead."
)
BUILT_IN: dict[str, Callable[..., Any]] = {
    "msq": LeastSquares,
    "lda": FisherDiscriminant,
    "mlp": Perceptron,
    "ml": MaximumLikelihoodGaussian,
    "vb": VariationalGaussian,
    "nne": EuclideanNeighbours,
    "nnks": KolmogorovNeighbours,
    "svml": partial(SupportVectorMachine, kernel="linear"),
    "svmg": partial(SupportVectorMachine, kernel="rbf"),
    "svmp": partial(SupportVectorMachine, kernel="poly"),
    "svms": partial(SupportVectorMachine, kernel="sigmoid"),
    "slda": ShrinkageLDA,
    "logreg": Logistic,
    "svm": GaussianSVM,
    "gmm": MixtureOfGaussians,
    "knn": NearestNeighbours,
}


def classifier_names() -> list[str]:
    """List the classifiers that have a short name.

    Returns:
        The built-in names, then those that installed packages add.
    """
    return list(dict.fromkeys([*BUILT_IN, *sorted(metadata.entry_points(group=ENTRY_POINTS).names)]))


def is_third_party(name: str) -> bool:
    """Whether making this classifier runs code from outside this package and scikit-learn's public modules."""
    parts = name.replace(":", ".").split(".")
    public = parts[0] == "sklearn" and len(parts) == 3 and not parts[1].startswith(("_", "test", "conftest"))
    return name not in BUILT_IN and not public


def make_classifier(name: str, **parameters: Any) -> Any:
    """Make a classifier by its name.

    Args:
        name: One of `classifier_names()`, or an import path such as "sklearn.ensemble.RandomForestClassifier".
        **parameters: For its constructor.

    Returns:
        An unfitted scikit-learn estimator, whose `fit` takes `(n_rows, n_features)` and a label per row.

    Raises:
        ValueError: If there is no such classifier, or it does not take the parameters.
    """
    factory = BUILT_IN.get(name) or _plug_in(name)
    try:
        estimator = factory(**parameters)
    except TypeError as error:
        raise ValueError(f"Classifier {name} does not take its parameters: {error}.") from None
    if not (isinstance(estimator, BaseEstimator) and is_classifier(estimator)):
        raise ValueError(f"{name} is not a scikit-learn classifier.")
    return estimator


def _plug_in(name: str) -> Any:
    points = metadata.entry_points(group=ENTRY_POINTS, name=name)
    module, _, attribute = name.replace(":", ".").rpartition(".")
    if not points and not module:
        raise ValueError(
            f"There is no classifier {name}. Use one of {', '.join(classifier_names())}, or an import path "
            "such as sklearn.ensemble.RandomForestClassifier. csp-lda and tangent-space go to --pipelines."
        )
    try:
        found = points[name].load() if points else getattr(import_module(module), attribute)
    except (ImportError, AttributeError, TypeError) as error:
        raise ValueError(f"Classifier {name} cannot be imported ({error}). Is its package installed?") from None
    # A path in a config must not be able to call just any function.
    if not points and not (isinstance(found, type) and issubclass(found, BaseEstimator)):
        raise ValueError(f"{name} is not a scikit-learn classifier. {TAKES_ROWS}")
    return found
