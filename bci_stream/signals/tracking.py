"""The clock model's work on every stamp, compiled. It stops wherever the Clock has something to decide."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import FloatArray
from bci_stream.kernels import inline, kernel

EXACT_FOR = 2.0
"""Stamps that have been a whole number of periods apart for so many seconds are exact."""
JUMP_BACK = 0.75
"""A stamp that falls so many seconds below the line has jumped back."""
TRACK = np.dtype(
    [
        # These never change: the nominal period and the stamps' precision in seconds, and two of the Clock's settings.
        ("nominal", float),
        ("precision", float),
        ("is_trusted", bool),
        ("block_size", np.int64),
        # The Clock sets these before each call: its line, and what it knows.
        ("line_sample", np.int64),
        ("line_time", float),
        ("period", float),
        ("sample", np.int64),
        ("started_at", np.int64),
        ("calm_from", np.int64),
        ("is_late", bool),
        ("n_settled", np.int64),
        ("rate", float),
        # These describe the running block: its least late sample, and its longest pause.
        ("lateness", float),
        ("lowest_sample", np.int64),
        ("lowest_stamp", float),
        ("pause", float),
        ("paused_at", np.int64),
        # These describe the latest stamps: how many steps in a row were equal, and how many were whole periods.
        ("last", float),
        ("step", float),
        ("even_from", float),
        ("n_even", np.int64),
        ("n_on_grid", np.int64),
        ("is_exact", bool),
    ],
    align=True,
)
Track = Any
"""A record of the type TRACK."""
_LONGEST_STEP = 1.5
"""A step of more than so many periods between two stamps may be a loss."""
GOES_ON, FALLS, LEAPS = range(3)


@kernel
def follow(
    tracks: NDArray[np.void], stamps: FloatArray, times: FloatArray, first: int, is_judged: bool
) -> tuple[int, int]:
    """Write the times from `first` on, up to a block's end, or to a stamp that FALLS or LEAPS and is not yet judged.

    Returns the index at which it has stopped, and why. A stamp that is no number is replaced by the line's.
    """
    track = tracks[0]  # An array of one record is quicker to pass than the record.
    for index in range(first, len(stamps)):
        if not math.isfinite(stamps[index]):
            stamps[index] = _on_line(track)
        if not (is_judged and index == first):
            track["is_exact"] = track["is_trusted"] or track["n_on_grid"] * track["period"] >= EXACT_FOR
            # A chunk that is stamped backwards from its sending may overlap the one before by its whole length.
            overlap = JUMP_BACK + (0 if track["is_exact"] else track["n_even"] * track["nominal"])
            _follow_grid(track, stamps[index])
            if not -overlap <= track["step"] <= _LONGEST_STEP * track["period"]:
                return index, FALLS if track["step"] < 0 else LEAPS
        times[index] = _take(track, stamps[index])
        if (track["sample"] - track["started_at"]) % track["block_size"] == 0:
            return index + 1, GOES_ON
    return len(stamps), GOES_ON


@inline
def _on_line(track: Track) -> float:
    return float(track["line_time"] + (track["sample"] - track["line_sample"]) * track["period"])


@inline
def _follow_grid(track: Track, stamp: float) -> None:
    """Count the even steps.

    A sender that counts its samples makes even steps, and after a loss one of a whole number of periods.
    """
    step = stamp - track["last"]
    if abs(step - track["step"]) < track["precision"] and step > track["nominal"] / 10:
        track["n_even"] += 1
        if stamp - track["even_from"] >= EXACT_FOR:
            track["period"] = (stamp - track["even_from"]) / track["n_even"]
            track["line_time"] = min(stamp, _on_line(track)) if track["is_late"] else stamp
            track["line_sample"] = track["sample"]
            track["rate"] = 1 / track["period"]
            track["n_on_grid"] = max(track["n_on_grid"], track["n_even"])
    else:
        track["n_even"] = 1
        track["even_from"] = stamp - step
    track["step"] = step
    n_periods = np.rint(step / track["period"])
    is_on_grid = n_periods > 0 and abs(step - n_periods * track["period"]) < track["precision"]
    track["n_on_grid"] = track["n_on_grid"] + 1 if is_on_grid else 0


@inline
def _take(track: Track, stamp: float) -> float:
    """Return the sample's time. A stamp under the line draws the line down to it."""
    sample = track["sample"]
    lateness = stamp - _on_line(track)
    if lateness < track["lateness"]:
        track["lateness"] = lateness
        track["lowest_sample"] = sample
        track["lowest_stamp"] = stamp
    if track["step"] > track["pause"]:
        track["pause"] = track["step"]
        track["paused_at"] = sample
    if lateness < 0 or track["is_trusted"] or (track["n_on_grid"] and lateness < track["precision"]):
        track["line_sample"] = sample
        track["line_time"] = stamp
        lateness = 0.0
    track["last"] = stamp
    track["sample"] = sample + 1
    if (
        (track["is_exact"] or track["n_on_grid"] > sample - track["started_at"])
        and not lateness
        and sample >= track["calm_from"]
    ):
        track["n_settled"] = sample + 1
    return stamp - lateness
