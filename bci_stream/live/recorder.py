"""Recording a live run to XDF: raw samples, markers, clock offsets, decisions, and our own journal."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numpy.typing import ArrayLike

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.live.liblsl import now
from bci_stream.recordings.formats.xdf_writer import JOURNAL, XdfWriter, text_stream_header
from bci_stream.signals.events import Event

log = logging.getLogger(__name__)

_OFFSET_EVERY = 2.0


class Recorder:
    """If the disk fails, this says so in `problem` and stops. The run goes on, and the file stays readable.

    `first_sample` is the run's index of the first sample in the file.
    """

    def __init__(self, path: Path, first_sample: int) -> None:
        self.path, self.first_sample = path, first_sample
        self.problem: str | None = None
        self._streams: dict[str, int] = {}
        self._offset_times: dict[int, float] = {}
        self._journal = text_stream_header("bci-stream-journal", JOURNAL)
        try:
            self._writer = XdfWriter(path)
        except OSError as error:
            raise BciStreamError(f"Cannot record to {path}: {error.strerror}.") from None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.problem = f"Recording to {self.path} stopped: {error.strerror}. What was written is kept."
            log.error(self.problem)

    def write(self, header: str, values: ArrayLike, stamps: FloatArray | list[float], offset: float = 0.0) -> None:
        """Append to the stream that has this XML header. `offset` takes its stamps to the local clock."""
        if self.problem or not len(stamps):
            return
        with self._guarded():
            if header not in self._streams:
                self._streams[header] = self._writer.add_stream(header)
            stream = self._streams[header]
            if now() - self._offset_times.get(stream, -1e9) > _OFFSET_EVERY:
                self._offset_times[stream] = now()
                self._writer.write_offset(stream, now() - offset, offset)
            self._writer.write_samples(stream, values, stamps)

    def note(self, **entry: object) -> None:
        self.write(self._journal, [[json.dumps(entry).encode()]], [now()])

    def note_event(self, event: Event) -> None:
        self.note(sample=event.sample - self.first_sample, label=event.label, duration=event.duration)

    def close(self) -> None:
        with suppress(OSError) if self.problem else self._guarded():
            self._writer.close()
