"""What a feature family is given, and what it provides. bci_stream/families.py lists the families."""

from collections.abc import Sequence
from typing import Protocol

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
from bci_stream.features.filters import BandFilters
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders


class Setup:
    """What a family is built from. Leaders and bands are computed once for all, and only if one asks for them."""

    def __init__(self, layout: Layout, config: Config) -> None:
        self.layout, self.config = layout, config
        self.leaders: Leaders | None = None
        self._bands: dict[object, BandFilters] = {}

    def shared_bands(self, layout: Layout, bands: Sequence[tuple[float, float]], order: int) -> BandFilters:
        if (key := (layout.ch_names, tuple(bands), order)) not in self._bands:
            self._bands[key] = BandFilters(layout, bands, order)
        return self._bands[key]

    def shared_leaders(self) -> Leaders:
        if self.leaders is None:
            self.leaders = Leaders(self.layout, self.config.wavelet, self.layout.samples(self.config.window))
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
