"""A first pass over an XDF file, which finds its streams and the chunks that are sound.

pyxdf sizes arrays by the counts in the file, so those are checked against the chunks' lengths before it sees them.
"""

import logging
import mmap
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from xml.etree.ElementTree import ParseError

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.formats.xdf_writer import BOUNDARY_ID, CLOCK_OFFSET, MAGIC, SAMPLES, STREAM_HEADER
from bci_stream.signals.description import StreamDescription

log = logging.getLogger(__name__)

_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}


@dataclass
class Survey:
    descriptions: dict[int, StreamDescription] = field(default_factory=dict)
    n_values: dict[int, int] = field(default_factory=dict)
    sound: list[tuple[int, int]] = field(default_factory=list)
    """The stretches of bytes that hold whole chunks."""

    def source(self, path: Path) -> Path | BytesIO:
        """For pyxdf."""
        if self.sound == [(0, path.stat().st_size)]:
            return path
        joined = BytesIO()
        with path.open("rb") as file:
            for start, end in self.sound:
                file.seek(start)
                joined.write(file.read(end - start))
        joined.seek(0)
        return joined


class _DamageError(Exception):
    pass


def survey(path: Path) -> Survey:
    """After damage it goes on at the next boundary chunk, which is there for that purpose."""
    found, size, first_damage = Survey(), path.stat().st_size, ""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[: len(MAGIC)] != MAGIC:
            raise BciStreamError("It does not begin like an .xdf file. Is its extension right?")
        check_size(size, MAX_LOADED_BYTES, "It")
        start, at = 0, len(MAGIC)
        while at < size:
            try:
                at = _take_chunk(data, at, found)
            except _DamageError as damage:
                found.sound.append((start, at))
                first_damage, boundary = first_damage or str(damage), data.find(BOUNDARY_ID, at)
                start = at = size if boundary < 0 else boundary + len(BOUNDARY_ID)
        if start < at:
            found.sound.append((start, at))
    if n_lost := size - sum(end - start for start, end in found.sound):
        if not any(found.n_values.values()):
            raise BciStreamError(f"It is cut short or damaged before its first sample: {first_damage}.")
        if len(found.sound) == 1:
            log.warning(f"{path.name} is cut short or damaged: its last {n_lost} bytes are left out.")
        else:
            log.warning(f"{path.name} is damaged: {n_lost} bytes within it are left out, and what follows is read.")
    return found


def _take_chunk(data: mmap.mmap, at: int, found: Survey) -> int:
    """Returns where the next one begins."""
    length, start = _varying_integer(data, at)
    if not 2 <= length <= len(data) - start:
        raise _DamageError("a chunk reaches past the end")
    tag, key = (int.from_bytes(data[start + first : start + end], "little") for first, end in ((0, 2), (2, 6)))
    if tag == STREAM_HEADER:
        try:
            found.descriptions[key] = StreamDescription.parse(data[start + 6 : start + length].decode(errors="replace"))
        except ParseError:
            raise _DamageError("a stream's header is no XML") from None
        found.n_values[key] = 0
    elif tag in (SAMPLES, CLOCK_OFFSET) and key not in found.descriptions:
        raise _DamageError("a chunk belongs to no stream")
    elif tag == SAMPLES:
        stream, (count, first) = found.descriptions[key], _varying_integer(data, start + 6)
        # Each sample has a flag and perhaps a stamp of 8 bytes. Text has at least its length.
        least = count * (1 + stream.n_channels * _VALUE_BYTES.get(stream.text("channel_format"), 2))
        if not least <= start + length - first <= (length if stream.is_text else least + 8 * count):
            raise _DamageError(f"a chunk of {length} bytes claims {count} samples")
        found.n_values[key] += count * stream.n_channels
    return start + length


def _varying_integer(data: mmap.mmap, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    if at >= len(data) or data[at] not in (1, 4, 8):
        raise _DamageError("a chunk has no length")
    return int.from_bytes(data[at + 1 : at + 1 + data[at]], "little"), at + 1 + data[at]
