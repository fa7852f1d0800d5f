"""Getting a model file's estimators back: as they were stored where that is safe, else by fitting them again.

Compiled code must never see a stranger's arrays unchecked. Those of the built-in classifiers are checked when their
scorers are made. Those of other classifiers cannot be, so they are loaded only from a trusted file.
"""

import logging
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples
from bci_stream.decoding.bank.refitting import StandIn, fit_within_limits, refit
from bci_stream.decoding.bank.scorers import scores_of
from bci_stream.decoding.stored import check_unpacked_size
from classifiers.registry import BUILT_IN, make_classifier

log = logging.getLogger(__name__)

CHECKED_ROWS = 16
_N_MIXTURES = 112


@dataclass(frozen=True)
class StoredEstimator:
    member: str
    classifier: str
    dumped: bytes
    examples: Examples
    check: FloatArray
    """The `check_scores` that it gave when it was saved. Until version 4, these were of training rows alone."""

    @property
    def probes(self) -> FloatArray:
        return _probes(self.examples)[: len(self.check)]

    def is_matched_by(self, estimator: Any) -> bool:
        scores = scores_of(estimator, self.probes, self.check.shape[1])
        return scores.shape == self.check.shape and np.allclose(scores, self.check, rtol=1e-4, atol=1e-6)


def _probes(examples: Examples) -> FloatArray:
    """Some training rows, and points between distant rows. Any forest gets its own rows right, however it was grown."""
    rows = examples.features
    first = np.arange(_N_MIXTURES) * len(rows) // _N_MIXTURES
    second = (3 * first + len(rows) // 2) % len(rows)
    return np.concatenate([rows[:CHECKED_ROWS], 0.6 * rows[first] + 0.4 * rows[second]])


def check_scores(estimator: Any, examples: Examples, n_classes: int) -> FloatArray:
    return scores_of(estimator, _probes(examples), n_classes)


def restore_estimators(
    stored: Sequence[StoredEstimator], config: Config, trust: bool, is_same_library: bool
) -> list[Any]:
    estimators = [_loaded(one, trust) for one in stored]
    lacking = {index: stored[index] for index, estimator in enumerate(estimators) if estimator is None}
    jobs = [(one.classifier, config, one.examples, one.probes, one.check) for one in lacking.values()]
    refitted = [refit(*job) for job in jobs] if trust or not jobs else fit_within_limits(jobs)
    for (index, one), estimator in zip(lacking.items(), refitted, strict=True):
        estimators[index] = estimator
        if doubt := _doubt(one, estimator, is_same_library):
            log.warning(f"{one.member} {doubt} The model's decisions may differ from before, so train it again.")
    return estimators


def _doubt(stored: StoredEstimator, estimator: Any, is_same_library: bool) -> str:
    if isinstance(estimator, StandIn):
        return "cannot be fitted by this scikit-learn, so a linear discriminant on its stored rows takes its place."
    if not stored.is_matched_by(estimator):
        return "was fitted again to its stored rows, and its scores differ from before."
    if len(stored.check) <= CHECKED_ROWS and not is_same_library and stored.classifier not in BUILT_IN:
        return "was fitted again by another scikit-learn, and the file is too old to show whether that changed it."
    return ""


def _loaded(stored: StoredEstimator, trust: bool) -> Any:
    """None if it has to be fitted again."""
    from skops import io as skops

    name = stored.classifier
    if not trust and name not in BUILT_IN:
        return None
    kind = type(make_classifier(name)) if name in BUILT_IN else None
    try:
        with zipfile.ZipFile(BytesIO(stored.dumped)) as inner:
            check_unpacked_size(inner)
        own = [f"{kind.__module__}.{kind.__name__}"] if kind else []
        trusted = skops.get_untrusted_types(data=stored.dumped) if trust else own
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator = skops.loads(stored.dumped, trusted=trusted)
            if (trust or type(estimator) is kind) and stored.is_matched_by(estimator):
                return estimator
    except Exception as error:  # A later scikit-learn can fail on an old estimator in any way.
        log.info(f"The stored estimator of {stored.member} does not load ({error}).")
    return None
