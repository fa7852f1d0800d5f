"""From the rest detector's scores to standard deviations above rest, on any day and without labels.

The level of rest is the mean of the recent scores that look like rest, so neither a long rest nor a held command drags
it. The scatter is told from the scores' quick changes, which imagery hardly adds to.

Numbers without another source were chosen on the training runs that `scripts/commands.py --design` uses.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.kernels import Bound, inline, kernel

_LEAK = 0.7  # In seconds. Scores are averaged over about so long.
_LAG = 0.125  # In seconds. A quick change is one over so long, and the level is renewed as often.
_RINGING = 0.1  # In seconds. A filter that is a few hertz wide rings for so long.
_CLIP = 4.0  # No single frame counts for more than so many times what is usual.
_LISTENING = 2.0  # In seconds. For so long a run only listens, and after that its scores gain weight.
_MEMORY = 120.0  # In seconds.
_RESTLIKE = 2.0  # Scores up to so many deviations above the level count as rest.
_CUT_OFF = NormalDist().pdf(_RESTLIKE) / NormalDist().cdf(_RESTLIKE)  # Leaving out the others lowers a mean so much.
_CALIBRATION_SECONDS = 25.0  # The calibration's level counts as so much rest, unless today's lies far from it.
_LONGEST_IMAGERY = 40.0  # In seconds. Scores that stay high for longer are a new level, as when an electrode weakens.
_PROGRESS = [(name, np.int64) for name in ("n_frames", "n_unbroken", "n_high", "n_kept", "last_sample", "was_closed")]


def _noise_gain(window: float, hop_seconds: float, lag: int) -> float:
    """Return the standard deviation of the averaged scores over the scores' mean change, for a steady signal."""
    times = np.arange(0, window + 10 * _LEAK + lag * hop_seconds, 0.01)
    response = np.convolve(times < window, np.exp(-times / _RINGING))[: len(times)]
    leak = np.exp(-times / _LEAK)
    averaged = np.convolve(response, leak / leak.sum())[: len(times)]
    change = response - np.interp(times - lag * hop_seconds, times, response, left=0)
    return float(np.linalg.norm(averaged) / np.linalg.norm(change) / math.sqrt(2 / math.pi))


class _State(NamedTuple):
    """Holds a value for each command in every array but the last two."""

    noise_gain: float
    seconds: float
    hop: int
    lag: int
    expected: FloatArray
    """The level of rest in the calibration. It is NaN if there was none, or once it has proved wrong."""
    averaged: FloatArray
    level: FloatArray
    earlier: FloatArray
    """The scores of up to `lag` hops ago."""
    change: FloatArray
    kept: FloatArray
    """(n_commands, n_slots): a ring of the recent averaged scores, one from every `lag` hops."""
    progress: NDArray[np.void]


class BaselineTracker:
    """`window` is the number of samples that a score rests on."""

    def __init__(self, expected: FloatArray, window: int, sfreq: float, hop: int) -> None:
        seconds = hop / sfreq
        lag = max(1, round(_LAG / seconds))
        averaged, level, earlier, change = np.zeros((4, len(expected)))
        self._state = _State(
            noise_gain=_noise_gain(window / sfreq, seconds, lag),
            seconds=seconds,
            hop=hop,
            lag=lag,
            expected=expected.copy(),
            averaged=averaged,
            level=level,
            earlier=earlier,
            change=change,
            kept=np.zeros((len(expected), math.ceil(_MEMORY / (lag * seconds)))),
            progress=np.zeros(1, _PROGRESS),
        )
        self._follow = Bound(_follow, self._state)

    def carry_over(self, before: FloatArray, after: FloatArray) -> None:
        """Go on with another detector. The arguments are both detectors' scores of the latest frames."""
        state = self._state
        if len(before) > 2 * state.lag:
            old, new = (np.abs(scores[state.lag :] - scores[: -state.lag]).mean(axis=0) for scores in (before, after))
            factor = new / np.maximum(old, 1e-12)
            for values in (state.expected, state.averaged, state.level, state.earlier, state.kept.T):
                values[:] = after.mean(axis=0) + factor * (values - before.mean(axis=0))
            state.change[:] *= factor

    def push(self, scores: FloatArray, samples: IntArray, closed: BoolArray) -> FloatArray:
        """Return (n_frames, n_commands). It is 0 behind a closed gate, and while the level is not yet known."""
        out = np.zeros(scores.shape)
        self._follow(scores, samples, closed, out)
        return out


@kernel
def _follow(state: _State, scores: FloatArray, samples: IntArray, closed: BoolArray, out: FloatArray) -> None:
    progress = state.progress[0]
    for frame in range(len(scores)):
        follows_gap = samples[frame] != progress["last_sample"] + state.hop
        is_mended = follows_gap and progress["was_closed"] > 0
        is_new_level = progress["n_high"] * state.seconds > _LONGEST_IMAGERY
        if is_mended or is_new_level:
            progress["n_frames"] = progress["n_high"] = progress["n_kept"] = 0
        if follows_gap or closed[frame]:
            progress["n_unbroken"] = 0
        progress["last_sample"] = samples[frame]
        progress["was_closed"] = closed[frame]
        if closed[frame]:
            continue

        progress["n_frames"] += 1
        age = progress["n_frames"] * state.seconds
        is_due = progress["n_unbroken"] % state.lag == 0
        is_high = False
        for k in range(len(state.level)):
            if is_new_level:
                state.expected[k] = np.nan
            _average(state, k, scores[frame, k], age, is_due)
            scatter = max(state.noise_gain * state.change[k], 1e-12)
            if age > _LISTENING:
                if is_due:
                    _renew_level(state, k, scatter)
                out[frame, k] = (state.averaged[k] - state.level[k]) / scatter / math.sqrt(1 + 2 * _LISTENING / age)
                is_high |= out[frame, k] > _RESTLIKE / 2
        progress["n_high"] = progress["n_high"] + 1 if is_high else 0
        progress["n_kept"] += is_due
        progress["n_unbroken"] += 1


@inline
def _average(state: _State, k: int, score: float, age: float, is_due: bool) -> None:
    """Take in one command's score. After a gap or a fault, its average starts from rest."""
    progress = state.progress[0]
    is_listening = age <= _LISTENING
    if not progress["n_unbroken"]:
        state.averaged[k] = state.level[k]
    elif is_due:
        change = abs(score - state.earlier[k])
        change = change if is_listening or state.change[k] == 0 else min(change, _CLIP * state.change[k])
        state.change[k] += (change - state.change[k]) / max(min(progress["n_kept"], state.kept.shape[1]), 1)
    limit = np.inf if is_listening else _CLIP * state.noise_gain * state.change[k]
    rate = max(1 - math.exp(-state.seconds / _LEAK), state.seconds / age)
    state.averaged[k] += rate * min(max(score - state.averaged[k], -limit), limit)
    if is_listening:
        state.level[k] = state.averaged[k]
    if is_due:
        state.earlier[k] = score
        state.kept[k, progress["n_kept"] % state.kept.shape[1]] = state.averaged[k]


@inline
def _renew_level(state: _State, k: int, scatter: float) -> None:
    """Move the level to the mean of the kept scores that look like rest, and of the calibration's level."""
    highest = state.level[k] + _RESTLIKE * scatter
    n_slots = min(state.progress[0]["n_kept"] + 1, state.kept.shape[1])
    count = total = 0.0
    for slot in range(n_slots):
        is_restlike = state.kept[k, slot] < highest
        count += is_restlike
        total += is_restlike * (state.kept[k, slot] + _CUT_OFF * scatter)
    if not math.isnan(state.expected[k]):
        apart = (state.level[k] - state.expected[k]) / scatter
        weight = _CALIBRATION_SECONDS / (state.lag * state.seconds) * math.exp(-0.5 * (apart / _RESTLIKE) ** 2)
        count += weight
        total += weight * state.expected[k]
    state.level[k] = total / count if count > 0 else state.averaged[k]
