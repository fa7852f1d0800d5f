"""From the rest detector's scores to standard deviations above rest, on any day and without labels.

The level of rest is followed from the frames that look like rest, so neither a long rest nor a held command drags it.
The scatter is told from the scores' quick changes, which imagery hardly adds to.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.kernels import Bound, inline, kernel

LEAK = 0.7
_LAG = 0.125
_CLIP = 3.0
# In seconds. At first a run only listens, and then its scores count for less while the level is still uncertain.
_LISTENING, _UNCERTAIN, _SETTLED, _MEMORY = 2.0, 4.0, 30.0, 90.0
_LONGEST_IMAGERY = 40.0
"""Scores that stay high for longer are a new level of rest, as when an electrode has weakened."""
_RESTLIKE = 1.0
_RESTLIKE_MEAN = -NormalDist().pdf(_RESTLIKE) / NormalDist().cdf(_RESTLIKE)
# Frequent imagery lifts the level a little. The share of high scores beyond that of pure rest tells by how much.
# It is the imagery's edges that lift it, so only its first _BRIEF seconds count.
_HIGH, _LIFT_PER_SHARE, _MOST_LIFT, _BRIEF = 1.7, 8.0, 0.8, 8.0
_HIGH_AT_REST = NormalDist().cdf(-_HIGH)
# Real recordings have this much of the slowness of filtered white noise.
_REAL_SLOWNESS = 0.93
# The calibration's level counts as so many seconds of rest, and for less if the run begins this many deviations away.
_EXPECTED_SECONDS = 10.0
_EXPECTED_WITHIN = 2.5
_CREEP = 2.0
_CREEP_SECONDS = 60.0
"""Where the level creeps, it rises by at most so many deviations in so many seconds, and faster early in a run."""
_AGE, _RESTED, _HIGH_FOR, _LAST_SAMPLE, _WAS_CLOSED, _N_UNBROKEN, _TRUSTED = range(7)


def lag_in_hops(hop_seconds: float) -> int:
    return max(1, round(_LAG / hop_seconds))


def leaky(scores: FloatArray, hop_seconds: float) -> FloatArray:
    kept = math.exp(-hop_seconds / LEAK)
    return np.asarray(scipy.signal.lfilter([1 - kept], [1, -kept], scores, axis=0))


def usual_slowness(window: float, hop_seconds: float) -> float:
    """The leaky scores' standard deviation at rest, over the scores' mean change. It follows from the window."""
    step = 0.01
    lag = round(lag_in_hops(hop_seconds) * hop_seconds / 0.01)
    times = np.arange(0, window + 10 * LEAK + lag * step, step)
    response = np.convolve(times < window, np.exp(-times / 0.1))[: len(times)]  # A narrow band rings for 0.1 s.
    averaged = np.convolve(response, (1 - math.exp(-step / LEAK)) * np.exp(-times / LEAK))[: len(times)]
    change = np.linalg.norm(response - np.roll(response, lag)) * math.sqrt(2 / math.pi)
    return _REAL_SLOWNESS * float(np.linalg.norm(averaged) / change)


class _State(NamedTuple):
    """Arrays have an entry per command, but for the `counters`."""

    slowness: float
    seconds: float
    hop: int
    lag: int
    creep: float
    expected: FloatArray
    """The level of rest in the calibration. NaN if there was none, or once it has proved wrong."""
    leaky: FloatArray
    level: FloatArray
    earlier: FloatArray
    """The scores of up to `lag` hops ago."""
    change: FloatArray
    excess: FloatArray
    counters: FloatArray


class BaselineTracker:
    """One that `creeps` also follows the frames above rest, slowly.

    An uncalibrated switch needs that. Its score rises with mere alertness, and a run often begins with a relaxed rest.
    """

    def __init__(self, expected: FloatArray, slowness: float, sfreq: float, hop: int, creeps: bool = False) -> None:
        leaky, level, earlier, change, excess = np.zeros((5, len(expected)))
        lag = lag_in_hops(hop / sfreq)
        creep = _CREEP if creeps else 0.0
        self._state = _State(
            slowness, hop / sfreq, hop, lag, creep, expected.copy(), leaky, level, earlier, change, excess, np.zeros(7)
        )
        self._follow = Bound(_follow, self._state)

    def carry_over(self, before: FloatArray, after: FloatArray) -> None:
        """Go on with another detector. The arguments are both detectors' scores of the latest frames."""
        state = self._state
        lag = self._state.lag
        if len(before) > 2 * lag:
            old, new = (np.abs(scores[lag:] - scores[:-lag]).mean(axis=0) for scores in (before, after))
            factor = new / np.maximum(old, 1e-12)
            for values in (state.expected, state.leaky, state.level, state.earlier):
                values[:] = after.mean(axis=0) + factor * (values - before.mean(axis=0))
            state.change[:] *= factor

    def push(self, scores: FloatArray, samples: IntArray, closed: BoolArray) -> FloatArray:
        """(n_frames, n_commands). It is 0 behind a closed gate, and while the level is not yet known."""
        out = np.zeros(scores.shape)
        self._follow(scores, samples, closed, out)
        return out


@kernel
def _follow(state: _State, scores: FloatArray, samples: IntArray, closed: BoolArray, out: FloatArray) -> None:
    counters = state.counters
    for frame in range(len(scores)):
        follows_gap = samples[frame] != counters[_LAST_SAMPLE] + state.hop
        if follows_gap and counters[_WAS_CLOSED]:  # The signal has been mended, or rescaled.
            counters[_AGE] = counters[_RESTED] = counters[_HIGH_FOR] = 0.0
        if follows_gap or closed[frame]:
            counters[_N_UNBROKEN] = 0.0
        counters[_LAST_SAMPLE] = samples[frame]
        counters[_WAS_CLOSED] = closed[frame]
        if closed[frame]:
            for k in range(len(state.level)):  # The moments before the gate closed were part of the fault.
                state.leaky[k] = state.level[k]
        else:
            counters[_AGE] += state.seconds
            _average(state, scores[frame])
            counters[_N_UNBROKEN] += 1
            if counters[_AGE] > _LISTENING:
                if counters[_AGE] <= _LISTENING + state.seconds:
                    _lean_on_calibration(state)
                _standardise(state, out[frame])


@inline
def _average(state: _State, scores: FloatArray) -> None:
    age = state.counters[_AGE]
    n_unbroken = state.counters[_N_UNBROKEN]
    is_listening = age <= _LISTENING
    for k in range(len(scores)):
        if n_unbroken % state.lag == 0:
            change = abs(scores[k] - state.earlier[k]) if n_unbroken else state.change[k]
            change = change if is_listening or state.change[k] == 0 else min(change, 4 * state.change[k])
            state.change[k] += (change - state.change[k]) * min(state.lag * state.seconds / min(age, _MEMORY), 1.0)
            state.earlier[k] = scores[k]
        limit = np.inf if is_listening else _CLIP * state.slowness * state.change[k]
        rate = max(1 - math.exp(-state.seconds / LEAK), state.seconds / age)
        state.leaky[k] += rate * min(max(scores[k] - state.leaky[k], -limit), limit)
        if is_listening:
            state.level[k] = state.leaky[k]
            state.excess[k] = 0.0


@inline
def _lean_on_calibration(state: _State) -> None:
    n_commands = len(state.level)
    apart = 0.0
    for k in range(n_commands):
        apart += abs(state.level[k] - state.expected[k]) / max(state.slowness * state.change[k], 1e-12) / n_commands
    seconds = _EXPECTED_SECONDS * math.exp(-0.5 * (apart / _EXPECTED_WITHIN) ** 2)
    state.counters[_TRUSTED] = seconds / (1.5 + seconds) if seconds > 0 else 0.0
    if seconds > 0:
        for k in range(n_commands):
            state.level[k] += state.counters[_TRUSTED] * (state.expected[k] - state.level[k])
        state.counters[_RESTED] = 2 * seconds


@inline
def _standardise(state: _State, out: FloatArray) -> None:
    counters, seconds, age = state.counters, state.seconds, state.counters[_AGE]
    highest = -np.inf
    caution = math.sqrt(1 + _UNCERTAIN / age)
    is_brief = counters[_HIGH_FOR] < _BRIEF
    rate = seconds / min(age + 10, _MEMORY)
    for k in range(len(out)):
        above = (state.leaky[k] - state.level[k]) / max(state.slowness * state.change[k] * caution, 1e-12)
        state.excess[k] += ((is_brief and above > _HIGH) - _HIGH_AT_REST - state.excess[k]) * rate
        out[k] = above + min(max(_LIFT_PER_SHARE * state.excess[k], 0.0), _MOST_LIFT)
        highest = max(highest, above)
    is_restlike = highest <= _RESTLIKE
    counters[_RESTED] += seconds if is_restlike else 0.0
    counters[_HIGH_FOR] = max(counters[_HIGH_FOR] - 3 * seconds, 0.0) if is_restlike else counters[_HIGH_FOR] + seconds
    for k in range(len(out)):
        above = state.leaky[k] - state.level[k]
        scatter = state.slowness * state.change[k]
        if is_restlike:
            state.level[k] += (above - _RESTLIKE_MEAN * scatter) * seconds / min(1.5 + counters[_RESTED] / 2, _MEMORY)
            continue
        state.level[k] += min(max(above, 0.0), state.creep * scatter) * seconds / min(7 + age / 3, _CREEP_SECONDS)
        if age < _SETTLED:  # A level that began too low would otherwise hardly ever see a frame that is like it.
            unsettled = (1 - age / _SETTLED) * (1 - counters[_TRUSTED])
            state.level[k] += unsettled * min(above, _RESTLIKE * scatter) * seconds / (1.5 + age / 2)
    if counters[_HIGH_FOR] > _LONGEST_IMAGERY:
        state.expected[:] = np.nan
        counters[_AGE] = counters[_RESTED] = counters[_HIGH_FOR] = 0.0
