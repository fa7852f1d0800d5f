"""Making, fitting and storing an estimator of (n_trials, n_channels, n_samples) by its name."""

from pkgutil import resolve_name
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.errors import BciStreamError
from bci_stream.families import BASELINES

_N_FILTERS = 6


def shrunk_covariances(epochs: FloatArray) -> FloatArray:
    """Return what pyRiemann's `Covariances("oas")` does. That takes each epoch in turn, and ten times as long."""
    n_channels, n_samples = epochs.shape[1:]
    centred = epochs - epochs.mean(axis=2, keepdims=True)
    plain = centred @ centred.swapaxes(1, 2) / n_samples
    square = np.mean(plain**2, axis=(1, 2), keepdims=True)
    level = np.trace(plain, axis1=1, axis2=2)[:, None, None] / n_channels
    spread = (n_samples + 1) * (square - level**2 / n_channels)
    shrinkage = np.minimum((square + level**2) / np.maximum(spread, 1e-300), 1)
    return np.asarray((1 - shrinkage) * plain + shrinkage * level * np.eye(n_channels))


def _baseline(name: str) -> Any:
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace

    if name == "csp-lda":
        return make_pipeline(FunctionTransformer(shrunk_covariances), CSP(_N_FILTERS), LinearDiscriminantAnalysis())
    return make_pipeline(FunctionTransformer(shrunk_covariances), TangentSpace(), LogisticRegression(max_iter=1000))


def _imported(name: str) -> Any:
    if "." not in name.replace(":", "."):
        raise BciStreamError(
            f"There is no pipeline {name}. Use {' or '.join(BASELINES)}, or an import path such as lab.riemann."
        )
    try:
        found = resolve_name(name)
        found = found() if isinstance(found, type) and issubclass(found, BaseEstimator) else found
    except Exception as error:  # Importing runs a plug-in's code, which may raise anything.
        raise BciStreamError(
            f"The pipeline {name} cannot be imported ({error}). Install its package, or put its folder on PYTHONPATH."
        ) from error
    if not (isinstance(found, BaseEstimator) and hasattr(found, "predict")):
        raise BciStreamError(
            f"{name} is not a scikit-learn estimator that predicts. "
            "Name a class, or a variable that is set as in `riemann = make_pipeline(...)`."
        )
    return found


def new_pipeline(name: str, config: Config) -> Any:
    """Return it unfitted, with its `parameters`. Each step that draws random numbers without a seed gets one."""
    estimator = _baseline(name) if name in BASELINES else clone(_imported(name))
    unseeded = (key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None)
    try:
        return estimator.set_params(**dict.fromkeys(unseeded, config.training.seed) | config.parameters.get(name, {}))
    except ValueError as error:
        raise BciStreamError(f"The pipeline {name} does not take its parameters: {error}") from None


def fit_pipeline(name: str, config: Config, epochs: FloatArray, labels: IntArray) -> Any:
    estimator = new_pipeline(name, config)
    try:
        return estimator.fit(epochs, labels)
    except Exception as error:  # A plug-in may raise anything.
        raise BciStreamError(
            f"The pipeline {name} could not be trained: {error} It is given trials, as (n_trials, n_channels, "
            f"n_samples) = {epochs.shape}. If it takes rows of features, give it to --classifiers instead."
        ) from error


def pipeline_entries(name: str, estimator: Any) -> Entries:
    """A baseline is kept as plain arrays, which outlast any version of a library and need no trust."""
    from skops import io as skops

    if name in BASELINES:
        middle = estimator[1].filters_ if name == "csp-lda" else estimator[1].reference_
        return {"middle": middle, "weights": estimator[2].coef_, "offsets": estimator[2].intercept_}
    try:
        return {"estimator.skops": skops.dumps(estimator)}
    except Exception as error:
        raise BciStreamError(f"The pipeline {name} cannot be stored ({error}). Give each function a name.") from error


def stored_pipeline(name: str, stored: Stored) -> Any:
    from skops import io as skops

    if name in BASELINES:
        return _stored_baseline(name, stored)
    stored.require(stored.trust)
    try:
        dumped = stored.read("estimator.skops")
        return skops.loads(dumped, trusted=skops.get_untrusted_types(data=dumped))
    except Exception as error:  # Another version of a library can fail on it in any way.
        raise BciStreamError(
            f"Its pipeline {name} does not load ({error}). Install the packages that it was trained with."
        ) from error


def _stored_baseline(name: str, stored: Stored) -> Any:
    estimator = _baseline(name)
    n_channels = len(stored.extractor.ch_names)
    if name == "csp-lda":
        estimator[1].filters_ = stored.floats("middle", None, n_channels)
        width = len(estimator[1].filters_)
    else:
        estimator[1].reference_ = stored.floats("middle", n_channels, n_channels)
        stored.require(np.linalg.eigvalsh(estimator[1].reference_).min() > 0)
        width = n_channels * (n_channels + 1) // 2
    n_rows = 1 if stored.n_classes == 2 else stored.n_classes
    estimator[2].coef_ = stored.floats("weights", n_rows, width)
    estimator[2].intercept_ = stored.floats("offsets", n_rows)
    estimator[2].classes_ = np.arange(stored.n_classes)
    return estimator
