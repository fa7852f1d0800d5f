"""Frames as the decoder's parts see them, and stored recordings through a bare feature extractor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

_BLOCK_FEATURES = 2**20


@dataclass(slots=True)
class FeatureFrames:
    """Every array has a row per frame. Samples are counted at the model's rate."""

    sets: dict[str, Float32Array]
    """The features, by the name of their set."""
    samples: IntArray
    """The last sample that the frame rests on."""
    cues: IntArray
    """The sample of the cue that opened the frame's trial; -1 between trials."""
    closed: BoolArray
    """Whether the gate is."""
    _derived: dict[object, FloatArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice | IntArray) -> "FeatureFrames":
        sets = {name: values[rows] for name, values in self.sets.items()}
        return FeatureFrames(sets, self.samples[rows], self.cues[rows], self.closed[rows])

    def through(self, transform: Callable[[Float32Array], FloatArray], feature_set: str) -> FloatArray:
        """A transform of one feature set, computed once for all parts that share it."""
        if (values := self._derived.get(transform)) is None:
            values = self._derived[transform] = transform(self.sets[feature_set])
        return values

    def with_sets(self, sets: dict[str, Float32Array]) -> "FeatureFrames":
        return FeatureFrames(sets, self.samples, self.cues, self.closed)

    def without_cues(self) -> "FeatureFrames":
        return FeatureFrames(self.sets, self.samples, np.full(len(self), -1), self.closed)

    @staticmethod
    def joined(parts: Sequence["FeatureFrames"]) -> "FeatureFrames":
        sets = {name: np.concatenate([part.sets[name] for part in parts]) for name in parts[0].sets}
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("samples", "cues", "closed"))
        return FeatureFrames(sets, next(arrays), next(arrays), next(arrays))


def in_double(values: Float32Array) -> FloatArray:
    """A transform for `FeatureFrames.through`: the features as scoring kernels take them."""
    return values.astype(float, order="C")


def recording_frames(extractor: FeatureExtractor, recording: Recording) -> Iterator[Frames]:
    """The frames of a recording that has the extractor's channels and rate, a bounded number at a time."""
    for after_break, block in recording.blocks(extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)):
        if after_break:
            extractor.restart()
        yield extractor.push(block)


def no_frames_error(recording: Recording, extractor: FeatureExtractor) -> BciStreamError:
    empty = np.array(recording.ch_names)[~np.isfinite(recording.read(0, 2**14)).any(axis=0)].tolist()
    advice = f"{name_list(empty)} has no samples: list the other channels under [conditioning] in a config."
    return BciStreamError(
        f"{recording.name} has no unbroken stretch as long as the window, {extractor.window / extractor.sfreq:g} s. "
        + (advice if empty else "Use a shorter window.")
    )
