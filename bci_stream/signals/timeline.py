"""The signal's clock: its breaks, its true rate, and the sample on which each marker falls."""

import logging
from collections import deque
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals.markers import MAX_LATENESS
from bci_stream.signals.stamps import MARKER_REACH, OTHER_CLOCK, BreakFinder, nearest_samples

log = logging.getLogger(__name__)

# A first sample stamped further than this from now is stamped by another clock than LSL's.
_PLAUSIBLE_AGE = 10.0
_MAX_CLOCK_DRIFT = 1e-4
_MAX_WAITING = 100_000


class _Marker(NamedTuple):
    text: str
    stamp: float
    local: float
    arrival: float


class Timeline:
    """`is_replay` says that stamps may run faster or slower than the clock."""

    def __init__(self, name: str, sfreq: float, is_replay: bool) -> None:
        self._name, self._sfreq, self._is_replay = name, sfreq, is_replay
        self.n_samples = self.n_unplaced = 0
        self.offset = 0.0
        """Added to the signal's stamps, this gives the local clock."""
        self._history: deque[tuple[int, FloatArray]] = deque()
        self._waiting: deque[_Marker] = deque(maxlen=_MAX_WAITING)
        self._warned: set[str] = set()
        self._missing_before = 0
        self._breaks = BreakFinder(sfreq)
        self._foreign: bool | None = None
        self._unbroken_since = 0

    def reconnect(self) -> None:
        """A new connection may have a new clock, and markers sent ahead by the old one will find no sample."""
        self._missing_before, self._breaks = self.n_missing, BreakFinder(self._sfreq)
        self._history.clear()
        self._waiting.clear()
        self._foreign, self._unbroken_since = None, self.n_samples

    @property
    def n_missing(self) -> int:
        return self._missing_before + self._breaks.n_missing

    def checked_rate(self) -> float:
        """The effective rate over the last half minute, or since the last break; NaN for the first two seconds."""
        chunks = [(first + len(stamps), stamps[-1]) for first, stamps in self._history if first >= self._unbroken_since]
        if not chunks or chunks[-1][1] - chunks[0][1] < 2:
            return float("nan")
        rate = float((chunks[-1][0] - chunks[0][0]) / (chunks[-1][1] - chunks[0][1]))
        if not 2 / 3 < rate / self._sfreq < 3 / 2:
            self._warn(
                f'The stamps of stream "{self._name}" run far from its nominal {self._sfreq:g} Hz. Unless it is '
                "played at another speed on purpose, correct the rate in the program that sends it."
            )
        return rate

    def add_samples(self, stamps: FloatArray, lsl_offset: float, now: float) -> list[int]:
        """Returns the indices of the samples that follow a break."""
        first, history = self.n_samples, self._history
        breaks = self._breaks.push(stamps)
        indices = [first + position for position in breaks]
        self.n_samples += len(stamps)
        if breaks:
            self._warn(f'Stream "{self._name}" has lost samples, or its stamps jump. Decoding restarts at each gap.')
            self._unbroken_since, fresh = first + breaks[-1], stamps[breaks[-1] :]
            latest = stamps[breaks[-1] - 1] if breaks[-1] else history[-1][1][-1]
            if fresh[0] < latest:  # Earlier stamps would now be ambiguous.
                history.clear()
                self._foreign, first, stamps = None, self._unbroken_since, fresh
            elif fresh[0] - latest > OTHER_CLOCK:
                self._foreign = None
        history.append((first, stamps))
        while history[0][0] + len(history[0][1]) < first - MAX_LATENESS * self._sfreq:
            history.popleft()
        self._follow_clock(stamps, lsl_offset, now)
        return indices

    def _follow_clock(self, stamps: FloatArray, lsl_offset: float, now: float) -> None:
        if self._foreign is None:
            age = now - (stamps[0] + lsl_offset)
            self._foreign, self.offset = abs(age) > _PLAUSIBLE_AGE and not self._is_replay, np.inf
            if self._foreign:
                self._warn(
                    f'Stream "{self._name}" is not stamped by the LSL clock (it is {abs(age):.0f} s off). '
                    "Its clock is estimated from the samples' arrival, so markers are less exact."
                )
        if self._foreign:
            # The quickest arrival gives the best estimate. It may creep up, as clocks drift.
            self.offset = min(self.offset + _MAX_CLOCK_DRIFT * len(stamps) / self._sfreq, now - float(stamps[-1]))
        else:
            self.offset = lsl_offset

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message)

    def add_marker(self, text: str, stamp: float, lsl_offset: float, now: float) -> None:
        self._waiting.append(_Marker(text, stamp, stamp + lsl_offset, now))

    def place_markers(self) -> list[tuple[int, str]]:
        """The (sample, text) of each waiting marker whose sample has now arrived."""
        if not self._waiting or not self._history:
            return []
        latest, ready = float(self._history[-1][1][-1]), []
        for _ in range(len(self._waiting)):
            marker = self._waiting.popleft()
            time = self._signal_time(marker, latest)
            if time > latest + 0.5 / self._sfreq:
                self._waiting.append(marker)
            else:
                ready.append((time, marker.text))
        if not ready:
            return []
        times = np.array([time for time, _ in ready])
        recent = [chunk for chunk in self._history if chunk[1][-1] > times.min() - MARKER_REACH] or [self._history[-1]]
        stamps = np.concatenate([stamps for _, stamps in recent])
        indices = np.concatenate([first + np.arange(len(stamps)) for first, stamps in recent])
        nearest = nearest_samples(stamps, times)
        near = np.abs(stamps[nearest] - times) < MARKER_REACH
        if not near.all():
            self.n_unplaced += int(np.sum(~near))
            self._warn("Some markers are stamped where the signal has no sample, and are ignored.")
        placed = [(int(indices[at]), text) for at, (_, text), ok in zip(nearest, ready, near, strict=True) if ok]
        return sorted(placed, key=lambda marker: marker[0])

    def _signal_time(self, marker: _Marker, latest: float) -> float:
        time = marker.local - self.offset
        if self._foreign and abs(marker.stamp - latest) < abs(time - latest):
            time = marker.stamp  # The sender stamps its markers by the signal's own clock.
        if not abs(time - latest) < OTHER_CLOCK and not self._is_replay:
            self._warn("The markers are not stamped by the LSL clock. They are placed by their arrival instead.")
            return marker.arrival - self.offset
        return time
