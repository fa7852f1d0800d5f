"""A kind of member and a command rule, as someone outside the project would write them."""

from dataclasses import dataclass

import numpy as np

from bci_stream.decoding.calibration import Calibrator
from bci_stream.decoding.commands.rule import NO_CLASS, Commander, CommandRule
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Member


def centroids(features, labels):
    return np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])


def nearness(features, means):
    distances = ((features[:, None] - means) ** 2).sum(axis=2)
    return distances.mean(axis=1, keepdims=True) - distances


@dataclass(eq=False)
class NearestCentroid(Member):
    means: np.ndarray
    calibration: Calibration
    name, feature_set = "centroid", "bandpower"

    @classmethod
    def offered(cls, config):
        return {cls.name: cls.feature_set}

    @classmethod
    def fit(cls, name, training):
        calibrator, features = Calibrator(training, cls.feature_set), training.table.frames.sets[cls.feature_set]
        rows, labels = features[calibrator.rows], calibrator.labels
        scores = np.empty((len(rows), training.table.n_classes))
        for train, test in calibrator.folds:
            scores[test] = nearness(rows[test], centroids(rows[train], labels[train]))
        means = centroids(rows, labels).astype(float)
        return cls(means, calibrator.calibrate(scores, nearness(features[calibrator.context], means)))

    def score(self, frames, out):
        out[:] = nearness(frames.sets[self.feature_set], self.means)

    def entries(self):
        return {"means": self.means, **vars(self.calibration)}

    @classmethod
    def load(cls, stored):
        return [cls(one.floats("means", one.n_classes, None), Calibration.load(one)) for one in stored]


@dataclass
class Margin(CommandRule, Commander):
    """Commands the likeliest class if it leads by a margin, which is the narrower the more trials there were."""

    margin: float

    @classmethod
    def fit(cls, training):
        return cls(0.5 + 4 / len(training.trials))

    def start(self, config, sfreq, hop):
        return self

    def push(self, frames, fused):
        return np.where(np.ptp(fused, axis=1) > self.margin, fused.argmax(axis=1), NO_CLASS)

    def entries(self):
        return {"margin": self.margin}

    @classmethod
    def load(cls, stored, members):
        return cls(float(stored.positive("margin")))
