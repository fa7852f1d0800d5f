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
from bci_stream.decoding.bank.estimators import Examples, fit_estimator, new_estimator
from bci_stream.decoding.bank.refitting import fit_within_limits
from bci_stream.decoding.bank.scorers import scores_of
from bci_stream.decoding.checks import check_unpacked_size
from classifiers.registry import BUILT_IN

log = logging.getLogger(__name__)

CHECKED_ROWS = 16


@dataclass(frozen=True)
class StoredEstimator:
    member: str
    classifier: str
    dumped: bytes
    examples: Examples
    check: FloatArray
    """The `check_scores` that it gave when it was saved."""

    def is_matched_by(self, estimator: Any) -> bool:
        scores = check_scores(estimator, self.examples, self.check.shape[1])
        return scores.shape == self.check.shape and np.allclose(scores, self.check, rtol=1e-4, atol=1e-6)


def check_scores(estimator: Any, examples: Examples, n_classes: int) -> FloatArray:
    return scores_of(estimator, examples.features[:CHECKED_ROWS], n_classes)


def restore_estimators(stored: Sequence[StoredEstimator], config: Config, trust: bool) -> list[Any]:
    estimators = [_loaded(one, config, trust) for one in stored]
    lacking = [index for index, estimator in enumerate(estimators) if estimator is None]
    jobs = [(stored[index].classifier, config, stored[index].examples) for index in lacking]
    refitted = [fit_estimator(*job) for job in jobs] if trust or not jobs else fit_within_limits(jobs)
    for index, estimator in zip(lacking, refitted, strict=True):
        estimators[index] = estimator
        if not stored[index].is_matched_by(estimator):
            log.warning(
                f"{stored[index].member} was fitted again to its stored rows, and its scores differ from before."
            )
    return estimators


def _loaded(stored: StoredEstimator, config: Config, trust: bool) -> Any:
    """None if it has to be fitted again."""
    from skops import io as skops

    name = stored.classifier
    if not trust and name not in BUILT_IN:
        return None
    kind = type(new_estimator(name, config))
    try:
        with zipfile.ZipFile(BytesIO(stored.dumped)) as inner:
            check_unpacked_size(inner)
        trusted = skops.get_untrusted_types(data=stored.dumped) if trust else [f"{kind.__module__}.{kind.__name__}"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator = skops.loads(stored.dumped, trusted=trusted)
            if (trust or type(estimator) is kind) and stored.is_matched_by(estimator):
                return estimator
    except Exception as error:  # A later scikit-learn can fail on an old estimator in any way.
        log.info(f"The stored estimator of {stored.member} does not load ({error}).")
    return None
