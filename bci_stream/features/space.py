"""Which re-centred features a montage has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.features.covariance import covariance_picks
from bci_stream.features.montage import derivations, scalp_places
from bci_stream.signals.channels import channel_key, plain_name

Bands = tuple[tuple[float, float], ...]
RHYTHM_BANDS: Bands = ((8.0, 11.0), (10.0, 13.0), (12.0, 16.0), (16.0, 20.0), (20.0, 25.0), (24.0, 30.0))
# Whitening costs the cube of the channels at every hop.
_MOST_CHANNELS = 24
_MOST_PAIRS = 32


@dataclass(frozen=True)
class Space:
    """Per band: each channel's share of the whitened power, each one's plain power, and near pairs' correlations."""

    covered: tuple[str, ...]
    """The channels of the covariance matrices."""
    bands: Bands

    @classmethod
    def of(cls, sfreq: float, inputs: Sequence[str], config: Config) -> "Space":
        """For a config whose conditioning is spelled out, as an extractor's is."""
        names = tuple(map(plain_name, derivations(config.conditioning, inputs)))
        covered = tuple(names[pick] for pick in covariance_picks(len(names)))
        return cls(covered, config.covariance.bands if has_covariances(config) else rhythm_bands(sfreq))

    @cached_property
    def picks(self) -> IntArray:
        """Those of `covered` that are used: the nearest to C3 and C4, or evenly spread if names tell nothing."""
        places = scalp_places(self.covered)
        distances = np.hypot(places[:, 0], np.abs(places[:, 1]) - 2)
        if np.isfinite(distances).sum() >= _MOST_CHANNELS:
            return np.sort(np.argsort(distances, kind="stable")[:_MOST_CHANNELS])
        return np.linspace(0, len(places) - 1, min(len(places), _MOST_CHANNELS)).round().astype(np.int64)

    @cached_property
    def places(self) -> FloatArray:
        """(n_channels, 2), as `scalp_place` gives them; NaN where the name tells nothing."""
        return scalp_places(self.covered)[self.picks]

    @cached_property
    def pairs(self) -> IntArray:
        """(n_pairs, 2). Channels without a place count as near if they are so in the montage's order."""
        pairs = np.array(list(combinations(range(len(self.picks)), 2)), np.int64).reshape(-1, 2)
        distances = np.linalg.norm(self.places[pairs[:, 0]] - self.places[pairs[:, 1]], axis=1)
        distances = np.where(np.isnan(distances), pairs[:, 1] - pairs[:, 0], distances)
        return pairs[np.argsort(distances, kind="stable")[:_MOST_PAIRS]]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of bands, and of features in each."""
        return len(self.bands), 2 * len(self.picks) + len(self.pairs)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def keys(self) -> list[object]:
        """What makes a feature the same as one of another montage."""
        names = [channel_key(self.covered[pick]) for pick in self.picks]
        kinds: list[object] = [(kind, name) for kind in ("share", "power") for name in names]
        kinds += [frozenset((names[first], names[second])) for first, second in self.pairs]
        return [(band, kind) for band in self.bands for kind in kinds]


def rhythm_bands(sfreq: float) -> Bands:
    """The bands of the mu and beta rhythms that this rate can hold."""
    bands = tuple(band for band in RHYTHM_BANDS if band[1] < sfreq / 2)
    if len(bands) < 2:
        raise BciStreamError(f"A rate of {sfreq:g} Hz cannot hold the mu rhythm. More than 26 Hz are needed.")
    return bands


def has_covariances(config: Config) -> bool:
    """Whether its frames hold the covariances of the channels themselves."""
    return "covariance" in config.features and not config.training.spatial_filters
