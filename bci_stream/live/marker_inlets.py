"""The marker streams of a run, which may come and go while the signal flows."""

import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.live.inlet import Inlet, StreamLostError, matching, visible_streams

log = logging.getLogger(__name__)


class MarkerInlets:
    """Connects to the selected streams that are in sight, and keeps looking for the others in the background."""

    def __init__(self, selectors: Sequence[str], streams: list[Any]) -> None:
        self._selectors = list(dict.fromkeys(selectors))
        self.inlets: dict[str, Inlet] = {}
        self._closed = threading.Event()
        self._connect(streams)
        self._thread = threading.Thread(target=self._keep_connected, name="marker search", daemon=True)
        self._thread.start()

    def _connect(self, streams: list[Any]) -> None:
        for selector in self._selectors:
            found = None if selector in self.inlets else matching(selector, streams)
            if found is not None and all(found.uid() != inlet.uid for inlet in list(self.inlets.values())):
                inlet = Inlet(found)
                if not inlet.description.is_markers:
                    raise BciStreamError(f'Stream "{inlet.name}" holds a signal, not markers. Check --markers.')
                inlet.open()
                self.inlets[selector] = inlet

    def _keep_connected(self) -> None:
        reported = ""
        while not self._closed.wait(0.1):
            try:
                if len(self.inlets) < len(self._selectors):
                    self._connect(visible_streams())
            except BciStreamError as error:
                if str(error) != reported:
                    log.warning(reported := str(error))

    def pull(self, thorough: bool) -> Iterator[tuple[Inlet, NDArray[Any], FloatArray]]:
        """What has arrived. A thorough pull is slower, but notices dead streams and follows their clocks."""
        for selector, inlet in list(self.inlets.items()):
            try:
                if thorough:
                    inlet.measure_offset()
                if thorough or inlet.has_samples():
                    yield inlet, *inlet.pull()
            except StreamLostError:
                log.warning(f'Marker stream "{inlet.name}" is lost. Waiting for it to return.')
                del self.inlets[selector]

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        for inlet in self.inlets.values():
            inlet.close()
        self.inlets = {}
