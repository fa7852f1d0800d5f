"""Which inputs make up each channel that features are computed on: channel choice and references."""

import math
import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Conditioning
from bci_stream.errors import BciStreamError
from bci_stream.signals.channels import channel_key, find_channels

Derivations = dict[str, dict[int, float]]
"""For each channel's name, the weights of the inputs that it sums."""

_ROWS = {"fp": 0, "af": 1, "f": 2, "fc": 3, "ft": 3, "c": 4, "t": 4, "cp": 5, "tp": 5, "p": 6, "po": 7, "o": 8}
_HALF_ROWS = {"ffc": 2.5, "fcc": 3.5, "ccp": 4.5, "cpp": 5.5}
_SMALL_MONTAGE = 8
_ENOUGH_CHANNELS = 6


def grid_position(name: str) -> tuple[int, int] | None:
    """(row from the front, column from the midline, negative on the left) of a 10-10 electrode."""
    match = re.fullmatch(r"([a-z]+?)(z|\d\d?)", channel_key(name))
    if match is None or match[1] not in _ROWS:
        return None
    number = 0 if match[2] == "z" else int(match[2])
    return _ROWS[match[1]], -(number + 1) // 2 if number % 2 else number // 2


def scalp_place(name: str) -> tuple[float, float] | None:
    """(steps behind Cz, steps to its right) on the 10-10 grid. Also for 10-5 names, and a bipolar pair's middle."""
    ends = [_single_place(end) for end in channel_key(name).split("-")]
    known = [end for end in ends if end]
    if len(ends) > 2 or len(known) < len(ends):
        return None
    return sum(row for row, _ in known) / len(known), sum(column for _, column in known) / len(known)


def _single_place(name: str) -> tuple[float, float] | None:
    match = re.fullmatch(r"([a-z]+?)(z|\d\d?)(h?)", name.strip())
    if match is None:
        return None
    between = _HALF_ROWS.get(match[1])
    place = grid_position(("c" if between else match[1]) + match[2])
    if place is None:
        return None
    row, column = place
    inwards = math.copysign(0.5, column) if match[3] and column else 0.0
    return (between or row) - _ROWS["c"], column - inwards


def motor_pair(ch_names: Sequence[str]) -> tuple[int, int] | None:
    """The positions of C3 and C4, or of their nearest neighbours. None unless both sides have one."""
    places = [scalp_place(name) or (math.inf, 0) for name in ch_names]
    pair = []
    for side in (-2, 2):
        distance, index = min((math.dist(place, (0, side)), index) for index, place in enumerate(places))
        if distance < 1.5:
            pair.append(index)
    return (pair[0], pair[1]) if len(pair) == 2 else None


def resolved(settings: Conditioning, ch_names: Sequence[str]) -> Conditioning:
    """The settings with the channels spelled out, and "auto" settled, for this montage."""
    reference = settings.reference
    if reference == "auto":
        reference = "average" if len(ch_names) > _SMALL_MONTAGE else "none"
    channels = settings.channels
    if isinstance(channels, str):
        channels = tuple(settings.neighbours) or _sensorimotor(ch_names)
    channels = () if settings.pairs else channels or tuple(settings.neighbours or ch_names)
    return settings.model_copy(update={"channels": channels, "reference": reference})


def scalp_places(ch_names: Sequence[str]) -> FloatArray:
    """(n_channels, 2), as `scalp_place` gives them; NaN where the name tells nothing."""
    return np.array([scalp_place(name) or (np.nan, np.nan) for name in ch_names]).reshape(-1, 2)


def around_motor_areas(ch_names: Sequence[str]) -> tuple[str, ...]:
    """The channels from FC5 to CP6. In a sparse cap, those from F7 to P8, which show what to take away."""
    places = np.abs(scalp_places(ch_names))
    near = np.all(places <= (1, 3), axis=1)
    if near.sum() < _ENOUGH_CHANNELS:
        near = np.all(places <= (2, 4), axis=1)
    return tuple(compress(ch_names, near))


def _sensorimotor(ch_names: Sequence[str]) -> tuple[str, ...]:
    """The 10-10 electrodes around the motor areas. If they are few, or the montage is small, every channel."""
    near = around_motor_areas([name for name in ch_names if grid_position(name)])
    return near if len(near) >= _ENOUGH_CHANNELS and len(ch_names) > _SMALL_MONTAGE else tuple(ch_names)


def derivations(settings: Conditioning, ch_names: Sequence[str]) -> Derivations:
    """For resolved settings. The common average is left out: it is cheaper to subtract than to spell out."""
    if settings.reference == "bipolar":
        return {
            "-".join(pair): dict(zip(find_channels(pair, ch_names), (1.0, -1.0), strict=True))
            for pair in settings.pairs
        }
    centres = dict(zip(settings.channels, find_channels(settings.channels, ch_names), strict=True))
    if settings.reference != "laplacian":
        return {name: {index: 1.0} for name, index in centres.items()}

    given = {channel_key(name): around for name, around in settings.neighbours.items()}
    grid = {place: index for index, name in enumerate(ch_names) if (place := grid_position(name))}
    result = {}
    for name, index in centres.items():
        key = channel_key(name)
        around = find_channels(given[key], ch_names) if key in given else _nearest_on_grid(name, grid)
        if not around:
            raise BciStreamError(
                f"The Laplacian finds no 10-10 neighbour of channel {name}. "
                "Name them under [conditioning.neighbours], or leave the channel out."
            )
        result[name] = {index: 1.0} | dict.fromkeys(around, -1 / len(around))
    return result


def _nearest_on_grid(name: str, grid: dict[tuple[int, int], int]) -> list[int]:
    """The nearest electrode to the front, back, left and right, at most two 10 % steps away."""
    place = grid_position(name)
    if place is None:
        return []
    found = []
    for down, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        line = [(place[0] + steps * down, place[1] + steps * right) for steps in (1, 2)]
        found += [grid[other] for other in line if other in grid][:1]
    return found
