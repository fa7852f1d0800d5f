"""Evidence over time: from each member's score per frame to its probabilities.

Scores are clipped, re-centred for drift, and averaged: since the cue with weights learned per time, and always
with a leak. A learned factor turns an average into log probabilities.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream import config
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.signals.markers import MAX_LATENESS

CUED, UNCUED = 0, 1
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


class _Learned(NamedTuple):
    """The members' calibrations, with the members as the first axis."""

    time_weights: FloatArray
    gains: FloatArray
    uncued_gains: FloatArray
    limits: FloatArray
    means: FloatArray


class _Running(NamedTuple):
    """The first three are (n_members, n_classes)."""

    drift: FloatArray
    leaky: FloatArray
    since_cue: FloatArray
    weights: FloatArray
    """(2, n_members): the total weight of the CUED and of the UNCUED sum."""
    kept: FloatArray
    """A ring of recent frames' scores, from which a late cue's evidence is caught up."""
    kept_samples: IntArray
    counters: IntArray
    """How many frames have been seen, and the last one's cue."""


class _Rates(NamedTuple):
    decay: float
    memory: float
    """Of re-centring, in hops."""
    accumulate: bool
    hop: int


class Evidence:
    def __init__(self, members: Sequence[Calibration], settings: config.Evidence, sfreq: float, hop: int) -> None:
        n_steps = max(len(member.gains) for member in members)

        def padded(curve: FloatArray) -> FloatArray:
            return np.pad(curve, (0, n_steps - len(curve)), "edge")

        learned = _Learned(
            time_weights=np.array([padded(member.time_weights) for member in members]),
            gains=np.array([padded(member.gains) for member in members]),
            uncued_gains=np.array([member.uncued_gain for member in members], float),
            limits=np.array([member.limit for member in members], float),
            means=np.array([member.mean_score for member in members]),
        )
        seconds, shape = hop / sfreq, learned.means.shape
        n_kept = math.ceil(MAX_LATENESS / seconds)
        running = _Running(
            drift=np.zeros(shape),
            leaky=np.zeros(shape),
            since_cue=np.zeros(shape),
            weights=np.zeros((2, len(members))),
            kept=np.zeros((n_kept, *shape)),
            kept_samples=np.full(n_kept, -hop - 1),
            counters=np.array([0, -1]),
        )
        rates = _Rates(math.exp(-seconds / settings.leak), settings.adaptation / seconds, settings.accumulate, hop)
        self._learned, self._push = learned, Bound(_push, learned, running, rates)

    def recalibrate(self, member: int, calibration: Calibration) -> None:
        """Its curves must be as long as the longest that there are."""
        self._learned.time_weights[member] = calibration.time_weights
        self._learned.gains[member] = calibration.gains
        self._learned.uncued_gains[member] = calibration.uncued_gain
        self._learned.limits[member] = calibration.limit

    def push(self, scores: FloatArray, samples: IntArray, cues: IntArray, as_probabilities: bool = True) -> FloatArray:
        """`scores` is (n_members, n_frames, n_classes); `cues` is each frame's cue sample, or -1.

        Returns (n_members, n_frames, 2, n_classes): CUED, which between trials equals UNCUED, and UNCUED.
        """
        out = np.empty((*scores.shape[:2], 2, scores.shape[2]))
        samples, cues = np.ascontiguousarray(samples, np.int64), np.ascontiguousarray(cues, np.int64)
        self._push(np.ascontiguousarray(scores, float), samples, cues, as_probabilities, out)
        return out


@kernel
def _push(
    learned: _Learned,
    running: _Running,
    rates: _Rates,
    scores: FloatArray,
    samples: IntArray,
    cues: IntArray,
    as_probabilities: bool,
    out: FloatArray,
) -> None:
    time_weights, gains, uncued_gains, limits, means = learned
    drift, leaky, since_cue, weights, kept, kept_samples, counters = running
    decay, memory, accumulate, hop = rates
    n_members, n_frames, n_classes = scores.shape
    for frame in range(n_frames):
        seen, cue = counters[0], cues[frame]
        is_new_trial = cue != counters[1]
        slot = seen % len(kept)
        carried = decay if samples[frame] == kept_samples[slot - 1] + hop else 0.0
        kept_samples[slot] = samples[frame]
        # A new trial normally starts with this frame. After a late cue, the kept frames since it count too.
        first = seen
        if cue >= 0 and is_new_trial and accumulate:
            while first > max(0, seen + 1 - len(kept)) and kept_samples[(first - 1) % len(kept)] >= cue:
                first -= 1
        rate = 1 / min(memory, _PRIOR_SHARE * memory + seen + 1) if memory > 1 else 0.0

        for member in range(n_members):
            limit = limits[member]
            weights[UNCUED, member] = carried * weights[UNCUED, member] + 1
            for k in range(n_classes):
                score = min(max(scores[member, frame, k] - drift[member, k], -limit), limit)
                drift[member, k] += rate * (score - means[member, k])
                kept[slot, member, k] = score
                leaky[member, k] = carried * leaky[member, k] + score
                uncued = uncued_gains[member] * leaky[member, k] / weights[UNCUED, member]
                out[member, frame, CUED, k] = out[member, frame, UNCUED, k] = uncued
            if cue >= 0:
                if is_new_trial or not accumulate:
                    since_cue[member] = 0.0
                    weights[CUED, member] = 0.0
                for past in range(first, seen + 1):
                    step = min((kept_samples[past % len(kept)] - cue) // hop, gains.shape[1] - 1)
                    weights[CUED, member] += time_weights[member, step]
                    for k in range(n_classes):
                        since_cue[member, k] += time_weights[member, step] * kept[past % len(kept), member, k]
                for k in range(n_classes):
                    out[member, frame, CUED, k] = gains[member, step] * since_cue[member, k] / weights[CUED, member]
            if as_probabilities:
                _softmax(out[member, frame, CUED])
                _softmax(out[member, frame, UNCUED])
        counters[0] = seen + 1
        counters[1] = cue


@inline
def _softmax(values: FloatArray) -> None:
    highest, total = values.max(), 0.0
    for k in range(len(values)):
        values[k] = math.exp(values[k] - highest)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
