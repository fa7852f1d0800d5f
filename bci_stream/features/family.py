"""What a feature family is given, and what it provides. bci_stream/families.py lists the families."""

from collections.abc import Sequence
from typing import Protocol

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
from bci_stream.families import EXPONENT_SETS
from bci_stream.features.filter_loss import level_gains, unbent_levels
from bci_stream.features.filters import BandFilters
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders
from bci_stream.features.levels import Levels


class Setup:
    """What a family is built from. Leaders and bands are computed once for all, and only if one asks for them."""

    def __init__(self, layout: Layout, config: Config, sections: FloatArray) -> None:
        """`sections` are the filters that the signal has passed."""
        self.layout, self.config = layout, config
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
