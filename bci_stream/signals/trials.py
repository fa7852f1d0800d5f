"""Which trial is open, since when, and how it ended: the same for a recording and for a live run."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from operator import attrgetter

from bci_stream.signals.cues import UNKNOWN
from bci_stream.signals.events import Event, Loss

SETTLING = 1.5
"""For so many seconds after a trial, the subject is not yet at rest."""
LONGEST_PAUSE = 90.0
"""Up to so many seconds before a cue are a baseline or a pause. In a longer time the subject may have been steering."""
_KEPT_LOSSES = 4096
_START = attrgetter("start")


@dataclass(frozen=True)
class Trial:
    """Samples `start` (the cue) up to `stop`. `number` counts the cues from 0."""

    number: int
    label: str
    start: int
    stop: int
    rejected: bool

    @property
    def usable(self) -> bool:
        return self.label != UNKNOWN and not self.rejected


class TrialTracker:
    """Is told of each thing when it becomes known, which in a live run may be after its sample.

    The last of `trials` is open until its `stop`. `trial_length`, in seconds, is for cues that have no duration.
    """

    def __init__(self, sfreq: float, trial_length: float) -> None:
        self._sfreq, self._trial_length = sfreq, trial_length
        self.trials: list[Trial] = []
        self._losses: list[Loss] = []
        self._rejections: list[int] = []
        self._earliest_cue = 0

    def open(self, cue: Event, number: int) -> None:
        """A cue that comes too late, after a newer cue or after a cut, opens nothing."""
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
        """No trial goes on across this sample."""
        self._earliest_cue = sample
        if self.trials and self.trials[-1].stop > sample:
            self.trials[-1] = replace(self.trials[-1], stop=sample)

    def lose(self, loss: Loss) -> None:
        """A trial lasts as long as it would have, and so holds fewer samples."""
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
