"""A BrainFlow board as live streams."""

import threading
import time

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.live.boards import Board
from bci_stream.live.liblsl import now
from bci_stream.live.outlets import MarkerOutlet, eeg_outlet
from bci_stream.signals.clock import Clock
from bci_stream.signals.cues import BREAK, marker_text
from bci_stream.signals.events import Loss
from bci_stream.signals.markers import loss_event
from bci_stream.signals.packets import PacketCounter

_PAUSE = 0.004


class Bridge:
    """Publishes NAME and NAME-markers. A loss leaves a gap in the stamps, and is marked as in a replay."""

    def __init__(self, board: Board, name: str) -> None:
        self._board = board
        self._markers = MarkerOutlet(f"{name}-markers")
        self._signal = eeg_outlet(name, board.ch_names, board.sfreq, [("source", board.title), ("marks_losses", 1)])
        self._counter, self._clock = PacketCounter(), Clock(board.sfreq)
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
                    missing = self._counter.push(rows.counter)
                    self._send(rows.samples, self._times(rows.stamps, missing), missing, rows.markers)

    def _times(self, stamps: FloatArray, missing: FloatArray) -> FloatArray:
        """BrainFlow stamps by Unix time, and as a packet arrives. The clock model is told of the lost samples too."""
        slots = np.cumsum(missing + 1).astype(int) - 1
        local = stamps + (now() - time.time())
        return np.asarray(self._clock.push(np.repeat(local, (missing + 1).astype(int))).times[slots])

    def _send(self, samples: FloatArray, times: FloatArray, missing: FloatArray, markers: FloatArray) -> None:
        for row in np.flatnonzero((missing > 0) | (markers != 0)).tolist():
            if missing[row]:
                self._markers.send_event(loss_event(Loss(0, int(missing[row]))), times[row])
                self._markers.send(BREAK, times[row])
            if markers[row]:
                self._markers.send(marker_text(float(markers[row])), times[row])
        self._signal.push_chunk(np.ascontiguousarray(samples, np.float32), times.tolist())
        self.n_samples += len(samples)
        self.n_missing += int(missing.sum())
