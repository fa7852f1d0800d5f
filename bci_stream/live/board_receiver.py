"""A board's samples with their times, markers and losses, and receiving them without offering them on the network."""

import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.live.boards import Board
from bci_stream.live.inlet import find_streams
from bci_stream.live.liblsl import now
from bci_stream.live.lsl_receiver import MarkerInlets
from bci_stream.live.outlets import eeg_info, marker_info, own_uids
from bci_stream.signals.clock import Clock
from bci_stream.signals.cues import BREAK, marker_text
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event, Loss
from bci_stream.signals.interpreter import RawChunk
from bci_stream.signals.markers import loss_event, marker_texts
from bci_stream.signals.packets import LossFinder

_KEPT_SECONDS = 15  # A loss can be marked up to so long after it.
_PAUSE = 0.004  # In seconds, between two looks at the board.


class Portion(NamedTuple):
    samples: Float32Array
    times: FloatArray
    markers: list[tuple[Event, float]]
    """The markers, each with its time."""


class BoardFeed:
    """Reads a board. A loss leaves a gap in the times, and is marked as in a replay."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self.notes = [("source", board.title), ("marks_losses", 1)]
        """What the description of its stream is to say."""
        self._losses = LossFinder(board.sfreq)
        self._clock = Clock(board.sfreq)
        self._recent_times: deque[float] = deque(maxlen=round(_KEPT_SECONDS * board.sfreq))
        self.n_samples = self.n_missing = 0

    def read(self, reader: object) -> Portion | None:
        """Return what has come since the last call, if anything has and this `reader` has taken the board over."""
        rows = self._board.read(reader)
        if rows is None:
            return None
        missing = self._losses.push(rows.counter, rows.stamps)
        times, markers = self._times(rows.stamps, missing)
        for row in np.flatnonzero((missing > 0) | (rows.markers != 0)).tolist():
            if missing[row]:
                markers += self._loss_markers(int(missing[row]), times[row])
            if rows.markers[row]:
                markers.append((Event(0, marker_text(float(rows.markers[row]))), times[row]))
        self.n_samples += len(times)
        return Portion(np.ascontiguousarray(rows.samples, np.float32), times, markers)

    def _times(self, stamps: FloatArray, missing: FloatArray) -> tuple[FloatArray, list[tuple[Event, float]]]:
        """Return when the samples were taken, and the markers of losses that the counter has not shown.

        BrainFlow stamps a packet as it arrives.
        """
        counts = (missing + 1).astype(int)
        slots = np.cumsum(counts) - 1
        # A lost sample is dated back from the next one that came. With that one's stamp it would look like a new loss.
        periods_before = np.repeat(slots, counts) - np.arange(slots[-1] + 1)
        local = np.repeat(stamps, counts) - periods_before / self._board.sfreq + self._board.clock_offset()
        found = self._clock.push(local)
        self._recent_times.extend(found.times.tolist())
        markers = []
        for loss in found.losses:
            back = min(self._clock.n_samples - loss.sample, len(self._recent_times))
            markers += self._loss_markers(loss.n_missing, self._recent_times[-back])
        return np.asarray(found.times[slots]), markers

    def _loss_markers(self, n_missing: int, stamp: float) -> list[tuple[Event, float]]:
        self.n_missing += n_missing
        return [(loss_event(Loss(0, n_missing)), stamp), (Event(0, BREAK), stamp)]


class BoardReceiver:
    """Receives a board, and looks to the rest of the program as the streams of `bridge` do.

    `markers` select LSL streams of cues.
    """

    def __init__(self, board: Board, name: str, markers: Sequence[str] = (), timeout: float = 10.0) -> None:
        self._board = board
        self._feed = BoardFeed(board)
        self._streams = find_streams(list(markers), timeout)
        self.in_sight = [info.name() for info in self._streams if info.uid() not in own_uids]
        signal = eeg_info(name, board.ch_names, board.sfreq, self._feed.notes)
        self.description = StreamDescription.parse(signal.as_xml())
        self._own_markers = StreamDescription.parse(marker_info(f"{name}-markers").as_xml())
        self._waiting: list[RawChunk] = []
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

    def samples(self, timeout: float) -> RawChunk | None:
        deadline = time.monotonic() + timeout
        while (portion := self._feed.read(self)) is None:
            if time.monotonic() >= deadline:
                return None
            time.sleep(_PAUSE)
        arrival = now()
        for event, stamp in portion.markers:
            texts = np.array([[text.encode()] for text in marker_texts(event)], object)
            self._waiting.append(RawChunk(self._own_markers, texts, np.full(len(texts), stamp), 0.0, arrival))
        return RawChunk(self.description, portion.samples, portion.times, 0.0, arrival)

    def markers(self) -> list[RawChunk]:
        own = self._waiting
        self._waiting = []
        return own + self._markers.take()

    def reconnect(self) -> bool:
        """A board has no successor. If it sends again, its samples simply come."""
        return False

    def close(self) -> None:
        self._markers.close()
