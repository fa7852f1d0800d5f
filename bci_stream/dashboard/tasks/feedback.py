"""What the subject is shown of a cued run: the decoder's decisions, nothing, or a sham."""

import numpy as np

from bci_stream.config import Protocol
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.tasks.cue_run import CueRun
from bci_stream.live.sham import Sham


class Feedback:
    """A sham is given no access to the signal or the decisions."""

    def __init__(self, run: CueRun, protocol: Protocol) -> None:
        self._run, self._kind = run, protocol.feedback
        self._sham = Sham(protocol.classes, np.random.default_rng())

    def give(self, feed: Feed) -> None:
        if self._kind == "real":
            self._give_real(feed)
        elif self._kind == "sham":
            self._give_sham()

    def _give_real(self, feed: Feed) -> None:
        decisions, board = feed.decisions, feed.session.scoreboard
        task, number = self._run.task, self._run.trial + 1
        if decisions and decisions.trials[-1] >= 0 and board.number(decisions.trials[-1]) == number:
            task.feedback = dict(zip(decisions.classes, decisions.probabilities[-1].tolist(), strict=True))
        task.result = next((one for one in board.scored[-1:] if board.number(one.trial) == number), None)
        task.score = board.score

    def _give_sham(self) -> None:
        task, sham = self._run.task, self._sham
        if task.phase and task.phase.kind in ("arrow", "imagery"):
            task.feedback = sham.during(task.phase.trial, task.phase.label, task.since_cue)
        else:
            sham.finish_trial()
            task.result = next((one for one in sham.results[-1:] if one.trial == self._run.trial), None)
            task.score = sum(one.is_correct for one in sham.results), len(sham.results)
