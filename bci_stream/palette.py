"""Colours that stay distinct under the common kinds of colour blindness (Okabe and Ito)."""

from collections.abc import Sequence

BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "#555555")
_GREY = "#8a919c"
_BROWN = "#8c6d31"
_CLASS_COLOURS = {"left": BLUE, "right": ORANGE, "feet": GREEN, "tongue": PURPLE, "fists": SKY, "rest": _GREY}
WARNING = YELLOW
FAULT = "#B2182B"
"""For the state of things. No class has them."""


def colour(index: int) -> str:
    return _SERIES[index % len(_SERIES)]


def class_colour(label: str, classes: Sequence[str] = ()) -> str:
    """The same in every window and report. Classes of other names take the colours that are free, in order."""
    if label in _CLASS_COLOURS or label not in classes:
        return _CLASS_COLOURS.get(label, _GREY)
    taken = {_CLASS_COLOURS.get(other) for other in classes}
    free = [one for one in (*_SERIES[:5], _BROWN) if one not in taken]
    return free[[other for other in classes if other not in _CLASS_COLOURS].index(label) % len(free)]
