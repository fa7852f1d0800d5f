"""From samples to frames. A live run and training both come through here."""

import logging
from collections.abc import Collection

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.intake import Intake
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.quality import OPEN, SignalQuality
from bci_stream.features.recentring import RECENTRED, Recentrer
from bci_stream.signals.channels import name_list

log = logging.getLogger(__name__)


class FrontEnd:
    """The intake, the features and the gate, for a signal at `sfreq` that has the extractor's channels.

    `feature_sets` are those that are asked for: any of the config's, and RECENTRED.
    """

    def __init__(
        self,
        extractor: FeatureExtractor,
        sfreq: float,
        feature_sets: Collection[str],
        bounds: FloatArray | None,
        warns: bool = True,
    ) -> None:
        self.extractor, config = extractor, extractor.config
        self.quality = SignalQuality(extractor.sfreq, extractor.ch_names, config.conditioning.channels, bounds)
        self.intake = Intake(len(extractor.ch_names), sfreq, extractor.sfreq, config.fill)
        self.intake.window = round(extractor.window / extractor.sfreq * sfreq)
        self.intake.followers += [extractor, self.quality]
        self._columns = {name: extractor.columns(name) for name in feature_sets if name != RECENTRED}
        self._warns, self._warned_of = warns, np.zeros(len(extractor.ch_names), bool)
        self._recentrer = None
        if RECENTRED in feature_sets:
            self._recentrer = Recentrer(extractor)
            self.intake.followers.append(self._recentrer)

    def push(self, samples: Float32Array) -> tuple[FeatureFrames, Float32Array, IntArray]:
        """From what the intake gives: the frames, as yet without cues; the extractor's values; the verdicts."""
        self.quality.push(samples)
        if self.quality.has_dead_channel and self._warns:
            self._warn_of_dead_channels()
        frames = self.extractor.push(samples)
        sets = {name: frames.values.take(columns, axis=1) for name, columns in self._columns.items()}
        if self._recentrer:
            sets[RECENTRED] = self._recentrer.push(samples, frames.values)
        verdicts = self.quality.verdicts_at(frames.samples)
        return FeatureFrames(sets, frames.samples, np.full(len(frames), -1), verdicts != OPEN), frames.values, verdicts

    def made_up_frame(self) -> tuple[FeatureFrames, Float32Array, IntArray]:
        """What `push` returns, for one frame of zeros."""
        sets = {name: np.zeros((1, len(columns)), np.float32) for name, columns in self._columns.items()}
        if self._recentrer:
            sets[RECENTRED] = np.zeros((1, self._recentrer.space.size), np.float32)
        frames = FeatureFrames(sets, np.zeros(1, int), np.full(1, -1), np.zeros(1, bool))
        return frames, np.zeros((1, len(self.extractor.feature_names)), np.float32), np.full(1, OPEN)

    def _warn_of_dead_channels(self) -> None:
        if (new := self.quality.have_died() & ~self._warned_of).any():
            self._warned_of |= new
            log.warning(
                f"Flat or missing: {name_list(np.array(self.extractor.ch_names)[new].tolist())}. While that lasts, "
                "decisions are unreliable or absent. Mend the electrode, or train a model without it."
            )
