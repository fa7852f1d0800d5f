"""Finding a stream, and one connection to it."""

import socket
import time
from typing import Any

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.live.liblsl import lsl, now
from bci_stream.signals.channels import name_list
from bci_stream.signals.description import StreamDescription, says_markers
from bci_stream.signals.interpreter import RawChunk

SEARCH_SECONDS = 0.7
"""So many seconds are enough for every stream to answer.

A search that ended at the first match would hide duplicates.
"""
_CONNECT_SECONDS = 5.0
_MEASURE_EVERY = 1.0  # In seconds: how often the offset of the sender's clock is fetched.
_SAME_CLOCK = 0.005  # On one host, an offset of fewer seconds is noise of the measurement.
_PULL_VALUES = 2**15  # One pull takes up to so many values.


class StreamLostError(BciStreamError):
    pass


def visible_streams(seconds: float = SEARCH_SECONDS) -> list[Any]:
    return sorted(lsl().resolve_streams(seconds), key=lambda info: (info.name(), info.source_id()))


def signal_streams() -> dict[str, str]:
    """Return the streams that could be decoded: how to show each, and how to select it."""
    streams = [
        info for info in visible_streams() if info.nominal_srate() and info.type() not in ("Decisions", "Features")
    ]
    selectors = {}
    for info in streams:
        has_twin = sum(other.name() == info.name() for other in streams) > 1
        text = f"{info.name()} ({info.source_id()})" if has_twin else info.name()
        selectors[text] = info.source_id() if has_twin else info.name()
    return selectors


def answers_to(selector: str, info: Any) -> bool:
    return selector in (info.name(), info.source_id(), f"{info.name()}@{info.hostname()}")


def matching(selector: str, streams: list[Any]) -> Any | None:
    """Return the one stream that a name, a source id or NAME@HOST selects.

    A signal wins over markers that answer too.
    """
    found = [info for info in streams if answers_to(selector, info)]
    found = [info for info in found if info.nominal_srate() and not says_markers(info.type())] or found
    found = [info for info in found if info.name() == selector] or found
    if len(found) > 1:
        listed = "; ".join(f"source id {info.source_id() or '(none)'} on {info.hostname()}" for info in found)
        raise BciStreamError(
            f'{len(found)} streams answer to "{selector}": {listed}. Give a source id, or NAME@HOST, instead.'
        )
    return found[0] if found else None


def find_streams(selectors: list[str], timeout: float) -> list[Any]:
    """Wait until each selector has its stream. Returns all streams that were then visible."""
    deadline = time.monotonic() + timeout
    while True:
        streams = visible_streams()
        missing = [selector for selector in selectors if not any(answers_to(selector, info) for info in streams)]
        if not missing:
            return streams
        if time.monotonic() > deadline:
            raise BciStreamError(
                f'No LSL stream "{missing[0]}" appeared within {timeout:g} s. Streams in sight: '
                f"{name_list([info.name() for info in streams]) or 'none'}. Start the program that sends it, "
                "and check the name and the firewall."
            )


class Inlet:
    """Knows the stream's description and clock. Samples flow only after `open`."""

    def __init__(self, found: Any) -> None:
        self.name = str(found.name())
        self.uid = str(found.uid())
        self._on_this_host = found.hostname() == socket.gethostname()
        # With recovery on, liblsl would silently splice a restarted source onto the old samples.
        self._inlet = lsl().StreamInlet(found, recover=False)
        self._errors = (lsl().util.LostError, lsl().util.TimeoutError)
        self.description = StreamDescription.parse(self._call(self._inlet.info, _CONNECT_SECONDS).as_xml())
        self._offset = self._measured_at = 0.0
        self._measure_offset(_CONNECT_SECONDS)
        self._most = 32 if self.description.is_text else max(64, _PULL_VALUES // self.description.n_channels)

    def _call(self, method: Any, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except self._errors:
            raise StreamLostError(f'Stream "{self.name}" stopped answering. Is its program still running?') from None

    def _measure_offset(self, timeout: float = 0.0) -> None:
        """Ask LSL for the offset of the sender's clock.

        Only the first measurement takes time: liblsl repeats it in the background.
        """
        self._measured_at = now()
        try:
            offset = self._call(self._inlet.time_correction, timeout)
        except StreamLostError:
            if timeout:
                raise
            return
        self._offset = 0.0 if self._on_this_host and abs(offset) < _SAME_CLOCK else offset

    def open(self) -> None:
        self._call(self._inlet.open_stream, _CONNECT_SECONDS)

    def pull(self, timeout: float = 0.0) -> RawChunk | None:
        """Return all that has arrived, waiting up to `timeout` for a first sample. Strings come as bytes."""
        values, stamps = self._call(self._inlet.pull_chunk, timeout, self._most, None, 1 if timeout else None, True)
        if not len(stamps):
            return None
        arrival = now()
        parts = [(values, stamps)]
        try:
            while len(parts[-1][1]) == self._most and len(parts) < 256:
                parts.append(self._call(self._inlet.pull_chunk, 0.0, self._most, None, None, True))
        except StreamLostError:
            pass  # The next pull reports it. These samples must get out first.
        if len(parts) > 1:
            values, stamps = (np.concatenate(column) for column in zip(*parts, strict=True))
        if arrival - self._measured_at > _MEASURE_EVERY:
            self._measure_offset()
        return RawChunk(self.description, values, stamps, self._offset, arrival)

    def has_samples(self) -> bool:
        return bool(self._inlet.samples_available())

    def close(self) -> None:
        self._inlet.close_stream()
