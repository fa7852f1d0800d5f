"""The clock model's work on every stamp, compiled. It stops wherever the Clock has something to decide."""

import math

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.kernels import inline, kernel

EXACT_FOR = 2.0
"""Stamps that have been a whole number of periods apart for so many seconds are exact."""
JUMP_BACK = 0.75
# The entries of a track, which is one array. The Clock sets these before each call: its line, and what it knows.
LINE_SAMPLE, LINE_TIME, PERIOD, SAMPLE, STARTED_AT, CALM_FROM, IS_LATE, N_SETTLED, RATE = range(9)
# These never change.
NOMINAL, PRECISION, IS_TRUSTED, BLOCK_SIZE = range(9, 13)
# The running block's least late sample, and its longest pause.
LATENESS, LOWEST_SAMPLE, LOWEST_STAMP, PAUSE, PAUSED_AT = range(13, 18)
# The latest stamps: how many steps in a row were equal, and how many were whole periods.
LAST, STEP, EVEN_FROM, N_EVEN, N_ON_GRID, IS_EXACT = range(18, 24)
SIZE = 24
GOES_ON, FALLS, LEAPS = range(3)


@kernel
def follow(track: FloatArray, stamps: FloatArray, times: FloatArray, first: int, is_judged: bool) -> tuple[int, int]:
    """Write the times from `first` on, up to a block's end, or to a stamp that FALLS or LEAPS and is not yet judged.

    Returns the index at which it has stopped, and why. A stamp that is no number is replaced by the line's.
    """
    for index in range(first, len(stamps)):
        if not math.isfinite(stamps[index]):
            stamps[index] = _on_line(track)
        if not (is_judged and index == first):
            track[IS_EXACT] = track[IS_TRUSTED] or track[N_ON_GRID] * track[PERIOD] >= EXACT_FOR
            # A chunk that is stamped backwards from its sending may overlap the one before by its whole length.
            overlap = JUMP_BACK + (0 if track[IS_EXACT] else track[N_EVEN] * track[NOMINAL])
            _follow_grid(track, stamps[index])
            if not -overlap <= track[STEP] <= 1.5 * track[PERIOD]:
                return index, FALLS if track[STEP] < 0 else LEAPS
        times[index] = _take(track, stamps[index])
        if (track[SAMPLE] - track[STARTED_AT]) % track[BLOCK_SIZE] == 0:
            return index + 1, GOES_ON
    return len(stamps), GOES_ON


@inline
def _on_line(track: FloatArray) -> float:
    return float(track[LINE_TIME] + (track[SAMPLE] - track[LINE_SAMPLE]) * track[PERIOD])


@inline
def _follow_grid(track: FloatArray, stamp: float) -> None:
    """A sender that counts its samples makes even steps, and after a loss one of a whole number of periods."""
    step = stamp - track[LAST]
    if abs(step - track[STEP]) < track[PRECISION] and step > track[NOMINAL] / 10:
        track[N_EVEN] += 1
        if stamp - track[EVEN_FROM] >= EXACT_FOR:
            track[PERIOD] = (stamp - track[EVEN_FROM]) / track[N_EVEN]
            track[LINE_TIME] = min(stamp, _on_line(track)) if track[IS_LATE] else stamp
            track[LINE_SAMPLE], track[RATE] = track[SAMPLE], 1 / track[PERIOD]
            track[N_ON_GRID] = max(track[N_ON_GRID], track[N_EVEN])
    else:
        track[N_EVEN], track[EVEN_FROM] = 1.0, stamp - step
    track[STEP], n_periods = step, np.rint(step / track[PERIOD])
    is_on_grid = n_periods > 0 and abs(step - n_periods * track[PERIOD]) < track[PRECISION]
    track[N_ON_GRID] = track[N_ON_GRID] + 1 if is_on_grid else 0.0


@inline
def _take(track: FloatArray, stamp: float) -> float:
    """Returns the sample's time. A stamp under the line draws the line down to it."""
    sample, lateness = track[SAMPLE], stamp - _on_line(track)
    if lateness < track[LATENESS]:
        track[LATENESS], track[LOWEST_SAMPLE], track[LOWEST_STAMP] = lateness, sample, stamp
    if track[STEP] > track[PAUSE]:
        track[PAUSE], track[PAUSED_AT] = track[STEP], sample
    if lateness < 0 or track[IS_TRUSTED] or (track[N_ON_GRID] and lateness < track[PRECISION]):
        track[LINE_SAMPLE], track[LINE_TIME], lateness = sample, stamp, 0.0
    track[LAST], track[SAMPLE] = stamp, sample + 1
    if (
        (track[IS_EXACT] or track[N_ON_GRID] > sample - track[STARTED_AT])
        and not lateness
        and sample >= track[CALM_FROM]
    ):
        track[N_SETTLED] = sample + 1
    return stamp - lateness
