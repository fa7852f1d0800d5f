"""Learning to tell imagery from rest, and which threshold keeps to a budget of false commands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.spatial import ProjectionFitter
from bci_stream.decoding.commands.discriminant import (
    LEAK,
    RESTLIKE,
    THRESHOLDS,
    DiscriminantRule,
    RestTracker,
    TradeOff,
    hold_commands,
)
from bci_stream.decoding.commands.rule import NO_CLASS, CommandRule, Forecast
from bci_stream.decoding.commands.tally import Referee, Tally
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.stored import Entries
from bci_stream.decoding.table import FrameTable, TrainingSet
from classifiers.base import trial_folds
from classifiers.linear import shrunk_discriminants

LEAST_REST_SECONDS = 20.0
# Rest differs from imagery in its rhythms. The other feature sets added only noise, and serve if these are absent.
_RHYTHMS = ("bandpower", "covariance")
_FRAMES_PER_SECOND = 5
_CLIPPED_SHARE = 0.005
# The rate of false commands is counted down to this many, and extrapolated beyond.
_LEAST_COUNT = 4
_SIGNIFICANCE = 0.1


class Trainable(DiscriminantRule):
    @classmethod
    def fit(cls, training: TrainingSet) -> CommandRule:
        learned = learn_commands(training.table, training.trials, training.config, training.config.features)
        if learned is None:
            return ThresholdRule()
        vars(learned.intent)["switches"] = learned.switches
        return learned.intent

    def entries(self) -> Entries:
        return {name: value for name, value in super().entries().items() if name != "switches"}

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast:
        found, switches = super().forecast(ensemble, budget), vars(self).get("switches", {})
        best = max(switches, key=switches.__getitem__, default=None)
        is_better = best is not None and switches[best] > found.hits - found.wrong + 0.15
        return found._replace(switch=best, switch_hits=switches[best]) if is_better else found

    def warnings(self, training: TrainingSet, ensemble: Ensemble) -> list[str]:
        return [] if self.is_reliable else ["This model will give almost no commands: they would be guesses."]


@dataclass(frozen=True)
class LearnedCommands:
    intent: "Trainable"
    switches: dict[int, float]
    """For each class, the hits that it would give alone, as a switch, where those are above chance."""


def command_sets(feature_sets: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in feature_sets if name in _RHYTHMS) or tuple(feature_sets)


def learn_commands(table: FrameTable, trials: IntArray, config: Config, sets: Sequence[str]) -> LearnedCommands | None:
    """From these trials, and the rest that they own. None without a budget, or if there is too little rest."""
    budget, commandable = config.evidence.false_per_minute, table.commandable
    rows = np.flatnonzero(np.isin(table.owner, trials))
    at_rest = table.at_rest[rows] & ~table.spoilt[rows]
    if budget is None or at_rest.sum() * table.hop / table.sfreq < LEAST_REST_SECONDS:
        return None
    sets = list(command_sets(sets))
    fitter = _Discriminant(table, rows, table.unspoilt(trials), config, sets)
    scores = np.empty((len(rows), len(commandable)))
    for test in _folds(table, rows, trials, config):
        features, weights, offsets = fitter.fit(~test)
        scores[test] = features[test] @ weights.T + offsets
    _, weights, offsets = fitter.fit(np.ones(len(rows), bool))
    projections = dict(zip(sets, fitter.fitted, strict=True))

    kept = math.exp(-table.hop / table.sfreq / LEAK)
    resting = signal.lfilter([1 - kept], [1, -kept], _centred(scores, table.recording[rows], at_rest)[at_rest], axis=0)
    scatter = max(float(resting.std()), 1e-9)
    restlike = resting[resting.max(axis=1) <= RESTLIKE * scatter] / scatter
    scores /= scatter
    limit = max(float(np.quantile(np.abs(scores), 1 - _CLIPPED_SHARE)), 4.0)
    trial_run = _TrialRun(table, rows, trials, scores, restlike.mean(axis=0), limit)
    trade_off, tallies = trial_run.sweep(np.arange(len(commandable)))
    is_reliable = _is_above_chance(tallies[trade_off.within(budget)], trial_run.trial_seconds, budget, len(commandable))
    switches = {}
    for column, label in enumerate(commandable.tolist() if len(commandable) > 1 else ()):
        alone, tallies = trial_run.sweep(np.array([column]))
        if _is_above_chance(tallies[alone.within(budget)], trial_run.trial_seconds, budget, 1):
            switches[label] = float(alone.hits[alone.within(budget)])
    targets = restlike.mean(axis=0)
    intent = Trainable(
        projections,
        table.n_classes,
        commandable,
        weights / scatter,
        offsets / scatter,
        limit,
        targets,
        trade_off,
        int(is_reliable),
    )
    return LearnedCommands(intent, switches)


def _folds(table: FrameTable, rows: IntArray, trials: IntArray, config: Config) -> list[BoolArray]:
    """Masks over the rows: whole runs if there are three or more that can be spared, else stretches of trials."""
    run_of = table.recording[np.searchsorted(np.maximum.accumulate(table.trial), trials)]
    runs = np.unique(run_of)
    groups = [trials[np.isin(run_of, part)] for part in np.array_split(runs, min(len(runs), config.training.folds))]
    left = [np.bincount(table.labels[np.setdiff1d(trials, group)], minlength=table.n_classes) for group in groups]
    if len(runs) < 3 or np.min(left) < 3:
        groups = [trials[test] for _, test in trial_folds(table.labels[trials], trials, config.training.folds)]
    return [np.isin(table.owner[rows], group) for group in groups]


def _centred(values: FloatArray, recordings: IntArray, at_rest: BoolArray) -> FloatArray:
    """Less each recording's own mean at rest, as a live run will have its level of rest taken away."""
    centred = values - values[at_rest].mean(axis=0)
    for recording in np.unique(recordings[at_rest]):
        own = recordings == recording
        centred[own] -= centred[own & at_rest].mean(axis=0)
    return np.asarray(centred)


class _Discriminant:
    """Shrinkage LDA between the commands and rest, on the members' own projections."""

    def __init__(self, table: FrameTable, rows: IntArray, trials: IntArray, config: Config, sets: list[str]) -> None:
        self._table, self._rows, self._trials, self._sets = table, rows, trials, sets
        self._projections = [ProjectionFitter(table, name, trials, config) for name in sets]
        self._at_rest = table.at_rest[rows] & ~table.spoilt[rows]
        in_trial = np.isin(table.trial[rows], trials) & ~table.spoilt[rows]
        onset = table.onset(table.steps(rows), sets[0])
        begun = in_trial & (onset >= onset[in_trial].max())
        # Columns count the commands from 0, rest comes after them, and -1 is left out.
        self._columns = np.where(self._at_rest, len(table.commandable), -1)
        for column, label in enumerate(table.commandable):
            own = table.labels[table.trial[rows]] == label
            self._columns[own & (begun if (own & begun).any() else in_trial)] = column

    def fit(self, train: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """All rows' features, and the weights and offsets that score each command against rest, which is 0."""
        table, rows = self._table, self._rows
        trials = np.intersect1d(self._trials, table.owner[rows[train]])
        self.fitted = [fitter.fit(trials) for fitter in self._projections]
        pairs = zip(self.fitted, self._sets, strict=True)
        features = np.hstack([projection(table.frames.sets[name], rows) for projection, name in pairs])
        at_rest = self._at_rest & train if (self._at_rest & train).any() else self._at_rest
        chosen = (train & (self._columns >= 0)) | at_rest
        stride = max(1, round(table.sfreq / table.hop / _FRAMES_PER_SECOND))
        chosen = np.concatenate(
            [
                np.flatnonzero(own & chosen if (own & chosen).any() else own)[::stride]
                for own in (self._columns == column for column in range(len(table.commandable) + 1))
            ]
        )
        examples, columns = _centred(features, table.recording[rows], at_rest)[chosen], self._columns[chosen]
        spread = np.maximum(examples.std(axis=0), 1e-6)
        groups = 2 * table.owner[rows[chosen]] + self._at_rest[chosen]
        weights = shrunk_discriminants(examples / spread, columns, groups)[0] / spread[:, None]
        weights = np.ascontiguousarray((weights[:, :-1] - weights[:, -1:]).T)
        return features, weights, -weights @ features[at_rest].mean(axis=0)


class _TrialRun:
    """Out-of-fold scores through the live stages: as they were recorded, and as a rest that no trial interrupts."""

    def __init__(
        self, table: FrameTable, rows: IntArray, trials: IntArray, scores: FloatArray, targets: FloatArray, limit: float
    ) -> None:
        self._table, self._rows, self._trials = table, rows, trials
        self._scores, self._targets, self._limit = scores, targets, limit
        self.trial_seconds = np.isin(table.trial[rows], trials).sum() / len(trials) * table.hop / table.sfreq

    def _leaky(self, columns: IntArray, only_rest: bool) -> FloatArray:
        table, parts = self._table, []
        for recording in np.unique(table.recording[self._rows]):
            own = (table.recording[self._rows] == recording) & (table.at_rest[self._rows] | (not only_rest))
            rows = self._rows[own]
            samples = np.arange(len(rows)) * table.hop if only_rest else table.frames.samples[rows]
            tracker = RestTracker(self._targets[columns], self._limit, table.sfreq, table.hop)
            parts.append(tracker.push(self._scores[own][:, columns], samples, table.frames.closed[rows]))
        return np.concatenate(parts)

    def sweep(self, columns: IntArray) -> tuple[TradeOff, list[Tally]]:
        """With only these columns as commands."""
        labels = np.append(self._table.commandable[columns], NO_CLASS)
        referee = Referee(self._table, self._rows, self._trials, labels[:-1])
        mixed, resting = self._leaky(columns, False), self._leaky(columns, True)
        tallies: list[Tally] = []
        counts: list[int] = []
        for threshold in THRESHOLDS:
            if tallies and not (tallies[-1].n_hits or tallies[-1].n_wrong or counts[-1]):
                tallies.append(tallies[-1])
                counts.append(0)
                continue
            tallies.append(referee.tally(labels[hold_commands(mixed, threshold, np.array([NO_CLASS]))]))
            held = hold_commands(resting, threshold, np.array([NO_CLASS]))
            counts.append(
                max(tallies[-1].n_false, int(np.sum((held != NO_CLASS) & (np.diff(held, prepend=NO_CLASS) != 0))))
            )
        figures = [tally.figures() for tally in tallies]
        hits, wrong, delay = (np.nan_to_num([one[key] for one in figures]) for key in ("hits", "wrong", "delay"))
        return TradeOff(60 * _expected_counts(np.array(counts)) / tallies[0].rest_seconds, hits, wrong, delay), tallies


def _expected_counts(counts: IntArray) -> FloatArray:
    """Falling with the threshold. Minutes of rest say little about rare events, so those follow Rice's formula."""
    counts = np.maximum.accumulate(counts[::-1])[::-1]
    last = max(int(np.sum(counts >= _LEAST_COUNT)) - 1, 0)
    tail = max(counts[last], _LEAST_COUNT) * np.exp((THRESHOLDS[last] ** 2 - THRESHOLDS**2) / 2)
    return np.where(np.arange(len(counts)) <= last, np.maximum(counts, _LEAST_COUNT), np.maximum(counts, tail))


def _is_above_chance(tally: Tally, trial_seconds: float, budget: float, n_commands: int) -> bool:
    """Hits must be more common than the budget alone would make them, and than wrong commands would suggest."""
    by_luck = (1 - math.exp(-budget * trial_seconds / 60)) / n_commands
    tests = [(tally.n_trials, by_luck)] + [(tally.n_hits + tally.n_wrong, 1 / n_commands)] * (n_commands > 1)
    return all(stats.binom.sf(tally.n_hits - 1, count, chance) < _SIGNIFICANCE for count, chance in tests)
