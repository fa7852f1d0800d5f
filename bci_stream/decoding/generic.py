"""What holds for most people. The adaptive member and the rest detector both start from it.

Imagery weakens the mu and beta rhythms: for one hand most over the opposite motor area, for both fists over both, and
for the feet between them. A class's weights are those of a linear discriminant against rest. They are the sum of a part
that is alike on both sides and, for one hand, a lateral part.
"""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Annotated, Any

import numpy as np
from pydantic import Field, FiniteFloat, ValidationError

from bci_stream.arrays import FloatArray
from bci_stream.config import Config, Settings
from bci_stream.errors import BciStreamError
from bci_stream.features.space import Space
from bci_stream.signals.cues import REST, RESTING

GENERIC = "generic"
"""The model's name, and that of the table among a config's `parameters` that replaces its coefficients."""
HANDS = ("left", "right")
KNOWN = (*HANDS, "fists", "feet", REST)
KINDS = {"left": 0, "right": 0, "fists": 1, "feet": 2}
"""The kinds of imagery, where sides do not count, are one hand, both hands, and the feet."""
FREQUENCIES = (9.5, 11.5, 14.0, 18.0, 22.5, 27.0)  # In hertz.
# The left, right and central motor areas, as rows and columns of the 10-10 system.
_AREAS = ((0.2, -2.0), (0.2, 2.0), (0.2, 0.0))
_AREA_WIDTH = 0.8  # An area is a Gaussian of this standard deviation, in the same steps.
_FARTHEST = 1.6  # An area with no electrode within so many steps is left out.
_GRID = tuple((row, across) for row in (-1.0, 0.0, 1.0) for across in (-3.5, -2.0, 0.0, 2.0, 3.5))
_LEAST_COVER = 0.7
"""A place of the grid that has less than this of an electrode near it counts for less."""
_POWER_SCALE = 0.3
"""The cap's power varies far more than a share does, and is scaled down so that one ridge suits both."""
_SWITCH_SHARES = np.array([1.0, 0.7, 0.45])
_MU_BEFORE_BETA = (1.0, 1.0, 1.0, 0.6, 0.6, 0.6)  # How much a loss of power counts at each of FREQUENCIES.
_ALPHA = (1.0, 1.0, 0.0, 0.0, 0.0, 0.0)
_REACTION = 0.3  # The response begins so many seconds after the cue,
_RISE = 0.75  # takes so many seconds to fill a window,
_PEAK = 1.5  # and fades from so many seconds after the cue on.
_Positive = Annotated[FiniteFloat, Field(gt=0)]
_Six = Annotated[list[FiniteFloat], Field(min_length=6, max_length=6)]
_Three = tuple[FiniteFloat, FiniteFloat, FiniteFloat]
_PerBand = Annotated[list[_Three], Field(min_length=6, max_length=6)]
_OverGrid = Annotated[list[FiniteFloat], Field(min_length=len(_GRID) + 1, max_length=len(_GRID) + 1)]


class Population(Settings):
    """Holds the generic decoder's coefficients, which scripts/fit_generic.py fits.

    Places are those of `scalp_place`.
    """

    band_weights: _Six
    """In the lateral part, how much a band at each of FREQUENCIES counts."""
    centre: tuple[FiniteFloat, FiniteFloat]
    """The centre of the right motor area. The left one is its mirror image."""
    widths: tuple[_Positive, _Positive]
    fading: _Positive
    """The lateral part's time constant in seconds. The other part lasts."""
    spread: _Positive
    """The standard deviation of a trial's lateral score before it is divided by this."""
    bilateral: tuple[_PerBand, _PerBand, _PerBand] | None = None
    """For each of KINDS, the weights of the `area_means`."""
    covariance: tuple[_Three, _Three, _Three] = ((0.0,) * 3,) * 3
    """The covariance of those three scores over trials."""
    switch: Annotated[list[_OverGrid], Field(min_length=6, max_length=6)] | None = None
    """The weights of the `grid_means` that tell the right hand from rest, frame by frame."""

    def lateral(self, space: Space) -> FloatArray:
        """Return the weights of a score of about unit size that is positive for the left hand.

        They are 0 unless both sides have electrodes.

        Both sides weigh the same, so that what they have in common cancels.
        """
        weights = np.zeros(space.shape)
        places = space.places
        if not lacking_electrodes(places, HANDS):
            folded = np.column_stack([places[:, 0], np.abs(places[:, 1])])
            nearness = np.nan_to_num(np.exp(-0.5 * np.sum(((folded - self.centre) / self.widths) ** 2, axis=1)))
            left = nearness * (places[:, 1] < 0)
            right = nearness * (places[:, 1] > 0)
            across = left / left.sum() - right / right.sum()
            weights[:, : len(places)] = np.outer(_bands(space) @ self.band_weights, across / np.linalg.norm(across))
        return weights.ravel() / self.spread

    def weights(self, space: Space, classes: Sequence[str]) -> FloatArray:
        """Return each class's weights against rest, (space.size, n_classes).

        One that is not KNOWN counts as imagery at large.
        """
        parts = np.zeros((space.size, 4))
        parts[:, 0] = self.lateral(space)
        if self.bilateral:
            parts[:, 1:] = area_means(space) @ np.reshape(self.bilateral, (3, -1)).T
        return parts @ _mixture(classes)

    def detector(self, space: Space, commands: Sequence[str]) -> FloatArray:
        """Return the weights, (n_commands, space.size), for the rest detector of a model with no calibration.

        Among several commands, one must lead the others, so a change in alertness seldom gives any. A switch has no
        such guard, so one hand gets weights that were fitted against all of rest. To those are added two parts that a
        change over the whole cap does not move: a loss of power over that hand's area, and the lateral part.
        """
        if len(commands) > 1 or not self.switch or commands[0] not in HANDS:
            return self.weights(space, commands).T.copy()
        is_left = commands[0] == "left"
        parts = np.array(
            [
                grid_means(space, is_left) @ np.ravel(self.switch),
                _local_loss(space, _AREAS[is_left]),
                self.lateral(space) * (1 if is_left else -1),
            ]
        )
        return np.asarray([_SWITCH_SHARES / np.maximum(np.linalg.norm(parts, axis=1), 1e-12) @ parts])

    def variances(self, classes: Sequence[str]) -> tuple[float, float]:
        """Return the variances of the lateral and bilateral parts of a trial's scores, centred over these classes."""
        mixture = _mixture(classes)
        sides, kinds = np.split(mixture - mixture.mean(axis=1, keepdims=True), [1])
        return float(np.mean(sides**2)), float(np.mean(np.sum(kinds * (np.array(self.covariance) @ kinds), axis=0)))

    def course(self, times: FloatArray, classes: Sequence[str] = HANDS) -> FloatArray:
        """Return how much these times after the cue tell about the class, up to 1."""
        lateral, bilateral = self.variances(classes)
        rate = (lateral / (lateral + bilateral) if bilateral > 1e-9 else 1.0) / self.fading
        onset = np.clip((times - _REACTION) / _RISE, 0.01, 1)
        return np.asarray(onset * np.exp(-np.maximum(times - _PEAK, 0) * rate))


def _mixture(classes: Sequence[str]) -> FloatArray:
    """Return how much of the lateral part, and of each of KINDS, makes each class, (4, n_classes)."""
    mixture = np.zeros((4, len(classes)))
    for column, label in zip(mixture.T, classes, strict=True):
        column[0] = (label == "left") - (label == "right")
        if label not in RESTING:
            column[1:] = np.eye(3)[KINDS[label]] if label in KINDS else 1 / 3
    return mixture


def _bands(space: Space) -> FloatArray:
    """Return the map, (n_bands, 6), from weights at FREQUENCIES to those of a space's bands.

    Outside the rhythms they are 0.
    """
    knots = [FREQUENCIES[0] - 3, *FREQUENCIES, FREQUENCIES[-1] + 8]
    middles = np.mean(space.bands, axis=1)
    return np.column_stack([np.interp(middles, knots, unit) for unit in np.eye(len(knots))[1:-1]])


def area_means(space: Space) -> FloatArray:
    """Return the map, (space.size, 18), to the mean share of the hands' areas, that of the feet's, and the cap's power.

    That is done at each of FREQUENCIES. An area without electrodes gives 0.
    """
    n_channels = len(space.picks)
    distances = np.nan_to_num(np.linalg.norm(space.places[:, None] - _AREAS, axis=2), nan=np.inf)
    nearness = np.exp(-0.5 * (distances / _AREA_WIDTH) ** 2) * (distances.min(axis=0) < _FARTHEST)
    left, right, feet = (nearness / np.maximum(nearness.sum(axis=0), 1e-12)).T
    hands = (left + right) / max(np.sum(left + right), 1.0)
    within_band = np.zeros((space.shape[1], 3))
    within_band[:n_channels, :2] = np.column_stack([hands, feet])
    within_band[n_channels : 2 * n_channels, 2] = _POWER_SCALE / n_channels
    return np.asarray(np.kron(_bands(space), within_band))


def grid_means(space: Space, mirrored: bool) -> FloatArray:
    """Return a map like that of `area_means`, (space.size, 96), with 15 places from FC5 to CP6 for the areas."""
    n_channels = len(space.picks)
    places = space.places * [1, -1 if mirrored else 1]
    distances = np.nan_to_num(np.linalg.norm(places[:, None] - _GRID, axis=2), nan=np.inf)
    nearness = np.exp(-0.5 * (distances / _AREA_WIDTH) ** 2)
    within_band = np.zeros((space.shape[1], len(_GRID) + 1))
    within_band[:n_channels, :-1] = nearness / np.maximum(nearness.sum(axis=0), _LEAST_COVER)
    within_band[n_channels : 2 * n_channels, -1] = _POWER_SCALE / n_channels
    return np.asarray(np.kron(_bands(space), within_band))


def _local_loss(space: Space, area: tuple[float, float]) -> FloatArray:
    """Return the weights of how far the power over an area lies below that of the whole cap."""
    n_channels = len(space.picks)
    nearness = np.nan_to_num(np.exp(-0.5 * np.sum(((space.places - area) / _AREA_WIDTH) ** 2, axis=1)))
    weights = np.zeros(space.shape)
    if nearness.any():
        below = 1 / n_channels - nearness / nearness.sum()
        weights[:, n_channels : 2 * n_channels] = np.outer(_bands(space) @ _MU_BEFORE_BETA, below)
    return weights.ravel()


def closed_eyes(space: Space) -> FloatArray:
    """Return the direction in which closing the eyes moves the features: more alpha power on every channel."""
    n_channels = len(space.picks)
    change = np.zeros(space.shape)
    change[:, n_channels : 2 * n_channels] = (_bands(space) @ _ALPHA)[:, None]
    return change.ravel()


def lacking_electrodes(places: FloatArray, classes: Sequence[str]) -> dict[str, str]:
    """Return the motor areas that these classes need and no electrode lies over, each with the electrodes that would
    do.
    """
    near = (np.abs(places[:, 0]) <= 1) & (np.abs(places[:, 1]) <= 3)
    across = places[:, 1]
    areas = (
        ("left", {"right", "fists"}, across <= -1, "C3, or a neighbour from FC1 to CP5"),
        ("right", {"left", "fists"}, across >= 1, "C4, or a neighbour from FC2 to CP6"),
        ("central", {"feet"}, np.abs(across) <= 1, "Cz, or a neighbour from FC1 to CP2"),
    )
    return {area: names for area, served, over, names in areas if served & set(classes) and not (near & over).any()}


def population_of(config: Config) -> Population:
    """Return the shipped coefficients, less those that the config replaces."""
    try:
        return Population.model_validate(_shipped() | config.parameters.get(GENERIC, {}))
    except ValidationError as error:
        problem = error.errors()[0]
        raise BciStreamError(f"parameters.{GENERIC}.{problem['loc'][0]}: {problem['msg']}.") from None


@cache
def _shipped() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "generic.toml").read_text(encoding="utf-8"))
