"""Recording a live run to XDF: raw samples, markers, decisions, and our own journal."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from bci_stream.arrays import FloatArray
from bci_stream.config import Config, preset_of
from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.xdf_writer import JOURNAL, XdfWriter, own_stream_header
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Loss
from bci_stream.signals.interpreter import StreamEvents
from bci_stream.version import __version__

log = logging.getLogger(__name__)

_OFFSET_EVERY = 2.0  # In seconds: how often a clock offset is written, which XDF readers expect.
_JOURNAL = own_stream_header("bci-stream-journal", JOURNAL)
_SENT_STAMPS = own_stream_header("bci-stream-stamps", "stamps", "double64")


class Provenance(NamedTuple):
    """Says what a run was made with. Without a decoder, only the version is known."""

    model: str = ""
    """The name of its file, or "generic"."""
    preset: str = ""
    version: str = __version__

    @classmethod
    def of(cls, model: str, config: Config) -> "Provenance":
        return cls(model, preset_of(config))


class Recorder:
    """Writes a live run to a file.

    If the disk fails, this says so in `problem` and stops. The run goes on, and the file stays readable.

    `first_sample` is the run's index of the first sample in the file. All stamps are on the clock `now`.
    """

    def __init__(self, path: Path, first_sample: int, now: Callable[[], float]) -> None:
        self.path = path
        self.first_sample = first_sample
        self._now = now
        self.problem: str | None = None
        self._streams: dict[str | StreamDescription, int] = {}
        self._offset_times: dict[int, float] = {}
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

    def write(self, header: str | StreamDescription, values: ArrayLike, stamps: FloatArray | list[float]) -> None:
        """Append to the stream that has this XML header or description."""
        if self.problem or not len(stamps):
            return
        with self._guarded():
            if header not in self._streams:
                xml = header if isinstance(header, str) else header.with_exact_stamps()
                self._streams[header] = self._writer.add_stream(xml)
            stream = self._streams[header]
            time_now = self._now()
            if time_now - self._offset_times.get(stream, -1e9) > _OFFSET_EVERY:
                self._offset_times[stream] = time_now
                self._writer.write_offset(stream, time_now, 0.0)
            self._writer.write_samples(stream, values, stamps)

    def write_signal(self, signal: StreamDescription, values: ArrayLike, times: FloatArray, sent: FloatArray) -> None:
        """Append samples.

        Samples are stamped with the `times` at which they were taken. Sent stamps that differ are kept too.
        """
        self.write(signal, values, times)
        if (differs := times != sent).any():
            self.write(_SENT_STAMPS, sent[differs, None], times[differs])

    def write_events(self, new: StreamEvents) -> None:
        first = self.first_sample
        for stream, row, time in new.marker_rows:
            self.write(stream, row[None], [time])
        for event in new.events:
            if isinstance(event, Loss):
                self.note(sample=event.sample - first, missing=event.n_missing, late=event.lateness)
            else:
                self.note(sample=event.sample - first, label=event.label, duration=event.duration, late=event.lateness)
        for name, event in new.spare_events:
            self.note(sample=event.sample - first, marker=event.label, duration=event.duration, stream=name)
        for loss in new.withdrawn:
            self.note(withdrawn=loss.sample - first)

    def note(self, **entry: object) -> None:
        self.write(_JOURNAL, [[json.dumps(entry).encode()]], [self._now()])

    def close(self) -> None:
        with suppress(OSError) if self.problem else self._guarded():
            self._writer.close()
