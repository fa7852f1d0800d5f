"""A BrainFlow board as live streams."""

import threading
from collections import deque

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.live.boards import Board
from bci_stream.live.outlets import MarkerOutlet, eeg_outlet
from bci_stream.signals.clock import Clock
from bci_stream.signals.cues import BREAK, marker_text
from bci_stream.signals.events import Loss
from bci_stream.signals.markers import loss_event
from bci_stream.signals.packets import LossFinder

_PAUSE, _KEPT_SECONDS = 0.004, 15


class Bridge:
    """Publishes NAME and NAME-markers. A loss leaves a gap in the stamps, and is marked as in a replay."""

    def __init__(self, board: Board, name: str) -> None:
        self._board = board
        self._markers = MarkerOutlet(f"{name}-markers")
        self._signal = eeg_outlet(name, board.ch_names, board.sfreq, [("source", board.title), ("marks_losses", 1)])
        self._losses, self._clock = LossFinder(board.sfreq), Clock(board.sfreq)
        self._recent_times: deque[float] = deque(maxlen=round(_KEPT_SECONDS * board.sfreq))
        self.n_samples = self.n_missing = 0
        self.stopping = threading.Event()

    def run(self) -> None:
        try:
            self._relay()
        finally:
            self._markers.close()
            self._signal = None  # Another of its name may follow.

    def _relay(self) -> None:
        # The first sample of a file must not be played before anyone listens.
        while self._board.is_playback and not self._signal.wait_for_consumers(0.1) and not self.stopping.is_set():
            pass
        with self._board.streaming():
            while not self.stopping.wait(_PAUSE):
                rows = self._board.read()
                if len(rows.stamps):
                    missing = self._losses.push(rows.counter, rows.stamps)
                    self._send(rows.samples, self._times(rows.stamps, missing), missing, rows.markers)

    def _times(self, stamps: FloatArray, missing: FloatArray) -> FloatArray:
        """BrainFlow stamps as a packet arrives. The clock model is told of the lost samples too."""
        counts = (missing + 1).astype(int)
        slots = np.cumsum(counts) - 1
        # A lost sample is dated back from the next one that came. With that one's stamp it would look like a new loss.
        periods_before = np.repeat(slots, counts) - np.arange(slots[-1] + 1)
        local = np.repeat(stamps, counts) - periods_before / self._board.sfreq + self._board.clock_offset()
        found = self._clock.push(local)
        self._recent_times.extend(found.times.tolist())
        for loss in found.losses:  # What the counter has not shown.
            back = min(self._clock.n_samples - loss.sample, len(self._recent_times))
            self._mark_loss(loss.n_missing, self._recent_times[-back])
        return np.asarray(found.times[slots])

    def _mark_loss(self, n_missing: int, stamp: float) -> None:
        self._markers.send_event(loss_event(Loss(0, n_missing)), stamp)
        self._markers.send(BREAK, stamp)
        self.n_missing += n_missing

    def _send(self, samples: FloatArray, times: FloatArray, missing: FloatArray, markers: FloatArray) -> None:
        for row in np.flatnonzero((missing > 0) | (markers != 0)).tolist():
            if missing[row]:
                self._mark_loss(int(missing[row]), times[row])
            if markers[row]:
                self._markers.send(marker_text(float(markers[row])), times[row])
        self._signal.push_chunk(np.ascontiguousarray(samples, np.float32), times.tolist())
        self.n_samples += len(samples)
