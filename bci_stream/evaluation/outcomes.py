"""Fusing and scoring the members' predictions for held-out trials, through the live Decoder's own parts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.rule import CommandRule, permitted
from bci_stream.decoding.commands.tally import Referee, Tally, total
from bci_stream.decoding.commands.threshold import start_commander
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.evidence import CUED, UNCUED, Calibration
from bci_stream.decoding.table import FrameTable
from bci_stream.evaluation.splits import Split, stretches
from bci_stream.pipeline.frames import FeatureFrames


@dataclass(frozen=True)
class HeldOut:
    """A member's probabilities on a split's `stretches`, end to end: (n_frames, 2, n_classes)."""

    calibration: Calibration
    probabilities: FloatArray


@dataclass(frozen=True)
class Outcome:
    """Fused decisions on test trials."""

    labels: IntArray
    courses: FloatArray
    """(n_trials, n_hops since the cue, n_classes). A decision stands until the next; before the first, NaN."""
    judged: FloatArray
    """(n_trials, n_classes), at the time that training chose: the trial's end, if evidence accumulates."""
    judged_at: FloatArray
    hop_seconds: float
    commands: Tally
    sweep: list[Tally] = field(default_factory=list)
    """The commands at each of the budgets that were asked for, if they follow a budget."""
    n_overlapping: int = 0
    moments: tuple[int, int] = (0, 0)
    """How many of the decisions during the trials were right, and how many there were."""

    @property
    def correct(self) -> BoolArray:
        return np.asarray(self.judged.argmax(axis=1) == self.labels)

    @property
    def n_correct(self) -> int:
        return int(self.correct.sum())

    @staticmethod
    def joined(parts: Sequence["Outcome"]) -> "Outcome":
        return Outcome(
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.courses for part in parts]),
            np.concatenate([part.judged for part in parts]),
            np.concatenate([part.judged_at for part in parts]),
            parts[0].hop_seconds,
            total(part.commands for part in parts),
            [total(tallies) for tallies in zip(*(part.sweep for part in parts), strict=False)],
            sum(part.n_overlapping for part in parts),
            (sum(part.moments[0] for part in parts), sum(part.moments[1] for part in parts)),
        )


@dataclass(frozen=True)
class Tested:
    """Members and a rule, each fitted to a split's training trials. The table needs only the rule's feature sets."""

    table: FrameTable
    split: Split
    config: Config
    members: dict[str, HeldOut]
    rule: CommandRule
    failures: dict[str, str]
    """What went wrong, by the name of each member that could not be fitted."""

    @cached_property
    def _rows(self) -> IntArray:
        return np.concatenate([np.arange(part.start, part.stop) for part in stretches(self.table, self.split)])

    @cached_property
    def _streams(self) -> list[FeatureFrames]:
        """As commands are counted: with no cue shown."""
        return [self.table.frames[rows].without_cues() for rows in stretches(self.table, self.split)]

    @cached_property
    def _referee(self) -> Referee:
        return Referee(self.table, self._rows, self.split.test, self.table.commandable)

    def outcome(self, names: Collection[str], fusion: str, budgets: Sequence[float] = ()) -> Outcome:
        """Of these members, fused by a rule."""
        table, rows, test, settings = self.table, self._rows, self.split.test, self.config.evidence
        ensemble = Ensemble({name: self.members[name].calibration for name in names}, fusion, settings)
        fused = ensemble.fuse(np.array([self.members[name].probabilities for name in names]))
        tested = np.flatnonzero(np.isin(table.trial[rows], test))
        # For each trial and each hop since its cue, the frame whose decision stands then.
        last = int(min(table.steps(np.flatnonzero(table.trial >= 0)).max(), table.paradigm.longest_course))
        latest = np.full((len(test), last + 1), -1)
        places = np.searchsorted(test, table.trial[rows[tested]]), np.minimum(table.steps(rows[tested]), last)
        np.maximum.at(latest, places, tested)
        latest = np.maximum.accumulate(latest, axis=1)
        steps = -1 if (step := ensemble.decision_step) is None else np.maximum(step, (latest >= 0).argmax(axis=1))
        judged = latest[np.arange(len(test)), steps]
        is_right = fused[tested, CUED].argmax(axis=1) == table.labels[table.trial[rows[tested]]]
        own, *swept = [settings.false_per_minute, *budgets] if self.rule.has_budget(ensemble) else [None]
        return Outcome(
            labels=table.labels[test],
            courses=np.where(latest[:, :, None] >= 0, fused[latest, CUED], np.nan),
            judged=fused[judged, CUED],
            judged_at=(table.frames.samples - table.frames.cues + 1)[rows[judged]] / table.sfreq,
            hop_seconds=table.hop / table.sfreq,
            commands=self._tally(ensemble, fused[:, UNCUED], own),
            sweep=[self._tally(ensemble, fused[:, UNCUED], budget) for budget in swept],
            n_overlapping=self.split.n_overlapping,
            moments=(int(is_right.sum()), len(is_right)),
        )

    def _tally(self, ensemble: Ensemble, fused: FloatArray, budget: float | None) -> Tally:
        table, commands = self.table, []
        for frames, own in zip(self._streams, np.split(fused, np.cumsum(list(map(len, self._streams)))), strict=False):
            commander = start_commander(self.rule, self.config, table.sfreq, table.hop)
            commander.configure(self.rule, ensemble, budget)
            commands.append(permitted(commander.push(frames, own), table.commandable, frames))
        return self._referee.tally(np.concatenate(commands))


def outcome_of(tested: Sequence[Tested], names: Collection[str], fusion: str, budgets: Sequence[float] = ()) -> Outcome:
    """Over all splits."""
    return Outcome.joined([one.outcome(names, fusion, budgets) for one in tested])
