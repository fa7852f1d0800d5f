"""What a feature family is, and how a plain function of a window becomes one."""

import logging
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.families import EXPONENT_SETS, plug_in_function
from bci_stream.features.filter_loss import level_gains, unbent_levels
from bci_stream.features.filters import BandFilters
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders
from bci_stream.features.levels import Levels

log = logging.getLogger(__name__)

_LARGEST = 1e30


class Setup:
    """What a family is built from. Leaders and bands are computed once for all, and only if one asks for them."""

    def __init__(self, layout: Layout, config: Config, sections: FloatArray) -> None:
        """`sections` are the filters that the signal has passed."""
        self.layout = layout
        self.config = config
        self._sections = sections
        self.leaders: Leaders | None = None
        self._bands: dict[object, BandFilters] = {}

    def shared_bands(self, layout: Layout, bands: Sequence[tuple[float, float]], order: int) -> BandFilters:
        if (key := (layout.ch_names, tuple(bands), order)) not in self._bands:
            self._bands[key] = BandFilters(layout, bands, order)
        return self._bands[key]

    def shared_leaders(self) -> Leaders:
        if self.leaders is None:
            levels = Levels.of(self.config.wavelet, self.layout.sfreq, self.layout.samples(self.config.window))
            if EXPONENT_SETS.intersection(self.config.features):
                levels = unbent_levels(levels, self._sections)
            self.leaders = Leaders(self.layout, levels, level_gains(levels, self._sections))
        return self.leaders


class Family(Protocol):
    """A stateful stage that turns each hop into some columns of a frame."""

    names: list[str]
    sets: dict[str, range]
    """For each feature set that it gives, the positions in `names`."""
    window: int
    """How many samples a frame rests on."""

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        """Take in `len(out)` hops, the first being hop number `step`, and fill `out` from `column` on."""

    def restart(self) -> None:
        """There is a gap before the next sample. Only what outlasts the window, such as a filter, must forget."""


class WindowFunction:
    """Calls `function(window, sfreq)` at each hop, on a copy of the conditioned window, unless that holds a gap.

    A value that is not finite becomes NaN.
    """

    def __init__(self, setup: Setup, name: str) -> None:
        self._name, self._function, self._layout = name, plug_in_function(name), setup.layout
        self.window = setup.layout.samples(setup.config.window)
        self._recent = np.full((self.window, setup.layout.n_channels), np.nan)
        self._has_warned = False
        # A call on noise tells how many values it gives.
        self._n_values = len(self._call(np.random.default_rng(0).normal(0, 10, self._recent.shape)))
        self.names = setup.layout.names(name, map(str, range(self._n_values)))
        self.sets = {name: range(len(self.names))}

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        hop = self._layout.hop
        rows = np.concatenate([self._recent, self._layout.by_channel(signal, len(out) * hop)])
        self._recent = rows[-self.window :]
        for frame, features in enumerate(out[:, column : column + len(self.names)], 1):
            window = rows[frame * hop : frame * hop + self.window]
            features[:] = self._features(window.copy()) if np.isfinite(window).all() else np.nan

    def restart(self) -> None:
        self._recent[:] = np.nan

    def _features(self, window: FloatArray) -> FloatArray:
        values = self._call(window)
        if len(values) != self._n_values:
            raise BciStreamError(
                f"The feature {self._name} gave {self._n_values} rows at first, and now {len(values)}."
            )
        usable = np.abs(values) < _LARGEST
        if not usable.all() and not self._has_warned:
            self._has_warned = True
            log.warning(
                f"The feature {self._name} gave a value that is not finite. "
                "Such values are marked as missing, and a decoder takes them as 0."
            )
        return np.where(usable, values, np.nan).ravel()

    def _call(self, window: FloatArray) -> FloatArray:
        try:
            values = np.atleast_2d(np.asarray(self._function(window, self._layout.sfreq), float))
        except Exception as error:  # A plug-in may raise anything.
            raise BciStreamError(f"The feature {self._name} failed: {type(error).__name__}: {error}") from error
        n_channels = window.shape[1]
        if values.ndim != 2 or values.shape[1] != n_channels or not len(values):
            raise BciStreamError(
                f"The feature {self._name} must give the shape ({n_channels},) or (k, {n_channels}) for "
                f"{n_channels} channels, not {values.shape}."
            )
        return values
