"""Evidence over time: from each member's score per frame to its probabilities.

Scores are clipped, re-centred for drift, and averaged: since the cue with weights learned per time, and always
with a leak. A learned factor turns an average into log probabilities.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream import config
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.matrices import highest
from bci_stream.signals.markers import MAX_LATENESS

CUED, UNCUED = range(2)
# Re-centring starts out trusting the training mean as much as this share of its memory.
_PRIOR_SHARE = 1 / 6
PAUSE_SETTLING = 1.0
"""From so many seconds after a trial on, a frame belongs to the pause."""
_STEADY_SECONDS = 2.0  # Scores this far apart are about independent.
_PROGRESS = [("n_seen", np.int64), ("cue", np.int64), ("pause_from", np.int64), ("n_paused", float)]


@dataclass(frozen=True)
class Calibration:
    """Holds what out-of-fold scores say about a member. The first three fields have an entry per hop since the cue."""

    time_weights: FloatArray
    gains: FloatArray
    d_prime: FloatArray
    """The distance between two classes' averaged scores, in standard deviations."""
    uncued_gain: float
    limit: float
    mean_score: FloatArray
    n_trials: int
    has_prior: bool = False
    """Whether it knows more than its trials show. `n_trials` then counts that too, and is its weight."""
    is_centred: bool = False
    """Whether its features follow drift, so that its scores need not."""
    supersedes: bool = False
    """Whether it has found, while it learned, that the other members are out of date."""
    n_shared: int = 0
    """How many of its trials the members without a prior were fitted to as well."""
    errors: FloatArray = field(default_factory=lambda: np.zeros(1))
    """How far each trial's out-of-fold scores lay from their class's mean, end to end."""
    spread: float = 1.0
    """The standard deviation of its final log odds within a class."""
    pause_score: FloatArray = field(default_factory=lambda: np.zeros(1))
    """Its mean score between trials."""
    pause_seconds: float = 0.0
    """On how much time that rests. With none, pauses tell it nothing."""

    def entries(self) -> Entries:
        """Return what a model file keeps of the calibration of a member without a prior."""
        return {
            "time_weights": self.time_weights,
            "gains": self.gains,
            "d_prime": self.d_prime,
            "uncued_gain": self.uncued_gain,
            "limit": self.limit,
            "mean_score": self.mean_score,
            "n_trials": self.n_trials,
            "errors": self.errors,
            "spread": self.spread,
            "pause_score": np.broadcast_to(self.pause_score, self.mean_score.shape),
            "pause_seconds": self.pause_seconds,
        }

    @classmethod
    def load(cls, stored: Stored) -> "Calibration":
        weights = stored.positive("time_weights", None)
        stored.require(n_trials := int(stored.indices("n_trials")))
        calibration = cls(
            time_weights=weights,
            gains=stored.floats("gains", len(weights)),
            d_prime=stored.floats("d_prime", len(weights)),
            uncued_gain=float(stored.floats("uncued_gain")),
            limit=abs(float(stored.floats("limit"))),
            mean_score=stored.floats("mean_score", stored.n_classes),
            n_trials=n_trials,
        )
        settings = stored.extractor.config.evidence
        if settings.weighing == "correlation":
            errors = stored.moderate("errors", n_trials * stored.n_classes)
            calibration = replace(calibration, errors=errors, spread=float(stored.positive("spread")))
        if settings.follows_pauses:
            seconds = abs(float(stored.moderate("pause_seconds")))
            calibration = replace(
                calibration, pause_score=stored.moderate("pause_score", stored.n_classes), pause_seconds=seconds
            )
        return calibration


class _Learned(NamedTuple):
    """Holds the members' calibrations, with the members as the first axis."""

    time_weights: FloatArray
    gains: FloatArray
    uncued_gains: FloatArray
    limits: FloatArray
    means: FloatArray
    memories: FloatArray
    """Re-centring remembers so many hops."""
    pause_scores: FloatArray
    pause_hops: FloatArray


class _Running(NamedTuple):
    """Holds the evidence so far. The first five fields are (n_members, n_classes)."""

    drift: FloatArray
    pause_sums: FloatArray
    """Of how far the re-centred scores between trials have lain from `pause_scores`. They fade as the drift does."""
    pause_squares: FloatArray
    leaky: FloatArray
    since_cue: FloatArray
    weights: FloatArray
    """(2, n_members): the total weight of the CUED and of the UNCUED sum."""
    kept: FloatArray
    """A ring of recent frames' scores, from which a late cue's evidence is caught up."""
    kept_samples: IntArray
    progress: NDArray[np.void]
    """One record of `n_seen`, the number of frames so far; `cue`, the last one's cue; `pause_from`, the sample from
    which frames rest on no trial; and `n_paused`, the fading number of those frames."""


class _Rates(NamedTuple):
    decay: float
    accumulate: bool
    ignores_cues: bool
    hop: int
    settling: int
    """For so many samples after a trial, frames still hold some of it."""
    pause_decay: float
    steady_hops: float
    """So many frames are worth one independent score."""


class EvidenceAccumulator:
    def __init__(self, members: Sequence[Calibration], settings: config.Evidence, sfreq: float, hop: int) -> None:
        seconds = hop / sfreq
        shape = (len(members), len(members[0].mean_score))
        time_weights, gains = np.empty((2, len(members), max(len(member.gains) for member in members)))
        uncued_gains, limits = np.empty((2, len(members)))
        memories = np.array([0.0 if member.is_centred else settings.adaptation / seconds for member in members])
        means, pause_scores = np.empty((2, *shape))
        pause_hops = np.zeros(len(members))
        self._learned = _Learned(time_weights, gains, uncued_gains, limits, means, memories, pause_scores, pause_hops)
        self._pause_rate = 1 / seconds if settings.follows_pauses and settings.adaptation else 0.0
        self.recalibrate(members)
        n_kept = math.ceil(MAX_LATENESS / seconds)
        running = _Running(
            drift=np.zeros(shape),
            pause_sums=np.zeros(shape),
            pause_squares=np.zeros(shape),
            leaky=np.zeros(shape),
            since_cue=np.zeros(shape),
            weights=np.zeros((2, len(members))),
            kept=np.zeros((n_kept, *shape)),
            kept_samples=np.full(n_kept, -hop - 1),
            progress=np.array([(0, -1, 0, 0)], _PROGRESS),
        )
        rates = _Rates(
            decay=math.exp(-seconds / settings.leak),
            accumulate=settings.accumulate,
            ignores_cues=not settings.paradigm.is_time_locked,
            hop=hop,
            settling=round(PAUSE_SETTLING * sfreq),
            pause_decay=math.exp(-seconds / (settings.adaptation or 1)),
            steady_hops=max(_STEADY_SECONDS / seconds, 1.0),
        )
        self._push = Bound(_push, self._learned, running, rates)

    def recalibrate(self, members: Sequence[Calibration]) -> None:
        """Take on new calibrations. A curve keeps its last value from its end on."""
        learned = self._learned
        steps = np.arange(self._learned.gains.shape[1])
        learned.time_weights[:] = [member.time_weights.take(steps, mode="clip") for member in members]
        learned.gains[:] = [member.gains.take(steps, mode="clip") for member in members]
        learned.uncued_gains[:] = [member.uncued_gain for member in members]
        learned.limits[:] = [member.limit for member in members]
        learned.means[:] = [member.mean_score for member in members]
        learned.pause_scores[:] = [np.broadcast_to(member.pause_score, member.mean_score.shape) for member in members]
        learned.pause_hops[:] = [self._pause_rate and member.pause_seconds * self._pause_rate for member in members]

    def push(self, scores: FloatArray, samples: IntArray, cues: IntArray, as_probabilities: bool = True) -> FloatArray:
        """Turn scores into probabilities.

        `scores` is (n_members, n_frames, n_classes); `cues` is each frame's cue sample, or -1.

        Returns (n_members, n_frames, 2, n_classes): CUED and UNCUED, which are equal for states and between trials.
        """
        out = np.empty((*scores.shape[:2], 2, scores.shape[2]))
        samples = np.ascontiguousarray(samples, np.int64)
        cues = np.ascontiguousarray(cues, np.int64)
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
    kept_samples = running.kept_samples
    progress = running.progress[0]
    for frame in range(scores.shape[1]):
        seen = progress["n_seen"]
        cue = -1 if rates.ignores_cues else cues[frame]
        starts_anew = cue != progress["cue"] or not rates.accumulate
        slot = seen % len(kept_samples)
        carried = rates.decay if samples[frame] == kept_samples[slot - 1] + rates.hop else 0.0
        kept_samples[slot] = samples[frame]
        # A new trial normally starts with this frame. After a late cue, the kept frames since it count too.
        first = seen
        if cue >= 0 and starts_anew and rates.accumulate:
            while first > max(0, seen + 1 - len(kept_samples)) and kept_samples[(first - 1) % len(kept_samples)] >= cue:
                first -= 1
        if cue >= 0:
            progress["pause_from"] = samples[frame] + rates.settling
        is_pause = samples[frame] >= progress["pause_from"]
        progress["n_paused"] = rates.pause_decay * progress["n_paused"] + is_pause
        for member in range(len(scores)):
            _leak(learned, running, member, scores[member, frame], carried, out[member, frame])
            for k in range(scores.shape[2]):
                miss = is_pause * (running.kept[slot, member, k] - learned.pause_scores[member, k])
                running.pause_sums[member, k] = rates.pause_decay * running.pause_sums[member, k] + miss
                running.pause_squares[member, k] = rates.pause_decay * running.pause_squares[member, k] + miss * miss
            if cue >= 0:
                if starts_anew:
                    running.since_cue[member] = 0.0
                    running.weights[CUED, member] = 0.0
                _accumulate(learned, running, member, first, cue, rates, out[member, frame, CUED])
            if as_probabilities:
                _softmax(out[member, frame, CUED])
                _softmax(out[member, frame, UNCUED])
        progress["n_seen"] = seen + 1
        progress["cue"] = cue


@inline
def _leak(
    learned: _Learned, running: _Running, member: int, scores: FloatArray, carried: float, out: FloatArray
) -> None:
    """Re-centre and keep one frame's scores, and write their leaky average to both rows of `out`."""
    drift, _, _, leaky, _, weights, kept, _, progress = running
    limit = learned.limits[member]
    memory = learned.memories[member]
    seen = progress[0]["n_seen"]
    rate = 1 / min(memory, _PRIOR_SHARE * memory + seen + 1) if memory > 1 else 0.0
    weights[UNCUED, member] = carried * weights[UNCUED, member] + 1
    for k in range(len(scores)):
        score = min(max(scores[k] - drift[member, k], -limit), limit)
        drift[member, k] += rate * (score - learned.means[member, k])
        kept[seen % len(kept), member, k] = score
        leaky[member, k] = carried * leaky[member, k] + score
        out[CUED, k] = out[UNCUED, k] = learned.uncued_gains[member] * leaky[member, k] / weights[UNCUED, member]


@inline
def _accumulate(
    learned: _Learned, running: _Running, member: int, first: int, cue: int, rates: _Rates, out: FloatArray
) -> None:
    """Add the kept frames from `first` on to the weighted average since the cue."""
    _, _, _, _, since_cue, weights, kept, kept_samples, progress = running
    for past in range(first, progress[0]["n_seen"] + 1):
        step = min((kept_samples[past % len(kept)] - cue) // rates.hop, learned.gains.shape[1] - 1)
        weights[CUED, member] += learned.time_weights[member, step]
        for k in range(len(out)):
            since_cue[member, k] += learned.time_weights[member, step] * kept[past % len(kept), member, k]
    for k in range(len(out)):
        offset = _pause_offset(learned, running, member, k, rates.steady_hops)
        out[k] = learned.gains[member, step] * (since_cue[member, k] / weights[CUED, member] - offset)


@inline
def _pause_offset(learned: _Learned, running: _Running, member: int, k: int, steady_hops: float) -> float:
    """Return by how much re-centring has taken a side, as it does when one class is the more common.

    The pauses show that, since they belong to no class. A mean that chance could explain is left alone.
    """
    count = running.progress[0]["n_paused"]
    if count < 2 * steady_hops or not learned.pause_hops[member]:
        return 0.0
    mean = running.pause_sums[member, k] / count
    variance = running.pause_squares[member, k] / count - mean * mean
    noise = variance * steady_hops * (1 / count + 1 / learned.pause_hops[member])
    return float(mean * (1 - (noise / mean**2) ** 4)) if mean * mean > noise else 0.0


@inline
def _softmax(values: FloatArray) -> None:
    top = highest(values)
    total = 0.0
    for k in range(len(values)):
        values[k] = math.exp(values[k] - top)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
