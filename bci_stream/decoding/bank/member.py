"""A member of the bank: one classifier on one set of features."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import Examples
from bci_stream.decoding.bank.fitting import BankFitter
from bci_stream.decoding.bank.projection import Projection
from bci_stream.decoding.bank.scorers import Scorer, make_scorer
from bci_stream.decoding.bank.stored_estimators import StoredEstimator, check_scores, restore_estimators
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.member import Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet


@dataclass(eq=False)
class BankMember(Member):
    """It keeps the rows that its estimator was fitted to, from which that can be fitted again."""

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

        check = check_scores(self.estimator, self.examples, len(self.calibration.mean_score))
        own = {"filters": self.projection.filters, "check": check, "estimator.skops": skops.dumps(self.estimator)}
        return own | vars(self.examples) | vars(self.calibration)

    @classmethod
    def load(cls, stored: Sequence[Stored]) -> list[Self]:
        config = stored[0].extractor.config
        stored[0].require([one.name for one in stored] == list(cls.offered(config)))
        projections: dict[str, Projection] = {}
        members, estimators = [], []
        for one in stored:
            feature_set, classifier = one.name.split("/", 1)
            filters, width = _filters(one, feature_set)
            projection = projections.setdefault(feature_set, Projection(filters))
            one.require(filters is None or np.array_equal(filters, projection.filters))  # type: ignore[arg-type]
            examples, check = _examples(one, width), one.floats("check", None, one.n_classes)
            members.append(cls(one.name, feature_set, projection, None, examples, Calibration.load(one)))
            estimators.append(StoredEstimator(one.name, classifier, one.read("estimator.skops"), examples, check))
        restored = restore_estimators(estimators, config, stored[0].trust, stored[0].is_same_library)
        for member, estimator in zip(members, restored, strict=True):
            member.estimator = estimator
        return members


def _filters(stored: Stored, feature_set: str) -> tuple[FloatArray | None, int]:
    """The projection's filters, and how many features it gives."""
    n_columns, settings = len(stored.extractor.columns(feature_set)), stored.extractor.config.covariance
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
