"""Samples that have been received and wait to be decoded."""

import logging
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.live.liblsl import now
from bci_stream.signals.events import Event

log = logging.getLogger(__name__)

MAX_DELAY = 5.0
"""Live samples that have waited this long for the decoder are skipped, so that feedback catches up."""
_PIECE_SECONDS = 1.0


@dataclass(slots=True)
class Piece:
    """Consecutive samples from index `first` on, with stamps on the local clock, and newly placed cues."""

    first: int
    samples: Float32Array
    stamps: FloatArray
    after_break: bool
    cues: list[Event]

    def stamps_of(self, samples: IntArray) -> list[float]:
        return [float(self.stamps[sample - self.first]) for sample in samples.tolist()]


class Backlog:
    """Hands samples on in microvolts, in pieces that span no break. Short pieces let LSL be read in between.

    `scales` is for all the stream's channels, of which `picks` are kept. Nothing of a replay is ever skipped.
    """

    def __init__(self, sfreq: float, picks: list[int], scales: FloatArray, is_replay: bool) -> None:
        self._longest, self._picks, self._is_replay = round(_PIECE_SECONDS * sfreq) + 1, picks, is_replay
        self.scales = scales
        self.cues: list[Event] = []
        self.n_skipped = self.n_breaks = self._n_out = 0
        self.lag = 0.0
        self._chunks: deque[tuple[NDArray[Any], FloatArray, float]] = deque()
        self._breaks: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._chunks or self.cues)

    def add(self, values: NDArray[Any], stamps: FloatArray, arrival: float) -> None:
        self._chunks.append((values, stamps, arrival))

    def add_break(self, sample: int) -> int:
        """Returns where the break falls: a late one cannot undo what has been handed on."""
        self._breaks.add(sample := max(sample, self._n_out))
        return sample

    def _in_microvolts(self, values: NDArray[Any]) -> Float32Array:
        return np.asarray((values * self.scales).take(self._picks, axis=1), np.float32)

    def peek(self) -> Float32Array:
        return self._in_microvolts(np.concatenate([values for values, _, _ in self._chunks]))

    def pop(self) -> Piece:
        first, cues, self.cues = self._n_out, self.cues, []
        if not self._chunks:
            return Piece(first, np.empty((0, len(self._picks)), np.float32), np.empty(0), False, cues)
        values, stamps, arrival = self._chunks.popleft()
        if after_break := first in self._breaks:
            self._breaks.remove(first)
            self.n_breaks += 1
        size = min([self._longest, *(at - first for at in self._breaks)])
        if size < len(values):
            self._chunks.appendleft((values[size:], stamps[size:], arrival))
        samples, stamps, time_now = self._in_microvolts(values[:size]), stamps[:size], now()
        self._n_out += len(samples)
        self.lag = time_now - (arrival if self._is_replay else min(arrival, stamps[-1]))
        if time_now - arrival > MAX_DELAY and not self._is_replay:
            if not self.n_skipped:
                log.warning("Decoding is too slow for the stream, so old samples are skipped. They are still recorded.")
            self.n_skipped += len(samples)
            samples[:] = np.nan
        return Piece(first, samples, stamps, after_break, cues)
