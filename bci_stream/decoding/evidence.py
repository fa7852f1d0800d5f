"""Evidence over time: from each member's score per frame to its probabilities.

Scores are clipped, re-centred for drift, and averaged: since the cue with weights learned per time, and always
with a leak. A learned factor turns an average into log probabilities.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream import config
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.kernels import inline, kernel

CUED, UNCUED = 0, 1
KEPT_SECONDS = 30.0
"""A cue may be announced this late, and its trial's evidence is still complete."""
# Re-centring starts out trusting the training mean as much as this share of its memory.
_PRIOR_SHARE = 1 / 6


@dataclass(frozen=True)
class Calibration:
    """What out-of-fold scores say about a member. The first three have an entry per hop since the cue."""

    time_weights: FloatArray
    gains: FloatArray
    separation: FloatArray
    """d', the distance between two classes' averaged scores in standard deviations."""
    uncued_gain: float
    limit: float
    mean_score: FloatArray
    n_trials: int


class Evidence:
    def __init__(self, members: Sequence[Calibration], settings: config.Evidence, sfreq: float, hop: int) -> None:
        n_steps = max(len(member.gains) for member in members)
        curves = [[np.pad(c, (0, n_steps - len(c)), "edge") for c in (m.time_weights, m.gains)] for m in members]
        scalars = np.array([[member.uncued_gain, member.limit] for member in members])
        means = np.array([member.mean_score for member in members])
        seconds = hop / sfreq
        n_kept = math.ceil(KEPT_SECONDS / seconds)
        learned = np.array(curves), scalars, means
        # Per member and class: the drift, the leaky sum and the trial's sum. Then the two sums' weights.
        sums = np.zeros((3, *means.shape)), np.zeros((2, len(members)))
        history = np.zeros((n_kept, *means.shape)), np.full(n_kept, -hop - 1), np.array([0, -1])
        rates = math.exp(-seconds / settings.leak), settings.adaptation / seconds
        self._fixed = (*learned, *sums, *history, *rates, settings.accumulate, hop)

    def push(self, scores: FloatArray, samples: IntArray, cues: IntArray, as_probabilities: bool = True) -> FloatArray:
        """`scores` is (n_members, n_frames, n_classes); `cues` is each frame's cue sample, or -1.

        Returns (n_members, n_frames, 2, n_classes): CUED, which between trials equals UNCUED, and UNCUED.
        """
        out = np.empty((*scores.shape[:2], 2, scores.shape[2]))
        _push(*self._fixed, scores, samples, cues, as_probabilities, out)
        return out


@kernel
def _push(
    curves: FloatArray,
    scalars: FloatArray,
    means: FloatArray,
    sums: FloatArray,
    totals: FloatArray,
    kept: FloatArray,
    kept_samples: IntArray,
    counters: IntArray,
    decay: float,
    memory: float,
    accumulate: bool,
    hop: int,
    scores: FloatArray,
    samples: IntArray,
    cues: IntArray,
    as_probabilities: bool,
    out: FloatArray,
) -> None:
    n_members, n_frames, n_classes = scores.shape
    drift, leaky, since_cue = sums[0], sums[1], sums[2]
    for frame in range(n_frames):
        seen, cue = counters[0], cues[frame]
        slot = seen % len(kept)
        carried = decay if samples[frame] == kept_samples[slot - 1] + hop else 0.0
        kept_samples[slot] = samples[frame]
        # A new trial normally starts with this frame. After a late cue, the kept frames since it count too.
        first = seen
        if cue >= 0 and cue != counters[1] and accumulate:
            while first > max(0, seen + 1 - len(kept)) and kept_samples[(first - 1) % len(kept)] >= cue:
                first -= 1
        rate = 1 / min(memory, _PRIOR_SHARE * memory + seen + 1) if memory > 1 else 0.0

        for member in range(n_members):
            limit = scalars[member, 1]
            totals[0, member] = carried * totals[0, member] + 1
            for k in range(n_classes):
                score = min(max(scores[member, frame, k] - drift[member, k], -limit), limit)
                drift[member, k] += rate * (score - means[member, k])
                kept[slot, member, k] = score
                leaky[member, k] = carried * leaky[member, k] + score
                uncued = scalars[member, 0] * leaky[member, k] / totals[0, member]
                out[member, frame, CUED, k] = out[member, frame, UNCUED, k] = uncued
            if cue >= 0:
                if cue != counters[1] or not accumulate:
                    since_cue[member], totals[1, member] = 0.0, 0.0
                for past in range(first, seen + 1):
                    step = min((kept_samples[past % len(kept)] - cue) // hop, curves.shape[2] - 1)
                    totals[1, member] += curves[member, 0, step]
                    for k in range(n_classes):
                        since_cue[member, k] += curves[member, 0, step] * kept[past % len(kept), member, k]
                for k in range(n_classes):
                    out[member, frame, CUED, k] = curves[member, 1, step] * since_cue[member, k] / totals[1, member]
            if as_probabilities:
                _softmax(out[member, frame, CUED])
                _softmax(out[member, frame, UNCUED])
        counters[0], counters[1] = seen + 1, cue


@inline
def _softmax(values: FloatArray) -> None:
    highest, total = values.max(), 0.0
    for k in range(len(values)):
        values[k] = math.exp(values[k] - highest)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
