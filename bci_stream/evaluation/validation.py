"""Decoding held-out trials through the live Decoder's own stages, a member at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.adaptive.stage import AdaptiveStage
from bci_stream.decoding.evidence import CUED, Calibration, Evidence
from bci_stream.decoding.member import Member
from bci_stream.decoding.model import bank_scores, projected
from bci_stream.decoding.verdict import Verdict, decision_step, permitted
from bci_stream.evaluation.commands import HeldOutCommands, hold_out_commands
from bci_stream.evaluation.splits import Split, stretches
from bci_stream.training.adaptive import fit_adaptive
from bci_stream.training.fitting import fit_members, usable_cores
from bci_stream.training.spatial import import_fitting_libraries
from bci_stream.training.study import Study
from bci_stream.training.table import FrameTable
from bci_stream.training.tally import Referee, Tally, total
from bci_stream.workers import Task, run_all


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
    """The commands at each of BUDGETS, if they follow a budget."""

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
        )


def hold_out(member: Member, table: FrameTable, split: Split, config: Config) -> HeldOut:
    parts = []
    for rows in stretches(table, split):
        evidence = Evidence([member.calibration], config.evidence, table.sfreq, table.hop)
        scores = bank_scores([member], projected([member], table.values[rows]))
        parts.append(evidence.push(scores, table.samples[rows], table.cue[rows])[0])
    return HeldOut(member.calibration, np.concatenate(parts))


def hold_out_adaptive(table: FrameTable, split: Split, config: Config) -> HeldOut:
    member = fit_adaptive(table, split.train)
    assert member is not None
    parts = []
    for rows in stretches(table, split):
        stage = AdaptiveStage(member, config, table.sfreq, table.hop)
        parts.append(stage.push(table.values[rows, table.columns[ADAPTIVE]], table.samples[rows], table.cue[rows])[0])
    return HeldOut(stage.calibration, np.concatenate(parts))


def fused_outcome(
    members: Mapping[str, HeldOut],
    rule: str,
    table: FrameTable,
    split: Split,
    config: Config,
    budgeted: HeldOutCommands | None,
) -> Outcome:
    """`budgeted` are the commands under a budget. Without them, commands follow the fused probabilities.

    An adaptive member comes last among the `members`.
    """
    rows = np.concatenate([np.arange(part.start, part.stop) for part in stretches(table, split)])
    bank = [member.calibration for name, member in members.items() if name != ADAPTIVE]
    adaptive = members[ADAPTIVE].calibration if ADAPTIVE in members else None
    verdict = Verdict(bank, config.evidence, table.sfreq, table.hop, adaptive)
    both = verdict.fuse(np.array([member.probabilities for member in members.values()]), rule)
    fused = both[:, CUED]

    tested = np.isin(table.trial[rows], split.test)
    trials, steps = np.searchsorted(split.test, table.trial[rows[tested]]), table.steps(rows[tested])
    n_steps = table.steps(np.flatnonzero(table.trial >= 0)).max() + 1
    latest = np.full((len(split.test), n_steps), -1)
    latest[trials, steps] = np.flatnonzero(tested)
    latest = np.maximum.accumulate(latest, axis=1)
    step = decision_step(bank or [members[ADAPTIVE].calibration], config.evidence)
    judged = (
        latest[:, -1] if step is None else latest[np.arange(len(latest)), np.maximum(step, (latest >= 0).argmax(1))]
    )

    if budgeted is None:
        commands = permitted(verdict.commands(both, table.samples[rows]), table.commandable, table.closed[rows])
        tally = Referee(table, rows, split.test, table.commandable).tally(commands)
        budgeted = HeldOutCommands(tally, [])
    return Outcome(
        labels=table.labels[split.test],
        courses=np.where(latest[:, :, None] >= 0, fused[latest], np.nan),
        judged=fused[judged],
        judged_at=(table.samples - table.cue + 1)[rows[judged]] / table.sfreq,
        hop_seconds=table.hop / table.sfreq,
        commands=budgeted.own,
        sweep=budgeted.sweep,
    )


FUSED = "fused"


@dataclass(frozen=True)
class Tested:
    """The config's members by name, each fitted to a split's training trials and run on its test trials."""

    table: FrameTable
    split: Split
    members: dict[str, HeldOut]
    commands: HeldOutCommands | None


def run_splits(
    study: Study, splits: Sequence[Split], on_step: Callable[[], object] = lambda: None, n_jobs: int = -1
) -> list[Tested]:
    """`on_step` is called once for each split and feature set, and once for each split's commands."""
    config = study.config
    import_fitting_libraries(config)
    with threadpool_limits(1):
        prepared = [(study.table(split.train), split) for split in splits]

    def run(table: FrameTable, split: Split, feature_set: str) -> dict[str, HeldOut]:
        if feature_set == ADAPTIVE:
            return {ADAPTIVE: hold_out_adaptive(table, split, config)}
        members = fit_members(table, feature_set, split.train, config)
        return {member.name: hold_out(member, table, split, config) for member in members}

    tasks: list[Task] = [partial(hold_out_commands, table, split, config, config.features) for table, split in prepared]
    tasks += [
        partial(run, table, split, feature_set) for table, split in prepared for feature_set in study.feature_sets
    ]
    results = run_all(tasks, usable_cores(config, n_jobs), on_step)
    rows = iter(results[len(prepared) :])
    return [
        Tested(
            table,
            split,
            {name: one for row in islice(rows, len(study.feature_sets)) for name, one in row.items()},
            commands,
        )
        for (table, split), commands in zip(prepared, results, strict=False)
    ]


def outcome_of(tested: Sequence[Tested], names: Sequence[str], rule: str, config: Config) -> Outcome:
    """These members fused by a rule, over all splits. Commands under a budget are those of the whole config."""
    return Outcome.joined(
        [
            fused_outcome({name: one.members[name] for name in names}, rule, one.table, one.split, config, one.commands)
            for one in tested
        ]
    )


def cross_validate(
    study: Study, splits: Sequence[Split], on_step: Callable[[], object] = lambda: None, n_jobs: int = -1
) -> dict[str, Outcome]:
    """The outcome of each member by its name, and of the config's fusion as FUSED; nothing without splits."""
    if not splits:
        return {}
    tested = run_splits(study, splits, on_step, n_jobs)
    groups = {name: [name] for name in tested[0].members} | {FUSED: list(tested[0].members)}
    return {key: outcome_of(tested, names, study.config.fusion, study.config) for key, names in groups.items()}
