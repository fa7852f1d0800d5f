"""A recording as live streams."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.live.liblsl import now
from bci_stream.live.outlets import MarkerOutlet, eeg_outlet
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import BREAK
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, loss_event

# Markers travel on a connection of their own, so they leave this many seconds before their sample.
_MARKER_LEAD = 0.75
_MARKER_GRACE = 3.0
# Closing an outlet flushes nothing.
_LINGER = 2.0
_CHUNK_SECONDS, _SHORTEST_PAUSE = 1 / 32, 0.004


class Replay:
    """Publishes NAME and NAME-markers. Stamps count the recording's own seconds, at any speed."""

    def __init__(self, recording: Recording, name: str, speed: float = 1.0) -> None:
        if not 0 < speed < math.inf:
            raise BciStreamError(f"--speed must be above 0, not {speed:g}.")
        if not name:
            raise BciStreamError("--name must not be empty.")
        self._recording, self._speed = recording, speed
        self._markers = MarkerOutlet(f"{name}-markers", recording.classes)
        notes = [
            ("replay_speed", speed),
            ("marks_losses", 1),
            ("source", recording.name.replace("\\", "/").rpartition("/")[2]),
        ]
        self._signal = eeg_outlet(
            name, recording.ch_names, recording.sfreq, notes, round(min(max(360, 10 * speed), 3600))
        )
        self.stopping = threading.Event()

    def wait_for_consumers(self) -> None:
        """Samples pushed earlier would be lost. A consumer of the signal gets a moment to take the markers too."""
        while not self._signal.wait_for_consumers(0.1) and not self.stopping.is_set():
            pass
        deadline = time.monotonic() + _MARKER_GRACE
        while time.monotonic() < deadline and not self._markers.outlet.have_consumers():
            if self.stopping.wait(0.02):
                return

    def play(self, on_samples: Callable[[int], None] = lambda n_samples: None) -> None:
        """Send everything, or until `stopping` is set; then the end marker."""
        recording, sfreq = self._recording, self._recording.sfreq
        rate = sfreq * self._speed
        marks = [*map(loss_event, recording.losses), *(Event(at, BREAK) for at in recording.breaks), *recording.events]
        events = deque(sorted(marks, key=lambda event: event.sample))
        size = max(1, round(_CHUNK_SECONDS * sfreq), round(_SHORTEST_PAUSE * rate))
        start, sent = now() + _MARKER_LEAD, 0

        def send_markers(up_to: float) -> None:
            while events and events[0].sample <= up_to:
                event = events.popleft()
                self._markers.send_event(event, start + event.sample / sfreq)

        chunks = (block[at : at + size] for _, block in recording.blocks() for at in range(0, len(block), size))
        for chunk in chunks:
            end = sent + len(chunk)
            send_markers(end + _MARKER_LEAD * rate)
            # Waiting for an absolute time keeps delays from adding up.
            if self.stopping.wait(max(0.0, start + (end - 1) / rate - now())):
                break
            self._signal.push_chunk(chunk, (start + np.arange(sent, end) / sfreq).tolist())
            sent = end
            on_samples(len(chunk))
        self._markers.send(END, start + (sent - 1) / sfreq)
        time.sleep(_LINGER / 4 if self.stopping.is_set() else _LINGER)

    def run(self) -> None:
        self.wait_for_consumers()
        self.play()
