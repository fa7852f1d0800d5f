"""Learning in use: which trials are learned from, and at which sample each lesson takes effect.

A lesson takes effect a fixed time after its trial. Live, it is worked out in the background; if it is not ready in
time it is put off, and the recording notes that, so that the same happens offline.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.trials import Trials
from bci_stream.signals.markers import MAX_LATENESS

DELAY, RETRY = 0.5, 0.25
"""Seconds from a trial's end until its lesson takes effect, and by which one that is not ready is put off."""
MOST_SPOILT = 0.1
"""The share of a trial's frames."""
_SHORTEST = 0.5


class Seen(NamedTuple):
    """Some frames, and what the decoder made of them."""

    samples: IntArray
    features: Float32Array
    probabilities: FloatArray
    closed: BoolArray


@dataclass(frozen=True)
class Pace:
    """How a live run learns. `note` is told of each sample at which a lesson took effect (True) or was put off."""

    note: Callable[[int, bool], object]
    waits: bool = False
    """Whether decoding waits for a late lesson. A replay can, since it loses nothing by it."""


class Learner:
    """Sample indices are the signal's. Without a `pace`, lessons are worked out at once."""

    def __init__(self, member: Adaptive, sfreq: float, frame_rate: float, pace: Pace | None) -> None:
        self._latest, self._sfreq, self._frame_rate, self._pace = member, sfreq, frame_rate, pace
        self._pool = ThreadPoolExecutor(1, "learning") if pace else None
        self._seen: deque[Seen] = deque()
        self._lessons: deque[Future[Adaptive]] = deque()
        self.due: int | None = None
        """The sample before which `take` is to be called next."""
        self.put_off_at = -1
        self.n_learned = self.n_skipped = 0

    def see(self, seen: Seen, needed_from: int | None) -> None:
        """`needed_from` is the start of the running trial. A late cue may still call for the last seconds."""
        self._seen.append(seen)
        oldest = seen.samples[0] - MAX_LATENESS * self._sfreq
        while self._seen[0].samples[-1] < min(oldest, oldest if needed_from is None else needed_from):
            self._seen.popleft()

    def end_trial(self, start: int, end: int, label: int, now: int) -> None:
        parts = [seen for seen in self._seen if seen.samples[-1] >= start]
        frames = Seen(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        inside = (frames.samples >= start) & (frames.samples < end) if frames else np.zeros(0, bool)
        if not frames or inside.sum() < _SHORTEST * self._frame_rate or frames.closed[inside].mean() > MOST_SPOILT:
            self.n_skipped += 1
            return
        own = Seen(frames.samples[inside], frames.features[inside], frames.probabilities[inside], frames.closed[inside])
        if self._pool:
            self._lessons.append(self._pool.submit(self._learn, own, start, label))
        else:
            self._lessons.append(Future())
            self._lessons[-1].set_result(self._learn(own, start, label))
        if self.due is None:
            self.due = now + round(DELAY * self._sfreq)

    def _learn(self, frames: Seen, start: int, label: int) -> Adaptive:
        trial = Trials.one(frames.features, (frames.samples - start) / self._sfreq, label)
        self._latest = self._latest.taught(trial, float(frames.probabilities[-1, label]))
        return self._latest

    def take(self) -> Adaptive | None:
        """At the sample `due`: the member after its next lesson, unless that is put off."""
        now, pace = self.due, self._pace
        assert now is not None
        is_ready = self.put_off_at != now and (not pace or pace.waits or self._lessons[0].done())
        if pace:
            pace.note(now, is_ready)
        member = self._lessons.popleft().result() if is_ready else None
        self.n_learned += is_ready
        self.due = now + round(RETRY * self._sfreq) if self._lessons else None
        return member

    def finish(self) -> Adaptive:
        """The member after all lessons, whether they have taken effect or not."""
        while self._lessons:
            self._lessons.popleft().result()
            self.n_learned += 1
        self.due = None
        return self._latest
