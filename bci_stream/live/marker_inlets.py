"""The marker streams of a run, which may come and go while the signal flows.

Each is read by a thread of its own. liblsl drops what it holds when a sender exits, so a marker must be taken at once.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from bci_stream.errors import BciStreamError
from bci_stream.live.inlet import Inlet, StreamLostError, answers_to, visible_streams
from bci_stream.live.liblsl import lsl
from bci_stream.live.outlets import SOURCE_ID_PREFIX
from bci_stream.signals.description import says_markers
from bci_stream.signals.interpreter import Delivery

log = logging.getLogger(__name__)

_OWN_SUFFIXES = ("-markers", "-annotations", "-cues")
_PAUSE, _RETRY_AFTER = 0.1, 2.0
_MOST_STREAMS, _MOST_DELIVERIES = 32, 100_000


def _owner(name: str) -> str | None:
    """The signal that a marker stream of this name would go with."""
    return next((name.removesuffix(suffix) for suffix in _OWN_SUFFIXES if name.endswith(suffix)), None)


class MarkerInlets:
    """Cues come from the selected streams, and from those that go with `signal` by name or source id.

    With a signal, any other marker stream in sight is attached as well, to be recorded, unless it is another signal's.
    """

    def __init__(self, selectors: Sequence[str], signal: Any = None) -> None:
        self._selectors = selectors
        self._name: str | None = signal.name() if signal else None
        self._source_id: str | None = signal.source_id() if signal else None
        self._attached: dict[str, tuple[str, bool]] = {}
        self._threads: dict[str, threading.Thread] = {}
        self._left_at: dict[str, float] = {}
        self._deliveries: deque[Delivery] = deque(maxlen=_MOST_DELIVERIES)
        self._closed = threading.Event()
        self._search = threading.Thread(target=self._keep_searching, name="marker search", daemon=True)

    @property
    def attached(self) -> dict[str, bool]:
        """By name, whether each gives cues."""
        return dict(list(self._attached.values()))

    def open(self, streams: list[Any]) -> None:
        """Connect to the streams of cues among these, and go on looking in the background."""
        for info in streams:
            if self._gives_cues(info, streams):
                try:
                    self._start(info, True, self._connect(info, True))
                except StreamLostError:
                    continue  # If it comes back, the search finds it.
        self._search.start()

    def giving_cues(self, streams: list[Any]) -> list[str]:
        return [info.name() for info in streams if self._gives_cues(info, streams)]

    def take(self) -> list[Delivery]:
        return [self._deliveries.popleft() for _ in range(len(self._deliveries))] if self._deliveries else []

    def close(self) -> None:
        self._closed.set()
        if self._search.is_alive():
            self._search.join()
        for uid, thread in self._threads.items():
            if uid in self._attached:  # One that is still connecting has nothing to lose.
                thread.join()

    def _gives_cues(self, info: Any, streams: list[Any]) -> bool | None:
        """None for a stream that is not to be attached at all."""
        name, holds_markers = info.name(), says_markers(info.type())
        is_the_signal = name == self._name and not holds_markers
        if any(answers_to(selector, info) for selector in self._selectors) and not is_the_signal:
            return True
        if self._name is None:
            return None
        owner = _owner(name)
        if owner == self._name:
            return True
        if not holds_markers or info.source_id().startswith(SOURCE_ID_PREFIX):
            return None
        if any(other.name() == owner for other in streams):
            return None
        return bool(self._source_id) and info.source_id() == self._source_id

    def _keep_searching(self) -> None:
        resolver = lsl().ContinuousResolver(forget_after=2.0)
        while not self._closed.wait(_PAUSE):
            self._threads = {uid: thread for uid, thread in self._threads.items() if thread.is_alive()}
            streams = resolver.results()
            for info in streams:
                uid = info.uid()
                if uid in self._threads or time.monotonic() < self._left_at.get(uid, 0) + _RETRY_AFTER:
                    continue
                gives_cues = self._gives_cues(info, streams)
                if gives_cues or (gives_cues is not None and len(self._threads) < _MOST_STREAMS):
                    self._start(info, gives_cues, None)

    def _connect(self, info: Any, gives_cues: bool) -> Inlet:
        inlet = Inlet(info)
        if not inlet.description.is_markers:
            raise BciStreamError(f'Stream "{inlet.name}" holds a signal, not markers. Check --markers.')
        inlet.open()
        if not gives_cues:
            log.warning(
                f'The marker stream "{inlet.name}" is in sight. It goes into recordings, but gives no cues unless you '
                "name it with --markers."
            )
        elif self._name is not None:
            log.info(f'Taking cues from "{inlet.name}".')
        self._attached[inlet.uid] = inlet.name, gives_cues
        return inlet

    def _start(self, info: Any, gives_cues: bool, inlet: Inlet | None) -> None:
        thread = threading.Thread(target=self._read, args=(info, gives_cues, inlet), name="markers", daemon=True)
        self._threads[info.uid()] = thread
        thread.start()

    def _read(self, info: Any, gives_cues: bool, inlet: Inlet | None) -> None:
        left_for = 0.0
        try:
            # The running search hears streams one by one, so it may know of markers before it knows of their signal.
            if not gives_cues and _owner(info.name()) and self._gives_cues(info, visible_streams()) is None:
                return
            inlet = inlet or self._connect(info, gives_cues)
            while not self._closed.is_set():
                if delivery := inlet.pull(_PAUSE):
                    self._deliveries.append(delivery._replace(gives_cues=gives_cues))
            inlet.close()
        except StreamLostError:
            if inlet and gives_cues:
                log.warning(f'Marker stream "{inlet.name}" is lost. Waiting for it to return.')
        except BciStreamError as error:
            log.warning(error)
            left_for = float("inf")
        finally:
            self._left_at[info.uid()] = time.monotonic() + left_for
            self._attached.pop(info.uid(), None)
