"""Add a member of your own to the ensemble. This one picks the class whose mean band power is nearest.

A scikit-learn classifier needs none of this, but only its import path under `classifiers`. A member is for what that
cannot do, such as fitting to whole trials or learning during a run. These base classes may change between releases.
"""

from dataclasses import dataclass

import numpy as np

from bci_stream import load_config, simulate, train
from bci_stream.decoding.calibration import Calibrator
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Member


def centroids(features, labels):
    return np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])


def nearness(features, means):
    """Scores, (n_frames, n_classes), that sum to 0 over the classes."""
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
        """Its scores on trials that it has not seen tell the ensemble how far to believe it."""
        calibrator, features = Calibrator(training, cls.feature_set), training.table.frames.sets[cls.feature_set]
        rows, labels = features[calibrator.rows], calibrator.labels
        scores = np.empty((len(rows), training.table.n_classes))
        for seen, unseen in calibrator.folds:
            scores[unseen] = nearness(rows[unseen], centroids(rows[seen], labels[seen]))
        means = centroids(rows, labels).astype(float)
        return cls(means, calibrator.calibrate(scores, nearness(features[calibrator.context], means)))

    def score(self, frames, out):
        out[:] = nearness(frames.sets[self.feature_set], self.means)

    def entries(self):
        """What a model file keeps."""
        return {"means": self.means, **self.calibration.entries()}

    @classmethod
    def load(cls, stored):
        return [cls(one.floats("means", one.n_classes, None), Calibration.load(one)) for one in stored]


if __name__ == "__main__":
    decoder = train(simulate(24), load_config("default", members=[f"{__name__}.NearestCentroid"]))
    decoder.set_fusion("sum", ["centroid"])  # To see how it does alone.
    later = simulate(20, seed=1)
    decided = decoder.predict(later).by_trial()
    correct = np.mean([decided[number] == cue.label for number, cue in enumerate(later.cues)])
    print(f"centroid: {correct:.0%} correct")
