"""The frames of a subject's recordings, with what is known about each."""

from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray

_REACTION_TIME = 0.25


@dataclass(frozen=True)
class FrameTable:
    """The first seven arrays have a row per frame. Trials are numbered across recordings; -1 is none."""

    values: Float32Array
    samples: IntArray
    recording: IntArray
    trial: IntArray
    cue: IntArray
    """The sample of the cue that opened the frame's trial."""
    owner: IntArray
    """The frame's trial, or else the next one (after the last, the last): the fold that it belongs to."""
    at_rest: BoolArray
    """Whether the frame, and the leaky average before it, is clear of all trials."""
    labels: IntArray
    """The class of each trial."""
    n_classes: int
    columns: dict[str, IntArray]
    sfreq: float
    hop: int
    windows: dict[str, int]
    """How many samples each feature set rests on."""
    spatial_filters: FloatArray | None = None

    def rows(self, trials: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.trial, trials))

    def steps(self, rows: IntArray) -> IntArray:
        """Whole hops since the cue."""
        return (self.samples[rows] - self.cue[rows]) // self.hop

    def onset(self, steps: IntArray, feature_set: str) -> FloatArray:
        """How much of the window can hold a response to the cue, from 0 to 1: what is expected before training."""
        return np.clip(((steps + 1) * self.hop - _REACTION_TIME * self.sfreq) / self.windows[feature_set], 0.01, 1)

    def only(self, feature_set: str) -> "FrameTable":
        """The table with one set's columns, which is all that a worker needs."""
        columns = self.columns[feature_set]
        values = np.ascontiguousarray(self.values[:, columns])
        windows = {feature_set: self.windows[feature_set]}
        return replace(self, values=values, columns={feature_set: np.arange(len(columns))}, windows=windows)
