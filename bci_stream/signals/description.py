"""An LSL stream's description, parsed from its XML: the same live and in an XDF file."""

from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals.channels import is_eeg, numbered_names
from bci_stream.signals.units import microvolts_per

_OTHER_TYPES = {"misc", "ref", "time", "timestamp", "analog", "digital"}


@dataclass(frozen=True)
class StreamDescription:
    xml: ElementTree.Element

    @classmethod
    def parse(cls, xml: str | bytes) -> "StreamDescription":
        return cls(ElementTree.fromstring(xml))

    def text(self, path: str) -> str:
        return (self.xml.findtext(path) or "").strip()

    @property
    def name(self) -> str:
        return self.text("name")

    @property
    def sfreq(self) -> float:
        return float(self.text("nominal_srate") or 0)

    @property
    def n_channels(self) -> int:
        return int(self.text("channel_count"))

    @property
    def is_text(self) -> bool:
        return self.text("channel_format") == "string"

    @property
    def is_markers(self) -> bool:
        numeric_markers = self.n_channels == 1 and (not self.sfreq or "marker" in self.text("type").casefold())
        return (self.is_text or numeric_markers) and not self.text("desc/bci_stream/output")

    @property
    def is_replay(self) -> bool:
        return self.xml.find("desc/bci_stream/replay_speed") is not None

    @property
    def classes(self) -> list[str]:
        """The markers that a replay declares to be cues."""
        return [element.text or "" for element in self.xml.iterfind("desc/bci_stream/class")]

    def _per_channel(self, field: str) -> list[str]:
        values = [(element.findtext(field) or "").strip() for element in self.xml.iterfind("desc/channels/channel")]
        return values if len(values) == self.n_channels else [""] * self.n_channels

    @property
    def ch_names(self) -> list[str]:
        """Names; numbered where the stream has none, and marked where their type is not EEG."""
        labels = self._per_channel("label")
        if not all(labels) or (len(set(labels)) == 1 and len(labels) > 1):
            labels = numbered_names(self.n_channels)
        others = [kind.casefold() in _OTHER_TYPES or not is_eeg(kind) for kind in self._per_channel("type")]
        if all(others):
            return labels
        return [
            f"aux {label}" if other and is_eeg(label) else label for label, other in zip(labels, others, strict=True)
        ]

    def scales(self, unit: str | None) -> FloatArray:
        """Microvolts per value of each channel: by the user's unit, else by the stream's, else 1."""
        return np.array([microvolts_per(unit or stated) or 1.0 for stated in self._per_channel("unit")])
