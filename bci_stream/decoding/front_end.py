"""From samples to frames. A live run and training both come through here."""

import logging
from collections.abc import Collection

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.intake import Intake
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.features.quality import OPEN, SignalQuality
from bci_stream.features.recentring import RECENTRED, UNCENTRED, Recentrer
from bci_stream.signals.channels import name_list

log = logging.getLogger(__name__)

_NO_CUE = np.array([-1])


class FrontEnd:
    """The intake, the features and the gate, for a signal at `sfreq` that has the extractor's channels.

    `feature_sets` are those that are asked for: any of the config's, RECENTRED and UNCENTRED.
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
        self.quality = SignalQuality(
            extractor.sfreq, extractor.ch_names, config.conditioning.channels, bounds, config.rescale
        )
        self.intake = Intake(len(extractor.ch_names), sfreq, extractor.sfreq, config.fill)
        self.intake.window = round(extractor.window / extractor.sfreq * sfreq)
        self.intake.followers += [extractor, self.quality]
        self._columns = {
            name: _as_slice(extractor.columns(name)) for name in feature_sets if name in config.feature_sets
        }
        self._n_named = len(extractor.feature_names)
        self._warns, self._warned_of = warns, np.zeros(len(extractor.ch_names), bool)
        self._recentrer, self._gain = None, 1.0
        if {RECENTRED, UNCENTRED} & set(feature_sets):
            self._recentrer = Recentrer(extractor)
            self.intake.followers.append(self._recentrer)

    def push(self, samples: Float32Array) -> tuple[FeatureFrames, Float32Array, IntArray]:
        """From what the intake gives: the frames, as yet without cues; the extractor's values; the verdicts."""
        first = self.extractor.n_samples
        changes = self.quality.push(samples)
        if self.quality.has_dead_channel and self._warns:
            self._warn_of_dead_channels()
        frames, recentred = self._extract_across(changes, samples, first) if changes else self._extract(samples)
        values, ends = frames.values, frames.samples
        sets = {name: values[:, columns].copy() for name, columns in self._columns.items()}
        if self._recentrer:
            sets[RECENTRED], sets[UNCENTRED] = recentred[0], recentred[1]
        if values.shape[1] > self._n_named:
            values = values[:, : self._n_named].copy()
        verdicts = self.quality.verdicts_at(ends)
        return FeatureFrames(sets, ends, _NO_CUE.repeat(len(ends)), verdicts.astype(bool)), values, verdicts

    def _extract(self, samples: Float32Array) -> tuple[Frames, Float32Array]:
        if self._gain != 1:
            samples = samples / np.float32(self._gain)
        frames = self.extractor.push(samples)
        return frames, self._recentrer.push(samples, frames.values) if self._recentrer else np.empty((2, 0), np.float32)

    def _extract_across(
        self, changes: dict[int, float], samples: Float32Array, first: int
    ) -> tuple[Frames, Float32Array]:
        """The features begin anew at each change of gain."""
        before, *parts = np.split(samples, [sample - first for sample in changes])
        found = [self._extract(before)]
        for (sample, self._gain), part in zip(changes.items(), parts, strict=True):
            if self._warns:
                log.warning(
                    f"After {sample / self.extractor.sfreq:.0f} s, all channels have {self._gain:.2g} times the usual "
                    "amplitude, in every band alike. That is a change of scale, such as the amplifier's gain or unit, "
                    "and it is taken out from here on."
                )
            self.extractor.restart()
            if self._recentrer:
                self._recentrer.restart()
                self._recentrer.forget()
            found.append(self._extract(part))
        return Frames.joined([frames for frames, _ in found]), np.concatenate([values for _, values in found], axis=1)

    def made_up_frame(self) -> tuple[FeatureFrames, Float32Array, IntArray]:
        """What `push` returns, for one frame of zeros."""
        values = np.zeros((1, self._n_named), np.float32)
        sets = {name: values[:, columns].copy() for name, columns in self._columns.items()}
        if self._recentrer:
            sets[RECENTRED] = sets[UNCENTRED] = np.zeros((1, self._recentrer.space.size), np.float32)
        frames = FeatureFrames(sets, np.zeros(1, int), np.full(1, -1), np.zeros(1, bool))
        return frames, values, np.full(1, OPEN)

    def _warn_of_dead_channels(self) -> None:
        if (new := self.quality.have_died() & ~self._warned_of).any():
            self._warned_of |= new
            log.warning(
                f"Flat or missing: {name_list(np.array(self.extractor.ch_names)[new].tolist())}. While that lasts, "
                "decisions are unreliable or absent. Mend the electrode, or train a model without it."
            )


def _as_slice(columns: IntArray) -> slice | IntArray:
    """If they are consecutive, since a slice is much quicker."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if np.all(np.diff(columns) == 1) else columns
