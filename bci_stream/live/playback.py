"""A recording as the live loop's source, in the same process: it can be paused, sped up and wound to any place."""

import math
import time
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.live.backlog import Chunk
from bci_stream.live.recorder import Provenance
from bci_stream.live.source import CONNECTED, Health, Source
from bci_stream.recordings.recording import Recording

_SHORTEST_WAIT = 1 / 32  # In seconds.
_LONGEST_CHUNK = 2.0  # In seconds of the recording.


class Playback(Source):
    """Hands on the samples from `position` on, as they fall due. There is nothing to receive, judge or record."""

    def __init__(self, recording: Recording, speed: float = 1.0) -> None:
        if not speed > 0:
            raise BciStreamError(f"--speed must be above 0, not {speed:g}.")
        self.recording = recording
        self.name = Path(recording.name).name
        self.origin = ""
        self.sfreq = recording.sfreq
        self.ch_names = list(recording.ch_names)
        self.now = time.monotonic
        self.is_replay = True
        self.recorder = None
        self.recorded = []
        self.provenance = Provenance()
        self.health = Health(CONNECTED, recording.sfreq)
        self.speed = speed
        self.is_paused = False
        self.position = 0
        """The index of the next sample."""
        self._owed = 0.0
        self._asked = self.now()

    def include(self, names: Sequence[str], takes_millivolts: bool = False) -> None:
        """A recording's channels were chosen when it was read."""

    def open(self) -> None:
        self.go_to(self.position)

    def close(self) -> None:
        self.is_paused = True

    @property
    def is_at_end(self) -> bool:
        return self.position == self.recording.n_samples

    def go_to(self, position: int) -> None:
        self.position = position
        self._owed = 0.0
        self._asked = self.now()

    def poll(self, timeout: float) -> Chunk | None:
        rate = 0.0 if self.is_paused or self.is_at_end else self.speed * self.sfreq
        longest = _LONGEST_CHUNK * self.sfreq
        if rate < math.inf:
            time.sleep(min(timeout, _SHORTEST_WAIT, longest / max(rate, 1)))
        asked = self.now()
        self._owed = min(self._owed + rate * max(asked - self._asked, 1e-9), longest)
        self._asked = asked
        if not rate or self._owed < 1:
            return None
        chunk = self.take(self.position + int(self._owed))
        self._owed -= len(chunk.samples)
        return chunk

    def take(self, end: int) -> Chunk:
        """Hand on the samples up to `end`, or up to a break that comes before it."""
        first = self.position
        breaks = self.recording.breaks
        n_passed = bisect_right(breaks, first)
        self.position = end = min(end, self.recording.n_samples, *breaks[n_passed : n_passed + 1])
        stamps = np.full(end - first, self.now())
        follows_break = n_passed > 0 and breaks[n_passed - 1] == first
        return Chunk(first, self.recording.read(first, end), stamps, [], after_cut=follows_break)
