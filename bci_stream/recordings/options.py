"""What a user can tell the readers about a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.signals.channels import channel_key, name_list
from bci_stream.signals.roles import AUX
from bci_stream.signals.units import microvolts_per


@dataclass(frozen=True)
class ReadOptions:
    """`read_recording` describes each."""

    labels: str | Path | None = None
    events: Mapping[str, str] | None = None
    sfreq: float | None = None
    channels: Sequence[str] | None = None
    unit: str | None = None
    cue_time: float | None = None
    xdf_stream: str | None = None
    label_column: str | None = None
    keep: Sequence[str] | None = None
    axes: Sequence[str] | None = None
    verbatim: bool = False
    """Keep channel names and event labels as the file spells them."""
    numbered: dict[str, str] = field(default_factory=dict, compare=False)
    """Readers note here which class they have taken a stored number for."""

    def __post_init__(self) -> None:
        if self.unit is not None and microvolts_per(self.unit) is None:
            raise BciStreamError(f"--unit takes V, mV, uV, nV or the microvolts per count, not {self.unit!r}.")
        for name, value in (("sfreq", self.sfreq), ("cue-time", self.cue_time)):
            if value is not None and not math.isfinite(value):
                raise BciStreamError(f"--{name} must be a number, not {value}.")
        if self.sfreq is not None:
            check_layout(self.sfreq, 1)

    def label_among(self, names: Sequence[str]) -> int | None:
        """The position of `label_column`, which is a name or a number from 1; None if the user gave none."""
        if (wanted := self.label_column) is None:
            return None
        keys = [channel_key(name.removeprefix(AUX)) for name in names]
        if channel_key(wanted) in keys:
            return keys.index(channel_key(wanted))
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise BciStreamError(f"--label-column names {wanted}, but it has only {name_list(names, 40)}.")

    def rate(self, stated: float | None = None) -> float:
        """The rate that the file states, else the user's. Never a guess."""
        if stated is not None:
            return float(stated)
        if self.sfreq is None:
            raise BciStreamError("It does not state its sampling rate. Give the rate in Hz with --sfreq.")
        return self.sfreq

    def scale(self, stated: str = "uV") -> float:
        """Microvolts per stored number: by the user's unit, else the file's, else 1."""
        return microvolts_per(self.unit or stated) or 1.0
