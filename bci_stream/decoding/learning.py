"""Learning in use: which trials are learned from, and at which sample each update takes effect.

An update takes effect a fixed time after its trial. Live, it is worked out in the background; if it is not ready in
time it is put off, and the recording notes that, so that the same happens offline.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.member import FinishedTrial
from bci_stream.decoding.model import Model
from bci_stream.decoding.table import MOST_REJECTED
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.signals.markers import MAX_LATENESS
from bci_stream.signals.trials import LONGEST_PAUSE, SETTLING, Trial, TrialTracker

DELAY = 0.5  # An update takes effect so many seconds after its trial's end.
RETRY = 0.25  # One that is not ready then is put off by so many seconds.
_SHORTEST = 0.5  # A trial of fewer seconds is not learned from.
_KEPT_PAUSE = 10.0  # Up to so many seconds before a cue are learned as rest.


class _Seen(NamedTuple):
    samples: IntArray
    frames: FeatureFrames
    probabilities: FloatArray


@dataclass(frozen=True)
class Background:
    """Says how a live run learns.

    `note` is told of each sample at which an update took effect (True) or was put off.
    """

    note: Callable[[int, bool], object]
    waits: bool = False
    """Whether decoding waits for a late update. A replay can, since it loses nothing by it."""


class Learner:
    """Learns from each trial after its end.

    Sample indices are the signal's. Without `background`, updates are worked out at once.
    """

    def __init__(
        self, model: Model, tracker: TrialTracker, sfreq: float, frame_rate: float, background: Background | None
    ) -> None:
        self._latest = model
        self._trials = tracker.trials
        self._background = background
        self._sfreq = sfreq
        self._frame_rate = frame_rate
        self._pool = ThreadPoolExecutor(1, "learning") if background else None
        self._seen: deque[_Seen] = deque()
        self._updates: deque[Future[Model]] = deque()
        self._n_ended = 0
        self._update_at = math.inf
        self.put_off_at = -1
        self.n_learned = self.n_skipped = 0

    @property
    def _running(self) -> Trial | None:
        return self._trials[self._n_ended] if self._n_ended < len(self._trials) else None

    @property
    def due(self) -> float:
        """The sample before which `step` is to be called next."""
        return min(trial.stop, self._update_at) if (trial := self._running) else self._update_at

    def see(self, samples: IntArray, frames: FeatureFrames, probabilities: FloatArray) -> None:
        """Keep the frames of the running trial, or of one that a late cue may still open, and of the pause before."""
        self._seen.append(_Seen(samples, frames, probabilities))
        oldest = samples[0] - MAX_LATENESS * self._sfreq
        if trial := self._running:
            oldest = min(oldest, trial.start)
        while self._seen[0].samples[-1] < oldest - _KEPT_PAUSE * self._sfreq:
            self._seen.popleft()

    def step(self, now: int) -> Model | None:
        """End a trial at the sample `due`, or return the model after its next update, unless that is put off."""
        if (trial := self._running) and trial.stop <= now:
            self._end(trial, now)
            return None
        background = self._background
        is_ready = self.put_off_at != now and (not background or background.waits or self._updates[0].done())
        if background:
            background.note(now, is_ready)
        model = self._updates.popleft().result() if is_ready else None
        self.n_learned += is_ready
        self._update_at = now + round(RETRY * self._sfreq) if self._updates else math.inf
        return model

    def finish(self, now: int) -> Model:
        """Return the model after all trials, whether their updates have taken effect or not."""
        while trial := self._running:
            self._end(trial, now)
        while self._updates:
            self._updates.popleft().result()
            self.n_learned += 1
        self._update_at = math.inf
        return self._latest

    def _end(self, trial: Trial, now: int) -> None:
        self._n_ended += 1
        if trial.rejected or trial.label not in self._latest.classes:
            return
        if (finished := self._finished(trial)) is None:
            self.n_skipped += 1
            return
        if self._pool:
            self._updates.append(self._pool.submit(self._learn, finished))
        else:
            self._updates.append(Future())
            self._updates[-1].set_result(self._learn(finished))
        if self._update_at == math.inf:
            self._update_at = now + round(DELAY * self._sfreq)

    def _finished(self, trial: Trial) -> FinishedTrial | None:
        """Return the trial with its frames, or None if it is too short or is rejected for its signal."""
        rested_from = self._trials[self._n_ended - 2].stop + SETTLING * self._sfreq if self._n_ended > 1 else 0
        is_pause = trial.start - rested_from <= LONGEST_PAUSE * self._sfreq
        rested_from = max(rested_from, trial.start - _KEPT_PAUSE * self._sfreq) if is_pause else trial.start
        parts = [seen for seen in self._seen if seen.samples[-1] >= min(rested_from, trial.start)]
        if not parts:
            return None
        samples = np.concatenate([part.samples for part in parts])
        rows = slice(*np.searchsorted(samples, [trial.start, trial.stop]))
        seen = FeatureFrames.joined([part.frames for part in parts])
        frames = seen[rows]
        pause = seen[int(samples.searchsorted(rested_from)) : rows.start]
        if len(frames) < _SHORTEST * self._frame_rate or frames.closed.mean() > MOST_REJECTED:
            return None
        label = self._latest.classes.index(trial.label)
        final = np.concatenate([part.probabilities for part in parts])[rows][-1]
        return FinishedTrial(frames, (samples[rows] - trial.start) / self._sfreq, label, float(final[label]), pause)

    def _learn(self, trial: FinishedTrial) -> Model:
        self._latest = self._latest.learned(trial)
        return self._latest
