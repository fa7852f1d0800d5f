"""Receiving a board within this process. Its signal is not offered on the network."""

import time
from collections.abc import Sequence

import numpy as np

from bci_stream.live.board_feed import BoardFeed
from bci_stream.live.boards import Board
from bci_stream.live.inlet import find_streams
from bci_stream.live.liblsl import now
from bci_stream.live.marker_inlets import MarkerInlets
from bci_stream.live.outlets import eeg_info, marker_info, own_uids
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.interpreter import Delivery
from bci_stream.signals.markers import marker_texts

_PAUSE = 0.004


class BoardReceiver:
    """It looks to the rest of the program as the streams of `bridge` do. `markers` select LSL streams of cues."""

    def __init__(self, board: Board, name: str, markers: Sequence[str] = (), timeout: float = 10.0) -> None:
        self._board = board
        self._feed = BoardFeed(board)
        self._streams = find_streams(list(markers), timeout)
        self.in_sight = [info.name() for info in self._streams if info.uid() not in own_uids]
        signal = eeg_info(name, board.ch_names, board.sfreq, self._feed.notes)
        self.description = StreamDescription.parse(signal.as_xml())
        self._own_markers = StreamDescription.parse(marker_info(f"{name}-markers").as_xml())
        self._waiting: list[Delivery] = []
        self._markers = MarkerInlets(markers, signal)
        self.is_connected = True

    @property
    def marker_streams(self) -> dict[str, bool]:
        return {self._own_markers.name: True} | self._markers.in_sight

    def now(self) -> float:
        return now()

    def open(self) -> None:
        self._markers.open(self._streams)
        self._board.take_over(self)

    def samples(self, timeout: float) -> Delivery | None:
        deadline = time.monotonic() + timeout
        while (portion := self._feed.read(self)) is None:
            if time.monotonic() >= deadline:
                return None
            time.sleep(_PAUSE)
        arrival = now()
        for event, stamp in portion.markers:
            texts = np.array([[text.encode()] for text in marker_texts(event)], object)
            self._waiting.append(Delivery(self._own_markers, texts, np.full(len(texts), stamp), 0.0, arrival))
        return Delivery(self.description, portion.samples, portion.times, 0.0, arrival)

    def markers(self) -> list[Delivery]:
        own = self._waiting
        self._waiting = []
        return own + self._markers.take()

    def reconnect(self) -> bool:
        """A board has no successor. If it sends again, its samples simply come."""
        return False

    def close(self) -> None:
        self._markers.close()
