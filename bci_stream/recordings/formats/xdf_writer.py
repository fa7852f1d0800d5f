"""Writing XDF as the samples come. Every chunk goes straight to the operating system, so a crash loses none."""

import os
import struct
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.overwriting import RECORDING, check_outputs

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
JOURNAL, JOURNAL_VERSION = "journal", 3
"""The stream in which a live run notes, as JSON, the sample on which it placed each marker and break."""

BOUNDARY_ID = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SYNC_EVERY = 5.0


def own_stream_header(name: str, output: str, channel_format: str = "string") -> str:
    """The header of a stream of one channel that exists in the file only."""
    return (
        f'<?xml version="1.0"?><info><name>{escape(name)}</name><type>Log</type><channel_count>1</channel_count>'
        f"<nominal_srate>0</nominal_srate><channel_format>{channel_format}</channel_format>"
        f"<desc><bci_stream><output>{output}</output><version>{JOURNAL_VERSION}</version></bci_stream></desc></info>"
    )


def _integer(value: int) -> bytes:
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


@dataclass
class _Totals:
    ends: list[float] = field(default_factory=list)
    n_samples: int = 0


class XdfWriter:
    """A write that fails raises OSError, after cutting the file back to its last whole chunk."""

    def __init__(self, path: Path) -> None:
        check_outputs([(path, RECORDING)])
        self._file = path.open("xb", buffering=0)
        self._streams: list[_Totals] = []
        self._size, self._synced = 0, time.monotonic()
        self._syncer = ThreadPoolExecutor(1)
        self._syncing = self._syncer.submit(lambda: None)
        self._write(MAGIC)
        began = f"<datetime>{time.strftime('%Y-%m-%dT%H:%M:%S%z')}</datetime>"
        self._chunk(FILE_HEADER, f'<?xml version="1.0"?><info><version>1.0</version>{began}</info>'.encode())

    def add_stream(self, header: str) -> int:
        self._streams.append(_Totals())
        self._chunk(STREAM_HEADER, header.encode(), len(self._streams))
        return len(self._streams)

    def write_samples(self, stream: int, values: ArrayLike, stamps: ArrayLike) -> None:
        """`values` is (n_samples, n_channels): an array in the type that the header states, or rows of bytes."""
        times = np.asarray(stamps, float).tolist()
        if isinstance(values, np.ndarray) and values.dtype != object:
            layout = [("flag", "u1"), ("stamp", "<f8"), ("values", values.dtype.newbyteorder("<"), values.shape[1:])]
            rows = np.empty(len(values), layout)
            rows["flag"], rows["stamp"], rows["values"] = 8, times, values
            content = rows.tobytes()
        else:
            content = b"".join(
                struct.pack("<Bd", 8, stamp) + b"".join(_integer(len(text)) + text for text in row)
                for row, stamp in zip(np.asarray(values, object), times, strict=True)
            )
        self._samples(stream, content, times)

    def write_offset(self, stream: int, collected: float, offset: float) -> None:
        """Adding `offset` to the stream's stamps gives the recorder's clock, at stream time `collected`."""
        self._chunk(CLOCK_OFFSET, struct.pack("<dd", collected, offset), stream)

    def close(self) -> None:
        with self._file, self._syncer:
            for stream, totals in enumerate(self._streams, 1):
                first, last = totals.ends or (0.0, 0.0)
                footer = (
                    f'<?xml version="1.0"?><info><first_timestamp>{first}</first_timestamp><last_timestamp>'
                    f"{last}</last_timestamp><sample_count>{totals.n_samples}</sample_count></info>"
                )
                self._chunk(STREAM_FOOTER, footer.encode(), stream)
            os.fsync(self._file.fileno())

    def _samples(self, stream: int, rows: bytes, stamps: Sequence[float]) -> None:
        if not len(stamps):
            return
        self._chunk(SAMPLES, _integer(len(stamps)) + rows, stream)
        totals = self._streams[stream - 1]
        totals.ends = [(totals.ends or stamps)[0], stamps[-1]]
        totals.n_samples += len(stamps)
        if time.monotonic() - self._synced > _SYNC_EVERY and self._syncing.done():
            self._syncing.result()
            self._chunk(BOUNDARY, BOUNDARY_ID)
            # Syncing guards against power loss. It can take long, so the live loop must not wait for it.
            self._syncing = self._syncer.submit(os.fsync, self._file.fileno())
            self._synced = time.monotonic()

    def _chunk(self, tag: int, content: bytes, stream: int | None = None) -> None:
        content = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
        self._write(_integer(len(content)) + content)

    def _write(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self._size)
            self._file.seek(self._size)
            raise
        self._size += len(data)
