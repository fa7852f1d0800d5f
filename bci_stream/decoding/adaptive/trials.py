"""Labelled trials as the adaptive member keeps them: the features' means over each half second since the cue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.table import FrameTable
from bci_stream.features.recentring import RECENTRED

N_BINS, BIN_SECONDS = 12, 0.5
"""The last bin also takes all that comes later."""
BIN_TIMES = (np.arange(N_BINS) + 0.5) * BIN_SECONDS


@dataclass(frozen=True)
class BinnedTrials:
    means: Float32Array
    """(n_trials, N_BINS, n_features)."""
    counts: IntArray
    """(n_trials, N_BINS): the frames in each bin."""
    labels: IntArray

    @classmethod
    def none(cls, n_features: int) -> "BinnedTrials":
        return cls(np.empty((0, N_BINS, n_features), np.float32), np.empty((0, N_BINS), int), np.empty(0, int))

    @classmethod
    def one(cls, features: Float32Array, times: FloatArray, label: int) -> "BinnedTrials":
        """From a trial's frames, and their times since the cue."""
        inside = np.minimum(times // BIN_SECONDS, N_BINS - 1) == np.arange(N_BINS)[:, None]
        counts = inside.sum(axis=1)
        means = inside.astype(float) @ features / np.maximum(counts, 1)[:, None]
        return cls(means.astype(np.float32)[None], counts[None], np.array([label]))

    @classmethod
    def of(cls, table: FrameTable, trials: IntArray) -> "BinnedTrials":
        rows, frames, parts = table.rows(trials), table.frames, []
        for own in np.split(rows, np.flatnonzero(np.diff(table.trial[rows])) + 1):
            times = (frames.samples[own] - frames.cues[own]) / table.sfreq
            parts.append(cls.one(frames.sets[RECENTRED][own], times, table.labels[table.trial[own[0]]]))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["BinnedTrials"]) -> "BinnedTrials":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("means", "counts", "labels")))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: slice) -> "BinnedTrials":
        return BinnedTrials(self.means[chosen], self.counts[chosen], self.labels[chosen])

    def pooled(self, course: FloatArray) -> FloatArray:
        """(n_trials, n_features): the means over time, weighted by a course as the evidence is."""
        weights = self.counts * course
        return np.asarray(np.einsum("tb,tbf->tf", weights / weights.sum(axis=1, keepdims=True), self.means))
