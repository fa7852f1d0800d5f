"""The simulated subject as a live stream that obeys a stream of cues."""

import threading
from collections.abc import Collection
from functools import cache

import numpy as np

from bci_stream.live.liblsl import now
from bci_stream.live.marker_inlets import MarkerInlets
from bci_stream.live.outlets import eeg_outlet
from bci_stream.recordings.simulator import IMAGERY, SIMULATED_SUBJECT, SimulatedSubject
from bci_stream.signals.cues import ABORTED, Vocabulary
from bci_stream.signals.markers import MarkerReader

_CHUNK = 8
_TRIAL_SECONDS = 4.0


class SimulatedAmplifier:
    """Publishes `name`, and imagines what the marker stream `cues` asks for, or what it is `steered` to.

    `speed` is for tests.
    """

    def __init__(
        self, name: str, cues: str, seed: int = 0, speed: float = 1.0, able: Collection[str] | None = None
    ) -> None:
        self._subject, self._speed = SimulatedSubject(seed=seed, able=able), speed
        self._outlet = eeg_outlet(name, self._subject.ch_names, self._subject.sfreq, [("source", SIMULATED_SUBJECT)])
        self.cues = MarkerInlets([cues])
        self.steered: str | None = None
        self.stopping = threading.Event()

    def run(self) -> None:
        subject, vocabulary, reader = self._subject, Vocabulary(), cache(MarkerReader)
        start, rate = now(), subject.sfreq * self._speed
        sent, rests_at, cued = 0, 0, None
        self.cues.open([])
        try:
            while not self.stopping.wait(max(0.0, start + (sent + _CHUNK) / rate - now())):
                for delivery in self.cues.take():
                    for _, event in reader(delivery.stream).push(delivery.values, delivery.stamps):
                        if (label := vocabulary.label(event.label)) in IMAGERY:
                            cued, rests_at = label, sent + event.end(subject.sfreq, _TRIAL_SECONDS)
                        elif label == ABORTED:
                            cued = None
                subject.imagining = self.steered or (cued if sent < rests_at else None)
                self._outlet.push_chunk(subject.next(_CHUNK), (start + (sent + 1 + np.arange(_CHUNK)) / rate).tolist())
                sent += _CHUNK
        finally:
            self.cues.close()
            self._outlet = None  # Another of its name may follow.
