"""What members and rules are fitted to: the frames of a subject's recordings, with what is known about each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.paradigms import Paradigm
from bci_stream.pipeline.frames import FeatureFrames

MIN_TRIALS = 3
"""Per class, to train: confidence comes from folds, each of which must leave something to learn from."""
MOST_REJECTED = 0.1
"""The share of a trial's frames beyond which it is not learned from."""
_T = TypeVar("_T")


@dataclass(frozen=True)
class FrameTable:
    """The first six have a row per frame. Trials are numbered across recordings; -1 is none."""

    frames: FeatureFrames
    recording: IntArray
    trial: IntArray
    owner: IntArray
    """The frame's trial, or else the next one (after the last, the last): the fold that it belongs to."""
    at_rest: BoolArray
    """Whether the frame is clear of all trials of imagery, and of the seconds after them."""
    rejected: BoolArray
    """Whether training is to leave it out: for a closed gate, a jolt, or an annotation that says it is bad."""
    labels: IntArray
    """The class of each trial."""
    classes: tuple[str, ...]
    commandable: IntArray
    """The classes that can be commands."""
    inputs: list[str]
    sfreq: float
    hop: int
    windows: dict[str, int]
    """How many samples each feature set rests on."""
    paradigm: Paradigm
    spatial_filters: FloatArray | None = None
    priors: dict[str, Any] = field(default_factory=dict)
    """By a member's name, what it is to start from, where the user has named an earlier model."""

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    def rows(self, trials: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.trial, trials))

    @property
    def is_rejected(self) -> BoolArray:
        """For each trial."""
        in_trial = self.trial >= 0
        n_rejected, n_frames = (
            np.bincount(self.trial[rows], minlength=len(self.labels)) for rows in (in_trial & self.rejected, in_trial)
        )
        return np.asarray(n_rejected > MOST_REJECTED * n_frames)

    def accepted(self, trials: IntArray) -> IntArray:
        """Those that are mostly clean, or all if that would leave a class too few, or less than half."""
        kept = trials[~self.is_rejected[trials]]
        left, had = (np.bincount(self.labels[part], minlength=self.n_classes) for part in (kept, trials))
        return kept if np.all(left >= np.minimum(had, np.maximum(MIN_TRIALS, had / 2))) else trials

    def steps(self, rows: IntArray) -> IntArray:
        """Whole hops since the cue."""
        return (self.frames.samples[rows] - self.frames.cues[rows]) // self.hop

    def onset(self, steps: IntArray, feature_set: str) -> FloatArray:
        """How much of the window can hold a response to the cue, from 0 to 1: what is expected before training."""
        return self.paradigm.onset((steps + 1) * self.hop, self.windows[feature_set], self.sfreq)

    def only(self, *feature_sets: str) -> "FrameTable":
        """The table with these sets' features, which is all that a worker needs."""
        frames = self.frames.with_sets({name: self.frames.sets[name] for name in feature_sets})
        return replace(self, frames=frames, windows={name: self.windows[name] for name in feature_sets})


@dataclass(frozen=True)
class TrainingSet:
    """A table, and the trials of it that may be learned from."""

    table: FrameTable
    trials: IntArray
    config: Config
    _shared: dict[object, object] = field(default_factory=dict)

    def shared(self, prepare: Callable[["TrainingSet", str], _T], feature_set: str) -> _T:
        """Work that is done once for all members of a feature set."""
        if (prepare, feature_set) not in self._shared:
            self._shared[prepare, feature_set] = prepare(self, feature_set)
        return cast(_T, self._shared[prepare, feature_set])
