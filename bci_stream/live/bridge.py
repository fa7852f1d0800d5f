"""A BrainFlow board as live streams."""

import threading

from bci_stream.live.board_receiver import BoardFeed
from bci_stream.live.boards import Board
from bci_stream.live.outlets import MarkerOutlet, eeg_outlet

_PAUSE = 0.004  # In seconds, between two looks at the board.


class Bridge(BoardFeed):
    """Reads a board, and publishes what it gives as NAME and NAME-markers."""

    def __init__(self, board: Board, name: str) -> None:
        super().__init__(board)
        self._markers = MarkerOutlet(f"{name}-markers")
        self._signal = eeg_outlet(name, board.ch_names, board.sfreq, self.notes)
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
        self._board.take_over(self)
        while not self.stopping.wait(_PAUSE):
            if portion := self.read(self):
                for event, stamp in portion.markers:
                    self._markers.send_event(event, stamp)
                self._signal.push_chunk(portion.samples, portion.times.tolist())
