"""Decoding held-out trials through the live Decoder's own stages, a member at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.cores import run_all
from bci_stream.decoding.evidence import Calibration, Evidence
from bci_stream.decoding.member import Member
from bci_stream.decoding.model import bank_scores
from bci_stream.decoding.verdict import NO_CLASS, Verdict, decision_step
from bci_stream.evaluation.splits import Split
from bci_stream.training.fitting import fit_members, usable_cores
from bci_stream.training.spatial import import_fitting_libraries
from bci_stream.training.study import Study
from bci_stream.training.table import FrameTable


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
    right_commands: int
    """How many trials had the cued class as the first command given in them."""
    false_commands: int
    rest_seconds: float

    @property
    def n_right(self) -> int:
        return int(np.sum(self.judged.argmax(axis=1) == self.labels))

    @staticmethod
    def joined(parts: Sequence["Outcome"]) -> "Outcome":
        return Outcome(
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.courses for part in parts]),
            np.concatenate([part.judged for part in parts]),
            np.concatenate([part.judged_at for part in parts]),
            parts[0].hop_seconds,
            sum(part.right_commands for part in parts),
            sum(part.false_commands for part in parts),
            sum(part.rest_seconds for part in parts),
        )


def stretches(table: FrameTable, split: Split) -> list[slice]:
    """Per recording, the rows from the first test trial to the last. Each is decoded as a stream of its own."""
    rows = np.flatnonzero(np.isin(table.owner, split.test))
    parts = np.split(rows, np.flatnonzero(np.diff(table.recording[rows])) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]


def hold_out(member: Member, table: FrameTable, split: Split, config: Config) -> HeldOut:
    parts = []
    for rows in stretches(table, split):
        evidence = Evidence([member.calibration], config.evidence, table.sfreq, table.hop)
        parts.append(evidence.push(bank_scores([member], table.values[rows]), table.samples[rows], table.cue[rows])[0])
    return HeldOut(member.calibration, np.concatenate(parts))


def fused_outcome(members: Sequence[HeldOut], rule: str, table: FrameTable, split: Split, config: Config) -> Outcome:
    rows = np.concatenate([np.arange(part.start, part.stop) for part in stretches(table, split)])
    calibrations = [member.calibration for member in members]
    verdict = Verdict(calibrations, config.evidence, table.sfreq, table.hop)
    fused, commands = verdict.push(np.array([member.probabilities for member in members]), table.samples[rows], rule)

    tested = np.isin(table.trial[rows], split.test)
    trials, steps = np.searchsorted(split.test, table.trial[rows[tested]]), table.steps(rows[tested])
    n_steps = table.steps(np.flatnonzero(table.trial >= 0)).max() + 1
    latest = np.full((len(split.test), n_steps), -1)
    latest[trials, steps] = np.flatnonzero(tested)
    latest = np.maximum.accumulate(latest, axis=1)
    step = decision_step(calibrations, config.evidence)
    judged = (
        latest[:, -1] if step is None else latest[np.arange(len(latest)), np.maximum(step, (latest >= 0).argmax(1))]
    )

    onsets = (commands != NO_CLASS) & (np.diff(commands, prepend=NO_CLASS) != 0)
    at_rest = table.at_rest[rows] & np.isin(table.owner[rows], split.test)
    commanded, first = np.unique(trials[onsets[tested]], return_index=True)
    first_commands = commands[onsets & tested][first]
    return Outcome(
        labels=table.labels[split.test],
        courses=np.where(latest[:, :, None] >= 0, fused[latest], np.nan),
        judged=fused[judged],
        judged_at=(table.samples - table.cue + 1)[rows[judged]] / table.sfreq,
        hop_seconds=table.hop / table.sfreq,
        right_commands=int(np.sum(first_commands == table.labels[split.test[commanded]])),
        false_commands=int(np.sum(onsets & at_rest)),
        rest_seconds=float(at_rest.sum() * table.hop / table.sfreq),
    )


FUSED = "fused"


@dataclass(frozen=True)
class Tested:
    """The config's members by name, each fitted to a split's training trials and run on its test trials."""

    table: FrameTable
    split: Split
    members: dict[str, HeldOut]


def run_splits(
    study: Study, splits: Sequence[Split], on_step: Callable[[], object] = lambda: None, n_jobs: int = -1
) -> list[Tested]:
    """`on_step` is called once for each split and feature set."""
    config = study.config
    import_fitting_libraries(config)
    with threadpool_limits(1):
        prepared = [(study.table(split.train), split) for split in splits]

    def run(table: FrameTable, split: Split, feature_set: str) -> dict[str, HeldOut]:
        members = fit_members(table, feature_set, split.train, config)
        return {member.name: hold_out(member, table, split, config) for member in members}

    tasks = [partial(run, table, split, feature_set) for table, split in prepared for feature_set in config.features]
    results = iter(run_all(tasks, usable_cores(config, n_jobs), on_step))
    return [
        Tested(table, split, {name: one for row in islice(results, len(config.features)) for name, one in row.items()})
        for table, split in prepared
    ]


def outcome_of(tested: Sequence[Tested], names: Sequence[str], rule: str, config: Config) -> Outcome:
    """These members fused by a rule, over all splits."""
    return Outcome.joined(
        [fused_outcome([one.members[name] for name in names], rule, one.table, one.split, config) for one in tested]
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
