"""An LSL stream's description, parsed from its XML: the same live and in an XDF file."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.roles import AUX, is_eeg, is_trigger
from bci_stream.signals.units import microvolts_per

_OTHER_TYPES = {"misc", "ref", "time", "timestamp", "analog", "digital"}
_MARKER_TYPES = ("marker", "annotation", "event", "trigger", "stim")


@dataclass(frozen=True, eq=False)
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
    def kind(self) -> str:
        return self.text("type").casefold()

    @property
    def is_markers(self) -> bool:
        """Whether it can be read as markers. A lone irregular number can, whatever its type."""
        can_be = self.is_text or says_markers(self.kind) or (self.n_channels == 1 and not self.sfreq)
        return can_be and not self.text("desc/bci_stream/output")

    @property
    def marks_losses(self) -> bool:
        """Whether the sender is one of ours, whose stamps are right and whose markers say what is missing."""
        return self.xml.find("desc/bci_stream/marks_losses") is not None

    @property
    def is_replay(self) -> bool:
        return self.xml.find("desc/bci_stream/replay_speed") is not None

    @property
    def classes(self) -> list[str]:
        """The markers that a replay declares to be cues."""
        return [element.text or "" for element in self.xml.iterfind("desc/bci_stream/class")]

    def _per_channel(self, *tags: str) -> list[str]:
        """Return each channel's text under the first of these tags it has, in any letter case, or as an attribute."""
        channels = self.xml.findall("desc/channels/channel") or self.xml.findall("desc/channel")
        values = []
        for channel in channels if len(channels) <= self.n_channels else ():
            fields = {key.casefold(): text for key, text in channel.attrib.items()}
            fields |= {child.tag.casefold(): child.text or "" for child in reversed(channel)}
            values.append(next(filter(None, (fields.get(tag, "").strip() for tag in tags)), ""))
        return values + [""] * (self.n_channels - len(values))

    @property
    def labels(self) -> list[str]:
        """The channels' labels as the sender wrote them, which are empty where it gave none."""
        labels = self._per_channel("label", "name", "channel_name", "electrode")
        return [""] * len(labels) if len(set(labels)) == 1 and len(labels) > 1 else labels

    @property
    def ch_names(self) -> list[str]:
        """The channels' names. They are numbered where the stream has none, and marked where their type is not EEG."""
        names = [label or number for label, number in zip(self.labels, numbered_names(self.n_channels), strict=True)]
        others = [kind.casefold() in _OTHER_TYPES or not is_eeg(kind) for kind in self._per_channel("type")]
        if all(others):
            return names
        return [AUX + name if other and is_eeg(name) else name for name, other in zip(names, others, strict=True)]

    @property
    def aliases(self) -> dict[str, int]:
        """The channels' positions by their numbered names.

        Stored models may know channels by number, if they were trained where not every one had a `label`.
        """
        if all(self._per_channel("label")) or not any(self.labels):
            return {}
        return {name: index for index, name in enumerate(numbered_names(self.n_channels)) if self.labels[index]}

    def triggers(self, given: Sequence[str] | None) -> list[int]:
        """Return the positions of the trigger channels, by their types and by their names or the user's."""
        names = given if given and len(given) == self.n_channels else self.ch_names
        typed = zip(names, self._per_channel("type"), strict=True)
        return [index for index, (name, kind) in enumerate(typed) if is_trigger(name) or is_trigger(kind)]

    def scales(self, unit: str | None) -> FloatArray:
        """Return microvolts per value of each channel: by the user's unit, else by the stream's unit and factor, else
        1.
        """
        if unit is not None:
            return np.full(self.n_channels, microvolts_per(unit))
        units = [microvolts_per(stated) or 1.0 for stated in self._per_channel("unit", "units")]
        factors = [_factor(stated) for stated in self._per_channel("scaling_factor", "scale_factor")]
        return np.asarray(np.multiply(units, factors))

    def with_exact_stamps(self) -> str:
        """Return the XML, with the flag that keeps pyxdf from spreading the stamps evenly over gaps."""
        xml = element = copy.deepcopy(self.xml)
        for tag in ("desc", "synchronization", "can_drop_samples"):
            child = element.find(tag)
            element = ElementTree.SubElement(element, tag) if child is None else child
        element.text = "true"
        return '<?xml version="1.0"?>' + ElementTree.tostring(xml, "unicode")


def says_markers(kind: str) -> bool:
    """Return whether a stream's type is one that markers are sent under."""
    return any(word in kind.casefold() for word in _MARKER_TYPES)


def _factor(text: str) -> float:
    try:
        factor = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return factor if 0 < abs(factor) < np.inf else 1.0
