"""Which trial is open, since when, and how it ended: the same for a recording and for a live run."""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from operator import attrgetter
from typing import NamedTuple

from bci_stream.signals.cues import ABORTED, BREAK, REJECTED, UNKNOWN
from bci_stream.signals.events import AnyEvent, Event, Loss
from bci_stream.signals.markers import SETTING

SETTLING = 1.5
"""For so many seconds after a trial, the subject is not yet at rest."""
LONGEST_PAUSE = 90.0
"""Up to so many seconds before a cue are a baseline or a pause. In a longer time the subject may have been steering."""
_KEPT_LOSSES = 4096
_START = attrgetter("start")


class EventKind(IntEnum):
    """Says what an event does. Events that fall on the same sample take effect in this order."""

    CUT, LOSS, SETTING, CUE, REJECTION, ABORT = range(6)


def kind_of(event: AnyEvent) -> EventKind:
    """Tell an event's kind by its label. Any label without a meaning of its own is taken for a cue's."""
    if isinstance(event, Loss):
        return EventKind.LOSS
    if event.label.startswith(SETTING):
        return EventKind.SETTING
    kinds = {BREAK: EventKind.CUT, REJECTED: EventKind.REJECTION, ABORTED: EventKind.ABORT}
    return kinds.get(event.label, EventKind.CUE)


class QueuedEvent(NamedTuple):
    due: int
    """The event takes effect just before this sample: its own, plus its lateness."""
    kind: EventKind
    number: int
    """How many events of its kind were announced before it. For a cue, that is the number of its trial."""
    event: AnyEvent


class EventQueue:
    """Holds events back until their samples, so that results do not depend on how a signal is cut into chunks."""

    def __init__(self) -> None:
        self._heap: list[QueuedEvent] = []
        self.counts = dict.fromkeys(EventKind, 0)
        """How many events of each kind have been added."""

    def add(self, events: Iterable[AnyEvent]) -> None:
        for event in events:
            kind = kind_of(event)
            heapq.heappush(self._heap, QueuedEvent(int(event.sample + event.lateness), kind, self.counts[kind], event))
            self.counts[kind] += 1

    @property
    def due(self) -> float:
        """The sample before which the next event takes effect."""
        return self._heap[0].due if self._heap else math.inf

    def take_until(self, sample: int) -> Iterator[QueuedEvent]:
        while self.due <= sample:
            yield heapq.heappop(self._heap)


@dataclass(frozen=True)
class Trial:
    """A trial runs from the sample `start`, which is its cue, up to `stop`. `number` counts the cues from 0."""

    number: int
    label: str
    start: int
    stop: int
    rejected: bool

    @property
    def usable(self) -> bool:
        return self.label != UNKNOWN and not self.rejected


class TrialTracker:
    """Keeps the trials. It is told of each event when that becomes known, which in a live run may be after its sample.

    The last of `trials` is open until its `stop`. `trial_length`, in seconds, is for cues that have no duration.
    """

    def __init__(self, sfreq: float, trial_length: float) -> None:
        self._sfreq = sfreq
        self._trial_length = trial_length
        self.trials: list[Trial] = []
        self._losses: list[Loss] = []
        self._rejections: list[int] = []
        self._earliest_cue = 0

    def take(self, queued: QueuedEvent, now: int) -> None:
        """Let an event take effect. `now` is the index of the next sample."""
        if isinstance(event := queued.event, Loss):
            self.lose(event)
        elif queued.kind is EventKind.CUE:
            self.open(event, queued.number)
        elif queued.kind is EventKind.CUT:
            self.cut(now)
        elif queued.kind is EventKind.REJECTION:
            self.reject(event.sample)
        elif queued.kind is EventKind.ABORT:
            self.abort(event.sample, now)

    def open(self, cue: Event, number: int) -> None:
        """Open a trial. A cue that comes too late, after a newer cue or after a cut, opens nothing."""
        start = int(cue.sample)
        if start < self._earliest_cue:
            return
        self.cut(start)
        is_rejected = any(sample <= start for sample in self._rejections)
        self._rejections = [sample for sample in self._rejections if sample > start]
        self._losses = [loss for loss in self._losses if loss.sample > start]
        stop = cue.end(self._sfreq, self._trial_length, self._losses)
        self.trials.append(Trial(number, cue.label, start, stop, is_rejected))

    def cut(self, sample: int) -> None:
        """End the running trial, since none goes on across this sample."""
        self._earliest_cue = sample
        if self.trials and self.trials[-1].stop > sample:
            self.trials[-1] = replace(self.trials[-1], stop=sample)

    def lose(self, loss: Loss) -> None:
        """Shorten the running trial. A trial lasts as long as it would have, and so holds fewer samples."""
        self._losses.append(loss)
        del self._losses[:-_KEPT_LOSSES]
        if self.trials:
            trial = self.trials[-1]
            self.trials[-1] = replace(trial, stop=loss.shortened(trial.start, trial.stop))

    def reject(self, sample: int) -> None:
        """Keep the first trial from this sample on out of training and scoring."""
        index = bisect_left(self.trials, sample, key=_START)
        if index < len(self.trials):
            self.trials[index] = replace(self.trials[index], rejected=True)
        else:
            self._rejections.append(sample)

    def abort(self, sample: int, now: int) -> None:
        """Reject the trial that was open at this sample, and end it `now`."""
        index = bisect_right(self.trials, sample, key=_START) - 1
        if index >= 0 and sample < (trial := self.trials[index]).stop:
            self.trials[index] = replace(trial, stop=min(trial.stop, now), rejected=True)
