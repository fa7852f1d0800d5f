"""What annotations and markers mean, the same for files and streams."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from bci_stream.errors import BciStreamError
from bci_stream.signals.names import name_key

CLASSES = ("left", "right", "feet", "tongue")
"""The classes that data sets number, in their order."""
UNKNOWN = "unknown"
"""An event with this label opens a trial of no known class."""
REJECTED = "rejected"
"""An event with this label keeps the next trial out of training and scoring."""
ABORTED = "bci-stream/abort"
"""An event with this label ends the running trial, and keeps it out of training and scoring."""
FILLERS = ("0", "-1")
"""Where one of these is a label, the others do not count through CLASSES from 1."""
REST = "rest"
RESTING = (REST, "idle")
"""Classes of these names are never commands, and their trials count as rest."""
KNOWN_NAMES = (*CLASSES, "fists", *RESTING, UNKNOWN)
"""These names have a meaning of their own, and are therefore always spelled like this."""
GRAZ_CUES = frozenset({"769", "770", "771", "772", "783"})
BREAK = "bci-stream/break"
"""An event with this label stands on the first sample after a gap."""

_SPELLINGS = {
    "left": ("769", "left_hand", "left hand", "lefthand", "left-hand", "ovtk_gdf_left"),
    "right": ("770", "right_hand", "right hand", "righthand", "right-hand", "ovtk_gdf_right"),
    "feet": ("771", "foot", "both feet", "both_feet", "ovtk_gdf_foot"),
    "tongue": ("772", "ovtk_gdf_tongue"),
    UNKNOWN: ("783",),
    REJECTED: ("1023",),
    REST: (),
    BREAK: ("32766", "-99", "boundary", "bad boundary", "edge boundary", "new segment/", "bad_acq_skip"),
}
_MEANINGS = {spelling: label for label, others in _SPELLINGS.items() for spelling in (label, *others)}
_PHYSIONET = {"t0": REST, "t1": "left", "t2": "right"}
# The steps of the Graz protocol, as OpenViBE and the competitions code them, and as `calibrate` does.
_PROTOCOL = re.compile(r"768|78[1256]|800|898|1010|276|277|3276[89]|3277[0-8]|3328[12]|ovtk_.*|bci-stream/.*")
_DECIMAL = re.compile(r"[+-]?\d{1,15}\.\d*(e[+-]?\d\d?)?", re.IGNORECASE)
_BRAINVISION = re.compile(r"^((stimulus|comment)/)?(s ?(?=\d+$))?")
IDLE_HIGH = 0xC000
"""From here on, a 16-bit code's high byte comes from unused inputs that rest high, as on a BioSemi."""


def marker_text(value: object) -> str:
    """Return a marker's value as text, with 2, 2.0 and "2.000000" all as "2"."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = unicodedata.normalize("NFC", text.strip())
    return str(int(float(text))) if _DECIMAL.fullmatch(text) and float(text).is_integer() else text


def _key(text: object) -> str:
    """Return what the spellings of one marker share: `Stimulus/S  1`, `S1`, `1.0` and `65281` are all 1."""
    key = _BRAINVISION.sub("", " ".join(name_key(marker_text(text)).split()))
    return str(int(key) & 0xFF) if len(key) == 5 and key.isdecimal() and IDLE_HIGH <= int(key) < 2**16 else key


class Vocabulary:
    """Gives a marker its label: by the user's mapping, else by the known codes, else its own text.

    `among` are other markers or classes of the same experiment. Where they go on to T3, or the markers `are_lasting`,
    T0 to T2 count something, and are not PhysioNet's codes.
    """

    def __init__(
        self, mapping: Mapping[str, str] | None = None, among: Iterable[str] = (), are_lasting: bool = False
    ) -> None:
        given = {_key(raw): _MEANINGS.get(_key(label), label) for raw, label in (mapping or {}).items()}
        self._given = given
        is_series = are_lasting or "t3" in map(_key, set(among))
        self._meanings = _MEANINGS | ({} if is_series else _PHYSIONET) | given
        self.classes = class_order(set(given.values()) - {UNKNOWN, REJECTED, REST, BREAK})
        if REST in given.values():
            self.classes += (REST,)  # Asked for by name, rest is a class like any other.

    def label(self, text: object) -> str:
        return self._meanings.get(_key(text), marker_text(text))

    def is_mapped(self, text: object) -> bool:
        """Return whether the user has given this marker a meaning."""
        return _key(text) in self._given

    def is_cue(self, text: object) -> bool:
        return self.label(text) in (*CLASSES, *self.classes, UNKNOWN)


def is_graz_cue(marker: str) -> bool:
    """Return whether a marker is the Graz protocol's code for an arrow, as a number or by OpenViBE's name."""
    key = _key(marker)
    return key in GRAZ_CUES or (key.startswith("ovtk_") and key in _MEANINGS)


def is_routine(label: str) -> bool:
    """Return whether a label that is no cue is still one that we know, so that nobody need be told about it."""
    return label in (REST, REJECTED) or _PROTOCOL.fullmatch(label.casefold()) is not None


def marks_bad(label: str) -> bool:
    """Return whether an annotation marks its span as bad. MNE's convention is that its text begins with that word."""
    return label.casefold().startswith("bad")


def is_resting(label: str) -> bool:
    """Return whether a class is rest, which is never a command."""
    return name_key(label) in RESTING


def are_imagery(labels: Iterable[str]) -> bool:
    """Return whether any of these classes is a movement, so that advice on motor imagery applies."""
    return any(label in (*CLASSES, "fists") for label in labels)


def class_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort classes as left, right, feet, tongue, and then any others by name."""
    present = set(labels)
    return (*(label for label in CLASSES if label in present), *sorted(present - set(CLASSES)))


def parse_mapping(entries: Iterable[str]) -> dict[str, str]:
    """Parse `MARKER=CLASS,MARKER=CLASS`. A marker may hold commas; a class may not."""
    mapping: dict[str, str] = {}
    for entry in entries:
        pairs = re.findall(r"(.+?)=([^,=]+)(?:,|$)", entry)
        if not pairs or ",".join(map("=".join, pairs)) != entry.rstrip(","):
            raise BciStreamError(f"--events takes MARKER=CLASS pairs such as 1=left,2=right, not {entry!r}.")
        mapping |= {raw.strip(): label.strip() for raw, label in pairs}
    return mapping
