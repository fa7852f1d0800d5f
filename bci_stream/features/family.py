"""What a feature family is given, and what it provides. bci_stream/families.py lists the families."""

from typing import Protocol

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
from bci_stream.features.layout import Layout
from bci_stream.features.leaders import Leaders


class Setup:
    """What a family is built from. Wavelet leaders are computed once for all, and only if one asks for them."""

    def __init__(self, layout: Layout, config: Config) -> None:
        self.layout, self.config = layout, config
        self.leaders: Leaders | None = None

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
