"""The devices whose files we know, as data. To add one, add a row to `DEVICES`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.times import as_date
from bci_stream.signals.channels import electrode_of
from bci_stream.signals.roles import counts_up, is_eeg

SD_CARD = "OpenBCI SD card"


class Device(NamedTuple):
    """Patterns ignore letter case. A device fits a file if its `sign` or `montage` does, or else its `layout`."""

    name: str
    rates: tuple[float, ...] = ()
    """The rates that it can have, in Hz."""
    sign: str = ""
    """Found in the file's extension, preamble or header, which are joined by line ends; names by commas."""
    montage: str = ""
    """Its electrodes."""
    eeg: str = ""
    """The whole name of an EEG column. By default, an electrode's."""
    layout: str = ""
    """For files without a header. It covers a letter per column: T for Unix time, c for a counter, n for other
    numbers, and a dash for text or nothing. Its groups are `eeg`, and perhaps `time` and `marker`."""
    names: str = ""
    """Finds the names of the columns, or of the EEG, in the preamble."""
    markers: str = ""
    """The whole name of a column of markers that would not be taken for one."""
    chatter: str = ""
    """The start of markers that are the device's own, and no events."""
    microvolts: float = 1.0
    """Per stored number."""
    prefix: str = "EEG "
    """Comes before the number of an EEG column that has no name."""


def _brainflow(boards: str, rates: tuple[float, ...], n_eeg: int, n_others: int, n_before: int = 1) -> Device:
    """Its time comes last but for the markers, which older versions lack."""
    layout = rf".{{{n_before}}}(?P<eeg>.{{{n_eeg}}}).{{{n_others}}}(?P<time>T)(?P<marker>.)?"
    return Device(f"BrainFlow ({boards})", rates, layout=layout, prefix="ch")


DEVICES = (
    Device(
        "Emotiv",
        (128, 256),
        sign=r"units:emotiv|headset type:|eeg\.counter|raw_?cq",
        montage="AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
        names=r"labels:([^,\n]+)",
    ),
    Device("Emotiv Insight", (128,), montage="AF3 T7 Pz T8 AF4"),
    Device("Mind Monitor", (256, 220), sign=r"raw_tp9", markers="elements", chatter="/muse/"),
    Device("Muse", (256, 220), sign=r"right aux", montage="TP9 AF7 AF8 TP10"),
    Device("Neurosity", (256, 250), montage="CP3 C3 F5 PO3 PO4 F6 C4 CP4"),
    Device("Unicorn", (250,), sign=r"eeg ?8,.*(validation indicator|,valid\b)", eeg=r"eeg ?\d"),
    Device("OpenBCI GUI", (250, 125, 200, 1000, 1600), sign=r"exg channel \d", eeg=r"exg channel \d+"),
    # A Cyton at its usual gain of 24: 4.5 V over 24 bits.
    Device(SD_CARD, (250,), sign=SD_CARD, layout=r"(?P<eeg>.+)", microvolts=4.5e6 / 24 / (2**23 - 1), prefix="ch"),
    Device("OpenBCI GUI", sign=r"openbci", layout=r".(?P<eeg>[nc]{16}|[nc]{8}|[nc]{4}).*", prefix="ch"),
    Device(
        "Neuroelectrics",
        (500,),
        sign=r"^\.easy$",
        layout=r"(?P<eeg>.{32}|.{20}|.{8})(...)?.?(?P<marker>.)(?P<time>T)",
        names=r"^\s*channel \d+: *(\S+)",
        microvolts=1e-3,
    ),
    Device("Neurosity", (256, 250), layout=r"c(?P<eeg>n{8})(?P<marker>[-n])(?P<time>T)"),
    Device("Unicorn", (250,), layout=r"(?P<eeg>n{8})n{7}cn(n?(?P<marker>n))?"),
    _brainflow("Cyton", (250, 1000), 8, 13),
    _brainflow("Cyton with Daisy, or the synthetic board", (125, 250, 1000), 16, 13),
    _brainflow("Ganglion", (200,), 4, 8),
    _brainflow("Unicorn", (250,), 8, 9, n_before=0),
    _brainflow("Muse 2 or S", (256, 250), 4, 1),
    _brainflow("Muse 2016", (256, 250), 4, 0),
    _brainflow("Crown or Notion", (256, 250), 8, 1),
    _brainflow("FreeEEG32", (512,), 32, 0),
)
UNKNOWN_DEVICE = Device("")


def is_unix_time(value: float) -> bool:
    """In seconds or thousandths of them, down to nanoseconds."""
    return any(as_date(value / 1000**power) for power in range(4))


def letters(sheet: Sheet) -> str:
    """See `Device.layout`."""
    rows = sheet.excerpt
    counters = counts_up(rows) if len(rows) > 1 else np.zeros(sheet.width, bool)
    lowest, highest, numeric = np.fmin.reduce(rows), np.fmax.reduce(rows), set(sheet.numeric)
    return "".join(
        "-" if at not in numeric else "T" if is_unix_time(lowest[at]) and is_unix_time(highest[at]) else "nc"[int(up)]
        for at, up in enumerate(counters)
    )


def match_layout(device: Device, sheet: Sheet) -> re.Match[str] | None:
    """A delimiter at the end of each line adds no column."""
    return re.fullmatch(device.layout + "-*", letters(sheet)) if device.layout and not sheet.header else None


def find_device(sheet: Sheet) -> Device:
    text = "\n".join([Path(sheet.name).suffix, sheet.preamble, ",".join(sheet.header)])
    electrodes = {electrode_of(name) for name in sheet.header if is_eeg(name)} - {None}
    for device in DEVICES:
        has_sign = bool(device.sign and re.search(device.sign, text, re.IGNORECASE | re.MULTILINE))
        if device.layout:
            if (has_sign or not device.sign) and match_layout(device, sheet):
                return device
        elif has_sign or (electrodes and electrodes == set(device.montage.casefold().split())):
            return device
    return UNKNOWN_DEVICE
