"""Sending a signal over LSL in place of an amplifier: a recording, or the simulated subject."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.live.liblsl import now
from bci_stream.live.lsl_receiver import MarkerInlets
from bci_stream.live.outlets import MarkerOutlet, eeg_outlet
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulator import IMAGERY, SIMULATED_SUBJECT, SimulatedSubject
from bci_stream.signals.cues import ABORTED, BREAK, Vocabulary
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, MarkerReader, loss_event

# Markers travel on a connection of their own, so they leave this many seconds before their sample.
_MARKER_LEAD = 0.75
_MARKER_GRACE = 3.0  # A consumer of the signal has so many seconds to take the markers too.
# Closing an outlet flushes nothing.
_LINGER = 2.0
_CHUNK_SECONDS = 1 / 32
_SHORTEST_PAUSE = 0.004  # However fast the replay, chunks leave at least so many seconds apart.
_CHUNK = 8  # The simulated amplifier sends so many samples at a time.
_TRIAL_SECONDS = 4.0  # The simulated subject imagines for this long, unless a cue has a duration.


class Replay:
    """Publishes NAME and NAME-markers. Stamps count the recording's own seconds, at any speed.

    If it `repeats`, the recording starts again after a break, until it is stopped.
    """

    def __init__(self, recording: Recording, name: str, speed: float = 1.0, repeats: bool = False) -> None:
        if not 0 < speed < math.inf:
            raise BciStreamError(f"--speed must be above 0, not {speed:g}.")
        if not name:
            raise BciStreamError("--name must not be empty.")
        self._recording = recording
        self._speed = speed
        self._repeats = repeats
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
        """Wait until the signal has a consumer.

        Samples pushed earlier would be lost. A consumer of the signal gets a moment to take the markers too.
        """
        while not self._signal.wait_for_consumers(0.1) and not self.stopping.is_set():
            pass
        deadline = time.monotonic() + _MARKER_GRACE
        while time.monotonic() < deadline and not self._markers.outlet.have_consumers():
            if self.stopping.wait(0.02):
                return

    def play(self, on_samples: Callable[[int], None] = lambda n_samples: None) -> None:
        """Send everything, or until `stopping` is set; then the end marker."""
        recording = self._recording
        sfreq = self._recording.sfreq
        rate = sfreq * self._speed
        marks = [*map(loss_event, recording.losses), *(Event(at, BREAK) for at in recording.breaks), *recording.events]
        size = max(1, round(_CHUNK_SECONDS * sfreq), round(_SHORTEST_PAUSE * rate))
        start = now() + _MARKER_LEAD
        sent = n_announced = 0
        events: deque[Event] = deque()

        def send_markers(up_to: float) -> None:
            nonlocal n_announced
            while n_announced <= up_to and (self._repeats or not n_announced):
                own = [Event(0, BREAK), *marks] if n_announced else marks
                shifted = (replace(event, sample=event.sample + n_announced) for event in own)
                events.extend(sorted(shifted, key=lambda event: event.sample))
                n_announced += recording.n_samples
            while events and events[0].sample <= up_to:
                event = events.popleft()
                self._markers.send_event(event, start + event.sample / sfreq)

        blocks = (block for _ in (count() if self._repeats else [0]) for _, block in recording.blocks())
        for chunk in (block[at : at + size] for block in blocks for at in range(0, len(block), size)):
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


class SimulatedAmplifier:
    """Publishes `name`, and imagines what the marker stream `cues` asks for, or what it is `steered` to.

    `speed` is for tests.
    """

    def __init__(
        self, name: str, cues: str, seed: int = 0, speed: float = 1.0, able: Collection[str] | None = None
    ) -> None:
        self._subject = SimulatedSubject(seed=seed, able=able)
        self._speed = speed
        self._outlet = eeg_outlet(name, self._subject.ch_names, self._subject.sfreq, [("source", SIMULATED_SUBJECT)])
        self.cues = MarkerInlets([cues])
        self.steered: str | None = None
        self.stopping = threading.Event()

    def run(self) -> None:
        subject = self._subject
        vocabulary = Vocabulary()
        reader = cache(MarkerReader)
        start = now()
        rate = subject.sfreq * self._speed
        sent = rests_at = 0
        cued = None
        self.cues.open([])
        try:
            while not self.stopping.wait(max(0.0, start + (sent + _CHUNK) / rate - now())):
                for raw in self.cues.take():
                    for _, event in reader(raw.stream).push(raw.values, raw.stamps):
                        if (label := vocabulary.label(event.label)) in IMAGERY:
                            cued = label
                            rests_at = sent + event.end(subject.sfreq, _TRIAL_SECONDS)
                        elif label == ABORTED:
                            cued = None
                subject.imagining = self.steered or (cued if sent < rests_at else None)
                self._outlet.push_chunk(subject.next(_CHUNK), (start + (sent + 1 + np.arange(_CHUNK)) / rate).tolist())
                sent += _CHUNK
        finally:
            self.cues.close()
            self._outlet = None  # Another of its name may follow.
