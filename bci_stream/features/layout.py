"""What every stage of the engine needs to know about the signal."""

from collections.abc import Iterable
from dataclasses import dataclass

from bci_stream.arrays import FloatArray
from bci_stream.kernels.lanes import n_groups

_BATCH_VALUES = 2**15


@dataclass(frozen=True)
class Layout:
    """Signals between stages are (n_groups, batch * hop, LANES): groups of 16 channels, padded with zeros."""

    sfreq: float
    ch_names: tuple[str, ...]
    hop: int
    batch: int

    @classmethod
    def of(cls, sfreq: float, ch_names: Iterable[str], hop_seconds: float) -> "Layout":
        """A layout whose batches of hops are small enough to stay in the processor's cache."""
        names = tuple(ch_names)
        hop = max(1, round(hop_seconds * sfreq))
        return cls(sfreq, names, hop, max(1, _BATCH_VALUES // (hop * max(len(names), 64))))

    @property
    def n_channels(self) -> int:
        return len(self.ch_names)

    @property
    def n_groups(self) -> int:
        return n_groups(self.n_channels)

    @property
    def n_rows(self) -> int:
        return self.batch * self.hop

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.sfreq))

    def names(self, family: str, whats: Iterable[str]) -> list[str]:
        return [f"{family}/{channel}/{what}" for what in whats for channel in self.ch_names]

    def by_channel(self, signal: FloatArray, n_rows: int) -> FloatArray:
        """The first rows of a signal in lanes, as (n_rows, n_channels)."""
        return signal[:, :n_rows].swapaxes(0, 1).reshape(n_rows, -1)[:, : self.n_channels]


def split_name(feature: str) -> tuple[str, str]:
    """Split a feature's name into its measure and its channel: "scaling/C3/c1" gives "scaling/c1" and "C3"."""
    family, _, rest = feature.partition("/")
    channel, _, what = rest.rpartition("/")
    return f"{family}/{what}", channel
