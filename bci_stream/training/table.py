"""The frames of a subject's recordings, with what is known about each."""

from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.adaptive.learner import MOST_SPOILT
from bci_stream.decoding.adaptive.member import Adaptive

_REACTION_TIME = 0.25
MIN_TRIALS = 3
"""Per class, to train: confidence comes from folds, each of which must leave something to learn from."""


@dataclass(frozen=True)
class FrameTable:
    """The first nine arrays have a row per frame. Trials are numbered across recordings; -1 is none."""

    values: Float32Array
    samples: IntArray
    recording: IntArray
    trial: IntArray
    cue: IntArray
    """The sample of the cue that opened the frame's trial."""
    owner: IntArray
    """The frame's trial, or else the next one (after the last, the last): the fold that it belongs to."""
    at_rest: BoolArray
    """Whether the frame is clear of all trials of imagery, and of the seconds after them."""
    closed: BoolArray
    """Whether the gate is."""
    spoilt: BoolArray
    """Whether training is to leave it out: for a closed gate, a jolt, or an annotation that says it is bad."""
    labels: IntArray
    """The class of each trial."""
    n_classes: int
    commandable: IntArray
    """The classes that can be commands."""
    columns: dict[str, IntArray]
    sfreq: float
    hop: int
    windows: dict[str, int]
    """How many samples each feature set rests on."""
    spatial_filters: FloatArray | None = None
    untaught: Adaptive | None = None
    """The adaptive member before any trial. Its features are the set ADAPTIVE."""

    def rows(self, trials: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.trial, trials))

    def unspoilt(self, trials: IntArray) -> IntArray:
        """Those that are mostly clean, or all if that would leave a class too few, or less than half."""
        in_trial = self.trial >= 0
        n_spoilt, n_frames = (
            np.bincount(self.trial[rows], minlength=len(self.labels)) for rows in (in_trial & self.spoilt, in_trial)
        )
        kept = trials[(n_spoilt <= MOST_SPOILT * n_frames)[trials]]
        left, had = (np.bincount(self.labels[part], minlength=self.n_classes) for part in (kept, trials))
        return kept if np.all(left >= np.minimum(had, np.maximum(MIN_TRIALS, had / 2))) else trials

    def steps(self, rows: IntArray) -> IntArray:
        """Whole hops since the cue."""
        return (self.samples[rows] - self.cue[rows]) // self.hop

    def onset(self, steps: IntArray, feature_set: str) -> FloatArray:
        """How much of the window can hold a response to the cue, from 0 to 1: what is expected before training."""
        return np.clip(((steps + 1) * self.hop - _REACTION_TIME * self.sfreq) / self.windows[feature_set], 0.01, 1)

    def only(self, *feature_sets: str) -> "FrameTable":
        """The table with these sets' columns, which is all that a worker needs."""
        parts = [self.columns[name] for name in feature_sets]
        values = np.ascontiguousarray(self.values[:, np.concatenate(parts)])
        starts = np.cumsum([0, *map(len, parts)])
        columns = {name: np.arange(*starts[index : index + 2]) for index, name in enumerate(feature_sets)}
        windows = {name: self.windows[name] for name in feature_sets}
        untaught = self.untaught if ADAPTIVE in feature_sets else None
        return replace(self, values=values, columns=columns, windows=windows, untaught=untaught)
