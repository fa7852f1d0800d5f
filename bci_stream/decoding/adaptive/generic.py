"""What holds for most people: imagining one hand weakens the mu and beta rhythms over the opposite motor area."""

import tomllib
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from pydantic import ValidationError

from bci_stream.arrays import FloatArray
from bci_stream.config import Config, Settings
from bci_stream.errors import BciStreamError
from bci_stream.features.space import Bands, Space

ADAPTIVE = "adaptive"
"""The adaptive member's name, and that of its table among a config's `parameters`."""
_REACTION, _RISE, _PEAK = 0.3, 0.75, 1.5
"""In seconds after the cue: when the response begins, how long it takes to fill a window, and when it fades."""


class Population(Settings):
    """The generic decoder's coefficients, which scripts/fit_generic.py fits. Places are those of `scalp_place`."""

    frequencies: list[float]
    band_weights: list[float]
    """How much a band at each of the frequencies counts."""
    centre: list[float]
    """Of the right motor area. The left one is its mirror image."""
    widths: list[float]
    fading: float
    """The time constant in seconds."""
    spread: float
    """The standard deviation of a trial's score before it is divided by this."""

    def per_band(self, bands: Bands) -> FloatArray:
        """Outside the rhythms, a band counts for nothing."""
        lowest, highest = self.frequencies[0] - 3, self.frequencies[-1] + 8
        middles = np.mean(bands, axis=1)
        return np.asarray(np.interp(middles, [lowest, *self.frequencies, highest], [0, *self.band_weights, 0]))

    def per_channel(self, places: FloatArray) -> FloatArray:
        """Of unit length. Both sides weigh the same, so that what they have in common cancels."""
        folded = np.column_stack([places[:, 0], np.abs(places[:, 1])])
        nearness = np.nan_to_num(np.exp(-0.5 * np.sum(((folded - self.centre) / self.widths) ** 2, axis=1)))
        left, right = nearness * (places[:, 1] < 0), nearness * (places[:, 1] > 0)
        weights = left / left.sum() - right / right.sum()
        return np.asarray(weights / np.linalg.norm(weights))

    def weights(self, space: Space) -> FloatArray | None:
        """For a score that is positive for the left hand, of about unit size. None if the space cannot serve."""
        if lacking_sides(space.places) or not self.per_band(space.bands).any():
            return None
        weights = np.zeros(space.shape)
        weights[:, : len(space.picks)] = np.outer(self.per_band(space.bands), self.per_channel(space.places))
        return weights.ravel() / self.spread

    def course(self, times: FloatArray) -> FloatArray:
        """How strong the response is at these times after the cue, up to 1."""
        onset = np.clip((times - _REACTION) / _RISE, 0.01, 1)
        return np.asarray(onset * np.exp(-np.maximum(times - _PEAK, 0) / self.fading))


def lacking_sides(places: FloatArray) -> list[str]:
    """The motor areas that no electrode lies over. They reach from FC1 to CP5, and from FC2 to CP6."""
    near = (np.abs(places[:, 0]) <= 1) & (np.abs(places[:, 1]) <= 3)
    return [side for side, sign in (("left", -1), ("right", 1)) if not (near & (sign * places[:, 1] >= 1)).any()]


def population_of(config: Config) -> Population:
    """The shipped coefficients, less those that the config replaces."""
    try:
        return Population.model_validate(_shipped() | config.parameters.get(ADAPTIVE, {}))
    except ValidationError as error:
        problem = error.errors()[0]
        raise BciStreamError(f"parameters.{ADAPTIVE}.{problem['loc'][0]}: {problem['msg']}.") from None


@cache
def _shipped() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "generic.toml").read_text(encoding="utf-8"))
