"""What members and rules are fitted to: the frames of a subject's recordings, with what is known about each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.paradigms import Paradigm
from bci_stream.pipeline.frames import FeatureFrames

MIN_TRIALS = 3
"""Training needs so many trials of each class, since each fold must leave something to learn from."""
MOST_REJECTED = 0.1
"""A trial is not learned from if more than this share of its frames is rejected."""
_T = TypeVar("_T")


@dataclass(frozen=True)
class FrameTable:
    """Holds all frames of a subject.

    The first six fields have a row per frame. Trials are numbered across recordings, and -1 is none.
    """

    frames: FeatureFrames
    recording: IntArray
    trial: IntArray
    owner: IntArray
    """The frame's trial, or else the next one (after the last, the last): the fold that it belongs to."""
    at_rest: BoolArray
    """Whether the frame is clear of all trials of imagery, and of the seconds after them."""
    rejected: BoolArray
    """Whether training leaves the frame out, for a closed gate, a transient artefact, or an annotation that says it is
    bad.
    """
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
    fold_sets: Sequence[dict[str, Float32Array]] = ()
    """For each fold of a `Calibrator`, the features behind spatial filters that have not seen its test trials."""
    priors: dict[str, Any] = field(default_factory=dict)
    """By a member's name, what it is to start from, where the user has named an earlier model."""

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    def rows(self, trials: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.trial, trials))

    @property
    def is_rejected(self) -> BoolArray:
        """Whether each trial has too many rejected frames to be learned from."""
        in_trial = self.trial >= 0
        n_rejected, n_frames = (
            np.bincount(self.trial[rows], minlength=len(self.labels)) for rows in (in_trial & self.rejected, in_trial)
        )
        return np.asarray(n_rejected > MOST_REJECTED * n_frames)

    def accepted(self, trials: IntArray) -> IntArray:
        """Return the trials that are mostly clean, or all if that would leave a class too few, or less than half."""
        kept = trials[~self.is_rejected[trials]]
        left, had = (np.bincount(self.labels[part], minlength=self.n_classes) for part in (kept, trials))
        return kept if np.all(left >= np.minimum(had, np.maximum(MIN_TRIALS, had / 2))) else trials

    def steps(self, rows: IntArray) -> IntArray:
        """Return how many whole hops these frames lie after their cues."""
        return (self.frames.samples[rows] - self.frames.cues[rows]) // self.hop

    def onset(self, steps: IntArray, feature_set: str) -> FloatArray:
        """Return how much of the window can hold a response to the cue, from 0 to 1, as expected beforehand."""
        return self.paradigm.onset((steps + 1) * self.hop, self.windows[feature_set], self.sfreq)

    def only(self, *feature_sets: str) -> "FrameTable":
        """Return the table with these sets' features, which is all that a worker needs."""
        frames = self.frames.with_sets({name: self.frames.sets[name] for name in feature_sets})
        fold_sets = [{name: sets[name] for name in feature_sets if name in sets} for sets in self.fold_sets]
        return replace(
            self, frames=frames, windows={name: self.windows[name] for name in feature_sets}, fold_sets=fold_sets
        )


@dataclass(frozen=True)
class TrainingSet:
    """Holds a table, and the trials of it that may be learned from."""

    table: FrameTable
    trials: IntArray
    config: Config
    _shared: dict[object, object] = field(default_factory=dict)

    @property
    def rows(self) -> IntArray:
        """The frames of the trials, and of the time that they own."""
        return np.flatnonzero(np.isin(self.table.owner, self.trials))

    def shared(self, prepare: Callable[["TrainingSet", str], _T], feature_set: str) -> _T:
        """Return what `prepare` gives, which is computed once for all members of a feature set."""
        if (prepare, feature_set) not in self._shared:
            self._shared[prepare, feature_set] = prepare(self, feature_set)
        return cast(_T, self._shared[prepare, feature_set])
