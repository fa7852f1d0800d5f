"""The adaptive member at run time: frames in, probabilities out."""

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.recentring import Recentrer
from bci_stream.decoding.adaptive.space import Space, side_config
from bci_stream.decoding.evidence import Evidence
from bci_stream.decoding.scorers.affine import Affine, affine_scorer
from bci_stream.features.extractor import FeatureExtractor


class AdaptiveFeatures:
    """Takes the covariances from an extractor's frames, or computes them itself if those hold none."""

    def __init__(self, extractor: FeatureExtractor) -> None:
        config = side_config(extractor)
        self._own = config and FeatureExtractor(extractor.sfreq, extractor.ch_names, config)
        source = self._own or extractor
        self.space, self._recentrer = Space.of(source), Recentrer.of(source)
        self._recentrer.push(np.empty((0, 1), np.float32))  # Loads the kernel.

    def restart(self) -> None:
        """The running means outlast a gap."""
        if self._own:
            self._own.restart()

    def push(self, samples: Float32Array, values: Float32Array) -> Float32Array:
        """`values` are the frames that the extractor made of these samples."""
        return self._recentrer.push(self._own.push(samples).values if self._own else values)


class AdaptiveStage:
    def __init__(self, member: Adaptive, config: Config, sfreq: float, hop: int) -> None:
        self._hop_seconds = hop / sfreq
        self.calibration = member.calibration(self._hop_seconds)
        # Its features are centred already.
        self._evidence = Evidence([self.calibration], config.evidence.model_copy(update={"adaptation": 0}), sfreq, hop)
        self._weights = np.ascontiguousarray(member.posterior.weights.T).copy()
        self._scorer = affine_scorer(Affine(self._weights, np.zeros(len(self._weights))))

    def adopt(self, member: Adaptive) -> None:
        """From the next frame on. The evidence so far stands."""
        self.calibration = member.calibration(self._hop_seconds)
        self._evidence.recalibrate(0, self.calibration)
        self._weights[:] = member.posterior.weights.T

    def push(self, features: Float32Array, samples: IntArray, cues: IntArray) -> FloatArray:
        """As `Evidence.push` gives them, for one member."""
        scores = np.empty((1, len(features), len(self._weights)))
        self._scorer(features.astype(float, order="C"), scores[0])
        return self._evidence.push(scores, samples, cues)
