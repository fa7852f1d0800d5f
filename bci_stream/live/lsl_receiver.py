"""Receiving a signal over LSL, with its marker streams, which may come and go while the signal flows.

Each marker stream is read by a thread of its own. liblsl drops what it holds when a sender exits, so a marker must be
taken at once.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from bci_stream.errors import BciStreamError
from bci_stream.live.inlet import Inlet, StreamLostError, answers_to, find_streams, matching, visible_streams
from bci_stream.live.liblsl import lsl, now
from bci_stream.live.outlets import SOURCE_ID_PREFIX, own_uids
from bci_stream.signals.channels import name_list
from bci_stream.signals.description import StreamDescription, says_markers
from bci_stream.signals.interpreter import RawChunk

log = logging.getLogger(__name__)

_OWN_SUFFIXES = ("-markers", "-annotations", "-cues")
_PAUSE = 0.1  # In seconds: how long one look for markers waits.
_RETRY_AFTER = 2.0  # A marker stream that was lost is tried again after so many seconds.
_SETTLING = 1.2  # In seconds: two of liblsl's rounds of searching, with some to spare.
_MOST_MENTIONED = 8
_MOST_CHUNKS = 100_000


def _owner(name: str) -> str | None:
    """Return the signal that a marker stream of this name would go with."""
    return next((name.removesuffix(suffix) for suffix in _OWN_SUFFIXES if name.endswith(suffix)), None)


def _holds_foreign_markers(info: Any) -> bool:
    """Return whether a stream holds another program's markers.

    Our own streams of commands are of the type Markers too.
    """
    return says_markers(info.type()) and not info.source_id().startswith(SOURCE_ID_PREFIX)


class MarkerInlets:
    """Attaches the selected streams, and those that go with `signal` by name or source id.

    Any other marker stream may be another person's, so it is only mentioned.
    """

    def __init__(self, selectors: Sequence[str], signal: Any = None) -> None:
        self._selectors = selectors
        self._name: str | None = signal.name() if signal else None
        self._source_id: str | None = signal.source_id() if signal else None
        self._attached: dict[str, str] = {}
        self._strangers: list[str] = []
        self._mentioned: set[str] = set()
        self._threads: dict[str, threading.Thread] = {}
        self._left_at: dict[str, float] = {}
        self._raw_chunks: deque[RawChunk] = deque(maxlen=_MOST_CHUNKS)
        self._closed = threading.Event()
        self._search = threading.Thread(target=self._keep_searching, name="marker search", daemon=True)

    @property
    def in_sight(self) -> dict[str, bool]:
        """Whether each marker stream is attached, by name. Those of other signals are not listed."""
        return dict.fromkeys(self._strangers, False) | dict.fromkeys(list(self._attached.values()), True)

    def open(self, streams: list[Any]) -> None:
        """Connect to the streams of cues among these, and go on looking in the background."""
        for info in filter(self._is_wanted, streams):
            try:
                self._start(info, self._connect(info))
            except StreamLostError:
                continue  # If it comes back, the search finds it.
        self._search.start()

    def giving_cues(self, streams: list[Any]) -> list[str]:
        return [info.name() for info in streams if self._is_wanted(info)]

    def take(self) -> list[RawChunk]:
        return [self._raw_chunks.popleft() for _ in range(len(self._raw_chunks))] if self._raw_chunks else []

    def close(self) -> None:
        self._closed.set()
        if self._search.is_alive():
            self._search.join()
        for uid, thread in self._threads.items():
            if uid in self._attached:  # One that is still connecting has nothing to lose.
                thread.join()

    def _is_wanted(self, info: Any) -> bool:
        is_the_signal = info.name() == self._name and not says_markers(info.type())
        if any(answers_to(selector, info) for selector in self._selectors) and not is_the_signal:
            return True
        if self._name is None:
            return False
        is_same_device = bool(self._source_id) and info.source_id() == self._source_id
        return _owner(info.name()) == self._name or (is_same_device and _holds_foreign_markers(info))

    def _keep_searching(self) -> None:
        resolver = lsl().ContinuousResolver(forget_after=2.0)
        first_heard: dict[str, float] = {}
        while not self._closed.wait(_PAUSE):
            self._threads = {uid: thread for uid, thread in self._threads.items() if thread.is_alive()}
            streams = resolver.results()
            for info in filter(self._is_wanted, streams):
                uid = info.uid()
                if uid not in self._threads and time.monotonic() >= self._left_at.get(uid, 0) + _RETRY_AFTER:
                    self._start(info, None)
            # The search hears streams one by one, so it may know of markers a moment before it knows of their signal.
            first_heard = {info.name(): first_heard.get(info.name(), time.monotonic()) for info in streams}
            settled = {name for name, heard in first_heard.items() if time.monotonic() - heard > _SETTLING}
            others = (info for info in streams if _holds_foreign_markers(info) and not self._is_wanted(info))
            if self._name is not None:
                self._mention({info.name() for info in others if _owner(info.name()) not in first_heard} & settled)

    def _mention(self, strangers: set[str]) -> None:
        self._strangers = sorted(strangers)
        for name in sorted(strangers - self._mentioned)[: _MOST_MENTIONED - len(self._mentioned)]:
            self._mentioned.add(name)
            log.warning(
                f'The marker stream "{name}" is in sight, but gives no cues and is not recorded. '
                "If it is yours, name it with --markers."
            )

    def _connect(self, info: Any) -> Inlet:
        inlet = Inlet(info)
        if not inlet.description.is_markers:
            raise BciStreamError(f'Stream "{inlet.name}" holds a signal, not markers. Check --markers.')
        inlet.open()
        if self._name is not None:
            log.info(f'Taking cues from "{inlet.name}".')
        self._attached[inlet.uid] = inlet.name
        return inlet

    def _start(self, info: Any, inlet: Inlet | None) -> None:
        thread = threading.Thread(target=self._read, args=(info, inlet), name="markers", daemon=True)
        self._threads[info.uid()] = thread
        thread.start()

    def _read(self, info: Any, inlet: Inlet | None) -> None:
        left_for = 0.0
        try:
            inlet = inlet or self._connect(info)
            while not self._closed.is_set():
                if raw := inlet.pull(_PAUSE):
                    self._raw_chunks.append(raw)
            inlet.close()
        except StreamLostError:
            if inlet:
                log.warning(f'Marker stream "{inlet.name}" is lost. Waiting for it to return.')
        except BciStreamError as error:
            log.warning(error)
            left_for = float("inf")
        finally:
            self._left_at[info.uid()] = time.monotonic() + left_for
            self._attached.pop(info.uid(), None)


class LslReceiver:
    """Finds the stream and reads its description. `markers` select streams of cues, beside the signal's own."""

    def __init__(self, selector: str, markers: Sequence[str] = (), timeout: float = 10.0) -> None:
        self._selector = selector
        self._streams = find_streams([selector, *markers], timeout)
        self.in_sight = [info.name() for info in self._streams if info.uid() not in own_uids]
        found = matching(selector, self._streams)
        self._inlet = Inlet(found)
        self._markers = MarkerInlets(markers, found)
        self.description = self._inlet.description
        self.is_connected = True

    @property
    def marker_streams(self) -> dict[str, bool]:
        return self._markers.in_sight

    def cue_sources(self) -> list[str]:
        """Return the names of the streams and trigger channels that would give cues. This works before `open`."""
        triggers = (self.description.ch_names[index] for index in self.description.triggers(None))
        return [*self._markers.giving_cues(self._streams), *triggers]

    def now(self) -> float:
        return now()

    def open(self) -> None:
        """Open the markers first, since a replay starts as soon as its signal has a consumer."""
        self._markers.open(self._streams)
        self._inlet.open()

    def samples(self, timeout: float) -> RawChunk | None:
        if not self.is_connected:
            time.sleep(timeout)
            return None
        try:
            return self._inlet.pull(timeout)
        except StreamLostError:
            self.is_connected = False
            return None

    def markers(self) -> list[RawChunk]:
        return self._markers.take()

    def reconnect(self) -> bool:
        streams = [info for info in visible_streams() if info.uid() != self._inlet.uid or not self.is_connected]
        try:
            found = matching(self._selector, [info for info in streams if info.nominal_srate()])
            if found is None or (self.is_connected and self._inlet.has_samples()):
                return False
            inlet = Inlet(found)
            if _layout(inlet.description) != _layout(self.description):
                names = name_list(inlet.description.ch_names)
                raise BciStreamError(
                    f'Stream "{inlet.name}" came back with another layout ({names} at {inlet.description.sfreq:g} Hz). '
                    "Restore its channels, units and rate, or start again."
                )
            inlet.open()
        except StreamLostError:
            return False
        self._inlet.close()
        self._inlet = inlet
        self.is_connected = True
        return True

    def close(self) -> None:
        self._inlet.close()
        self._markers.close()


def _layout(description: StreamDescription) -> tuple[object, ...]:
    return (
        description.sfreq,
        description.ch_names,
        description.scales(None).tolist(),
        description.text("channel_format"),
    )
