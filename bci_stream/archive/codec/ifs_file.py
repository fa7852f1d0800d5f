"""The .ifs file. docs/archive.md gives its layout."""

import json
import logging
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from joblib import effective_n_jobs
from pydantic import Field, TypeAdapter

from bci_stream.archive.codec.frames import HEADER_BITS, CodedFrame, FrameEncoder, choose_splits, padded_length
from bci_stream.archive.codec.maps import FRAME, MAP_BITS, MAX_SIZE, MIN_SIZE
from bci_stream.archive.codec.search import exhaustive_search, genetic_search
from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.files import replacing
from bci_stream.limits import MAX_LOADED_BYTES, check_layout, check_size, check_version
from bci_stream.recordings.failures import reading
from bci_stream.recordings.recording import Recording
from bci_stream.signals.events import Event
from bci_stream.signals.filling import without_gaps

log = logging.getLogger(__name__)

MAGIC = b"\x89IFS"
VERSION = 1
DEFAULT_SIZES = (64, 32, 16, 8)
DEFAULT_BITS = 1.35
SEARCHES = {"exhaustive": exhaustive_search, "genetic": genetic_search}
_BLOCK_FRAMES = 1024
_MAX_HEADER_BYTES = 2**28
_Index = Annotated[int, Field(ge=0, lt=2**62)]
_Events = list[tuple[_Index, str, float]]
_Gaps = list[tuple[_Index, _Index, _Index]]
_HEADER = TypeAdapter(tuple[float, _Index, list[str], str, list[int], _Events, list[_Index], _Gaps])


def _check_sizes(sizes: Sequence[int]) -> None:
    allowed = [MAX_SIZE >> halvings for halvings in range(MAX_SIZE.bit_length()) if MAX_SIZE >> halvings >= MIN_SIZE]
    if not sizes or not set(sizes) <= set(allowed) or any(first != 2 * second for first, second in pairwise(sizes)):
        raise BciStreamError(f"Segment sizes must be among {allowed}, each half of the one before, such as 32,16.")


def _blocks(n_samples: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """Stretches of whole frames. Each is coded channel by channel, and padded to a byte."""
    length = FRAME * max(1, _BLOCK_FRAMES // n_channels)
    return ((start, min(start + length, n_samples)) for start in range(0, n_samples, length))


def _gaps(recording: Recording) -> list[list[int]]:
    """[channel, first, end] of each run of samples that are not finite."""
    runs = []
    for start, stop in _blocks(recording.n_samples, len(recording.ch_names)):
        missing = ~np.isfinite(recording.read(start, stop).T)
        channels, edges = np.nonzero(np.diff(missing, axis=1, prepend=False, append=False))
        runs += np.column_stack([channels[::2], start + edges[::2], start + edges[1::2]]).tolist()
    return runs


def compress(
    recording: Recording,
    path: Path,
    sizes: Sequence[int] = DEFAULT_SIZES,
    bits_per_sample: float = DEFAULT_BITS,
    search: str = "exhaustive",
    n_jobs: int = -1,
    on_block: Callable[[FloatArray, FloatArray], None] = lambda original, decoded: None,
) -> None:
    """With several `sizes`, segments are halved where that helps most, until the file has `bits_per_sample`."""
    _check_sizes(sizes)
    n_samples = recording.n_samples
    n_channels = len(recording.ch_names)
    events = [[event.sample, event.label, event.duration] for event in recording.events]
    facts = [
        recording.sfreq,
        n_samples,
        recording.ch_names,
        "uV",
        list(sizes),
        events,
        recording.breaks,
        _gaps(recording),
    ]
    written = MAGIC + bytes([VERSION]) + zlib.compress(json.dumps(facts, separators=(",", ":")).encode(), 9, wbits=-15)
    bits_left = bits_per_sample * n_samples * n_channels - 8 * (len(written) + 4)
    with (
        replacing(path) as temporary,
        temporary.open("wb") as file,
        ThreadPoolExecutor(effective_n_jobs(n_jobs or 1)) as pool,
    ):
        file.write(written)
        checksum = zlib.crc32(written)
        for start, stop in _blocks(n_samples, n_channels):
            original = recording.read(start, stop)
            budget = bits_left * (stop - start) / (n_samples - start)
            frames = _encode_block(original, sizes, budget - 7, search, pool)
            written = np.packbits(np.concatenate([frame.bits(sizes) for frame in frames])).tobytes()
            file.write(written)
            checksum = zlib.crc32(written, checksum)
            bits_left = bits_left - 8 * len(written)
            on_block(original, _assemble(list(pool.map(CodedFrame.decode, frames)), *original.shape))
        file.write(struct.pack("<I", checksum))
    if bits_left < 0 and len(sizes) > 1:
        log.warning(f"The header and the largest segments alone take more than {bits_per_sample:g} bits a sample.")


def _encode_block(
    samples: FloatArray, sizes: Sequence[int], budget: float, search: str, pool: ThreadPoolExecutor
) -> list[CodedFrame]:
    channels = [without_gaps(channel) for channel in samples.T]
    pieces = [
        (channel[at : at + FRAME], variance)
        for channel in channels
        for variance in [channel.var()]
        for at in range(0, len(channel), FRAME)
    ]
    encoders = list(
        pool.map(partial(FrameEncoder, sizes=sizes, search=SEARCHES[search]), (piece for piece, _ in pieces))
    )
    # Errors count relative to their channel's variance, so that quiet channels are kept as well as loud ones.
    errors = [
        np.concatenate(
            [
                encoder.errors[level] / (variance or np.inf)
                for encoder, (_, variance) in zip(encoders, pieces, strict=True)
            ]
        )
        for level in range(len(sizes))
    ]
    splits = choose_splits(errors, budget - HEADER_BITS * len(encoders))
    bounds = np.cumsum([0, *(len(encoder.errors[0]) for encoder in encoders)]).tolist()
    own = (
        [split[first << level : end << level] for level, split in enumerate(splits)] for first, end in pairwise(bounds)
    )
    return list(pool.map(FrameEncoder.code, encoders, own))


def _assemble(frames: list[FloatArray], n_samples: int, n_channels: int) -> FloatArray:
    return np.concatenate(frames).reshape(n_channels, -1)[:, :n_samples].T


def decompress(path: Path) -> Recording:
    with reading(path):
        check_size(path.stat().st_size, MAX_LOADED_BYTES // 32, "It")
        raw = path.read_bytes()
        if not raw.startswith(MAGIC):
            raise BciStreamError("It is not an .ifs file. `bci-stream compress` writes those.")
        check_version(raw[len(MAGIC)], VERSION, ".ifs")
        if struct.pack("<I", zlib.crc32(raw[:-4])) != raw[-4:]:
            raise BciStreamError("It is damaged or cut short: its checksum does not match.")
        inflater = zlib.decompressobj(wbits=-15)
        header = inflater.decompress(raw[len(MAGIC) + 1 : -4], _MAX_HEADER_BYTES)
        try:
            sfreq, n_samples, ch_names, _unit, sizes, events, breaks, gaps = _HEADER.validate_python(json.loads(header))
        except ValueError:
            raise BciStreamError("It is damaged: its header cannot be read.") from None
        check_layout(sfreq, len(ch_names))
        _check_sizes(sizes)
        bits = np.unpackbits(np.frombuffer(inflater.unused_data, np.uint8))
        if not 0 < n_samples * len(ch_names) <= len(bits) // MAP_BITS * sizes[0]:
            raise BciStreamError("It is damaged: it is too short for the length that it states.")
        check_size(4 * n_samples * len(ch_names), MAX_LOADED_BYTES, "Decoded, it")

        samples = np.empty((n_samples, len(ch_names)), np.float32)
        at = 0
        for start, stop in _blocks(*samples.shape):
            decoded = []
            for length in [min(FRAME, stop - first) for first in range(start, stop, FRAME)] * len(ch_names):
                frame, at = CodedFrame.read(bits, at, padded_length(length, sizes[0]), sizes)
                decoded.append(frame.decode())
            samples[start:stop] = _assemble(decoded, stop - start, len(ch_names))
            at = at + -at % 8
        for channel, first, end in gaps:
            samples[first:end, channel] = np.nan
        return Recording(samples, sfreq, ch_names, [Event(*event) for event in events], breaks, name=str(path))
