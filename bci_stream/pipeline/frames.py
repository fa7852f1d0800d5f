"""Frames as a pipeline gives them, and as the members and the command rule read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray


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


@dataclass(slots=True)
class FrameBatch:
    """Frames with their quality and their trials. Every array has a row per frame, and counts the signal's samples."""

    values: Float32Array
    """The features, in the order of the extractor's `feature_names`."""
    samples: IntArray
    """The last sample that the frame rests on."""
    verdicts: IntArray
    """The gate's verdict, which is 0 while the signal is sound."""
    trials: IntArray
    """The number of the running trial, or -1 between trials."""
    cue_samples: IntArray
    """The sample of that trial's cue, or -1."""
    by_set: FeatureFrames
    """The same frames as a decoder's parts read them."""

    def __len__(self) -> int:
        return len(self.samples)


def in_double(values: Float32Array) -> FloatArray:
    """A transform for `FeatureFrames.through`: the features as scoring kernels take them."""
    return values.astype(float, order="C")
