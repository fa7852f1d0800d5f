"""Samples that have been received and wait to be decoded."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.signals.cues import BREAK
from bci_stream.signals.events import AnyEvent, Event, Loss

log = logging.getLogger(__name__)

MAX_DELAY = 5.0
"""Live samples that have waited this long for the decoder are skipped, so that feedback catches up."""
_CHUNK_SECONDS = 1.0  # A chunk is at most this long, so that the input is read between two.
_KEPT_LOSSES = 4096


@dataclass(slots=True)
class Chunk:
    """Holds consecutive samples from index `first` on, with the times at which they were taken on the local clock."""

    first: int
    samples: Float32Array
    stamps: FloatArray
    events: list[AnyEvent]
    """What has become known since the last chunk. It may concern earlier samples, or later ones."""
    after_cut: bool = False
    """Whether a break of unknown length comes before it."""
    n_missing: int = 0
    """How many samples are known to be lost just before it."""
    is_jump: bool = False
    """Whether a replay has moved here, so that nothing shown before it still holds."""

    def stamps_of(self, samples: IntArray) -> list[float]:
        return [self.stamps.item(sample - self.first) for sample in samples.tolist()]


class Backlog:
    """Hands samples on in microvolts, in chunks that span no break. Short chunks let the input be read in between.

    `scales` is for all the stream's channels, of which `picks` are kept. Nothing of a replay is ever skipped.
    """

    def __init__(
        self, sfreq: float, picks: list[int], scales: FloatArray, is_replay: bool, now: Callable[[], float]
    ) -> None:
        self._longest = round(_CHUNK_SECONDS * sfreq) + 1
        self._is_replay = is_replay
        self._now = now
        self.choose(picks, scales)
        self._events: list[AnyEvent] = []
        self.n_skipped = self.n_out = 0
        self.lag = 0.0
        self._chunks: deque[tuple[NDArray[Any], FloatArray, float]] = deque()
        self._gaps: dict[int, int] = {}
        """The breaks still ahead, each with its number of missing samples; 0 for a cut."""
        self._lost_at: deque[int] = deque(maxlen=_KEPT_LOSSES)

    def choose(self, picks: list[int], scales: FloatArray) -> None:
        self.picks = picks
        self.scales = scales
        self._is_plain = picks == list(range(len(picks))) and bool(np.all(scales[picks] == 1))

    def __bool__(self) -> bool:
        return bool(self._chunks or self._events)

    def add(self, values: NDArray[Any], stamps: FloatArray, arrival: float) -> None:
        self._chunks.append((values, stamps, arrival))

    def add_event(self, event: Event) -> Event:
        """Announce an event, and return it with its lateness: what has been handed on cannot be undone."""
        event = replace(event, lateness=max(event.lateness, self.n_out - event.sample))
        self._events.append(event)
        return event

    def add_loss(self, loss: Loss) -> Loss:
        """Announce a loss, and return it with its lateness."""
        loss = loss._replace(lateness=max(loss.lateness, self.n_out - loss.sample))
        self._events.append(loss)
        self._lost_at.append(loss.sample)
        if loss.sample >= self.n_out:
            self._gaps[loss.sample] = loss.n_missing
        return loss

    def add_break(self, sample: int) -> int:
        """Note a break, and return where it falls.

        Unless it belongs to a loss it is a cut, and a late one moves to the next sample.
        """
        if sample not in reversed(self._lost_at):
            sample = max(sample, self.n_out)
            self._gaps.setdefault(sample, 0)
        return sample

    def _in_microvolts(self, values: NDArray[Any]) -> Float32Array:
        if self._is_plain:
            return values[:, : len(self.picks)].astype(np.float32)
        return np.asarray((values * self.scales).take(self.picks, axis=1), np.float32)

    def peek(self) -> Float32Array:
        return self._in_microvolts(np.concatenate([values for values, _, _ in self._chunks]))

    def pop(self) -> Chunk:
        first = self.n_out
        events = self._events
        self._events = []
        if not self._chunks:
            return Chunk(first, np.empty((0, len(self.picks)), np.float32), np.empty(0), events)
        values, stamps, arrival = self._chunks.popleft()
        n_missing = self._gaps.pop(first, None)
        size = min([self._longest, *(at - first for at in self._gaps)])
        if size < len(values):
            self._chunks.appendleft((values[size:], stamps[size:], arrival))
        samples = self._in_microvolts(values[:size])
        stamps = stamps[:size]
        self.n_out += len(samples)
        time_now = self._now()
        self.lag = time_now - (arrival if self._is_replay else min(arrival, stamps.item(-1)))
        if time_now - arrival > MAX_DELAY and not self._is_replay:
            if not self.n_skipped:
                log.warning("Decoding is too slow for the stream, so old samples are skipped. They are still recorded.")
            self.n_skipped += len(samples)
            samples[:] = np.nan
        if n_missing == 0:
            events.append(Event(first, BREAK))
        return Chunk(first, samples, stamps, events, after_cut=n_missing == 0, n_missing=n_missing or 0)
