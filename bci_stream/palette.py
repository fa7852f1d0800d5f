"""Colours that stay distinct under the common kinds of colour blindness (Okabe and Ito)."""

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


def colour(index: int) -> str:
    return _SERIES[index % len(_SERIES)]
