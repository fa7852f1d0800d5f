"""Commands under a budget: the rest detector says whether the subject is imagining, and the ensemble says which."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.onsets import BudgetCommander
from bci_stream.decoding.commands.rest import ONSET, Moments, RestDetector
from bci_stream.decoding.commands.rest_level import BaselineTracker, lag_in_hops, leaky, usual_slowness
from bci_stream.decoding.commands.rule import CommandDetector, CommandRule, Forecast, switch_in_words
from bci_stream.decoding.commands.tally import EventScorer
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.generic import population_of
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import FrameTable, TrainingSet
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.recentring import RECENTRED, UNCENTRED
from bci_stream.features.space import Space
from bci_stream.signals.cues import RESTING

_LEAST_REST = 5.0
_SLOWNESS_SECONDS = 150.0
_BUDGETS = 4.0 ** np.arange(-2, 4)
_LEAST_ASSESSED, _SIGNIFICANCE, _WORTH_A_SWITCH = 20, 0.1, 0.15
# A subject at chance gets this share of the budget.
_CHANCE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class BudgetRule(CommandRule):
    detector: RestDetector
    states: IntArray
    """For each class: its position among the commands, their number if it is rest, and else -1."""
    slowness: float
    hop_seconds: float
    detected: FloatArray
    """(1 + n_commands, len(_BUDGETS)): the share of out-of-fold attempts with any command, and of each as a switch."""
    resting: FloatArray | None = None
    """The mean features of the calibration's rest."""
    optimism: float = 0.0
    """By how much the scores of new rest lie above those of the rest that the detector was fitted to, at most."""
    delay: float = 0.0
    n_assessed: int = 0
    trial_seconds: float = 0.0

    @classmethod
    def feature_sets(cls, config: Config) -> Sequence[str]:
        return RECENTRED, UNCENTRED

    @classmethod
    def untrained(cls, extractor: FeatureExtractor, classes: Sequence[str], commands: Sequence[str]) -> Self:
        space = Space.of(extractor.sfreq, extractor.ch_names, extractor.config)
        timing = extractor.window / extractor.sfreq, extractor.hop / extractor.sfreq
        return cls._from_population(
            population_of(extractor.config).detector(space, commands), classes, commands, *timing
        )

    @classmethod
    def _from_population(
        cls, weights: FloatArray, classes: Sequence[str], commands: Sequence[str], window: float, hop: float
    ) -> Self:
        known = dict.fromkeys(RESTING, len(commands)) | {label: state for state, label in enumerate(commands)}
        detector = RestDetector.untrained(weights)
        states = np.array([known.get(label, -1) for label in classes])
        detected = np.zeros((1 + len(commands), len(_BUDGETS)))
        return cls(detector, states, usual_slowness(window, hop), hop, detected)

    @classmethod
    def fit(cls, training: TrainingSet) -> CommandRule:
        """From the training trials, and the rest that they own."""
        table, config, hop = training.table, training.config, training.table.hop / training.table.sfreq
        rows = np.flatnonzero(np.isin(table.owner, training.trials))
        at_rest = table.at_rest[rows] & ~table.rejected[rows]
        if at_rest.sum() * hop < _LEAST_REST or not config.evidence.false_per_minute:
            return ThresholdRule()
        space = Space.of(table.sfreq, table.inputs, config)
        commands = [table.classes[k] for k in table.commandable]
        weights = population_of(config).weights(space, commands).T.copy()
        rule = cls._from_population(weights, table.classes, commands, table.windows[RECENTRED] / table.sfreq, hop)
        times = table.steps(rows) * hop
        imagining = (table.trial[rows] >= 0) & ~table.rejected[rows]
        imagining &= times >= min(ONSET, times[imagining].max(initial=0) / 2)
        states = np.where(imagining, rule.states[table.labels[table.trial[rows]]], -1)
        states[at_rest] = len(commands)

        return rule._fitted(training, rows, states)

    def _fitted(self, training: TrainingSet, rows: IntArray, states: IntArray) -> Self:
        n_states = len(self.detected)
        recordings = training.table.recording[rows]
        centred = training.table.frames.sets[RECENTRED]
        uncentred = training.table.frames.sets[UNCENTRED]
        groups = np.array_split(training.trials, training.config.training.folds)
        folds = [np.isin(training.table.owner[rows], group) for group in groups]
        parts = [Moments.of(centred[rows[fold]], states[fold], n_states, self.hop_seconds) for fold in folds]
        detector = reduce(RestDetector.learned, parts, self.detector)
        at_rest = states == n_states - 1
        scores = np.empty((len(rows), n_states - 1))
        optimism = 0.0
        for fold, part in zip(folds, parts, strict=True):
            without = detector.learned(part, -1)
            seen = without.moments.sums[-1] / max(without.moments.seconds[-1], 1e-9)
            optimism += (
                np.mean(without.weights @ (part.sums[-1] - part.seconds[-1] * seen)) / detector.moments.seconds[-1]
            )
            for recording in np.unique(recordings[fold]):
                # Each fold's scores have an offset of their own, which would look like a jump in the level of rest.
                found = without(uncentred[rows[recordings == recording]])
                scores[fold & (recordings == recording)] = (found - found.mean(axis=0))[fold[recordings == recording]]
        slowness = self._own_slowness(scores, at_rest, recordings)
        resting = uncentred[rows[at_rest]].mean(0, float)
        rule = replace(self, detector=detector, slowness=slowness, resting=resting, optimism=optimism)
        return rule._assessed(training, rows, scores)

    def _own_slowness(self, scores: FloatArray, at_rest: BoolArray, recordings: IntArray) -> float:
        """The usual one, or more if this subject's rest is slower, as far as there is enough of it to tell."""
        lag = lag_in_hops(self.hop_seconds)
        parts = [scores[at_rest & (recordings == one)] for one in np.unique(recordings[at_rest])]
        changes = np.abs(scores[lag:] - scores[:-lag])
        change = np.minimum(changes, 5 * np.median(changes, axis=0)).mean(axis=0)
        resting = leaky(np.concatenate([part - part.mean(axis=0) for part in parts]), self.hop_seconds)
        own = np.mean(scipy.stats.iqr(resting, axis=0, rng=(16, 84)) / 2 / np.maximum(change, 1e-12))
        share = 1 / (1 + _SLOWNESS_SECONDS / (len(resting) * self.hop_seconds))
        return float(self.slowness * np.clip(own / self.slowness, 1, 2) ** share)

    def _assessed(self, training: TrainingSet, rows: IntArray, scores: FloatArray) -> Self:
        """With what the out-of-fold scores give through the live stages."""
        table, commandable, detected, delays = training.table, training.table.commandable, [], []
        for columns in (np.arange(len(commandable)), *np.arange(len(commandable))[:, None]):
            above = _above_rest(table, rows, scores.take(columns, axis=1), self.slowness)
            referee = EventScorer(table, rows, training.trials, commandable[columns])
            labels = np.append(commandable[columns], -1)
            tallies = [referee.tally(labels[BudgetCommander.detections(above, budget)]) for budget in _BUDGETS]
            detected.append([(one.n_hits + one.n_wrong) / max(one.n_trials, 1) for one in tallies])
            delays.append(sum(one.total_delay for one in tallies[:3]) / max(sum(one.n_hits for one in tallies[:3]), 1))
        n_trials = int(np.isin(table.labels[training.trials], commandable).sum())
        seconds = len(table.rows(training.trials)) / len(training.trials) * self.hop_seconds
        return replace(self, detected=np.array(detected), delay=delays[0], n_assessed=n_trials, trial_seconds=seconds)

    def learned(self, trial: FinishedTrial) -> Self:
        n_states = len(self.detected)
        begun = (trial.times >= min(ONSET, trial.times[-1] / 2)) & ~trial.frames.closed
        states = np.append(
            np.where(trial.pause.closed, -1, n_states - 1), np.where(begun, self.states[trial.label], -1)
        )
        features = np.concatenate([trial.pause.sets[RECENTRED], trial.frames.sets[RECENTRED]])
        detector = self.detector.learned(Moments.of(features, states, n_states, self.hop_seconds))
        detector(features[:1])  # Solves for the weights here, and not in the live loop.
        return replace(self, detector=detector)

    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector:
        expected = np.full(len(self.detector.population), np.nan)
        if self.resting is not None:
            expected = self.detector.weights @ self.resting + self.optimism / 2
        level = BaselineTracker(expected, self.slowness, sfreq, hop, creeps=self.resting is None and len(expected) == 1)
        return _CommandDetector(self.detector, self.states, level, self.hop_seconds)

    def has_budget(self, ensemble: Ensemble) -> bool:
        return True

    def is_at_chance(self, ensemble: Ensemble) -> bool:
        """Whether enough trials have shown no difference between the classes, nor between them and rest."""
        if self.n_assessed < _LEAST_ASSESSED or ensemble.d_prime > 2.3 * math.sqrt(4 / self.n_assessed):
            return False
        n_detected = round(self._detected_at(4.0)[0] * self.n_assessed)
        by_luck = 1 - math.exp(-4.0 * self.trial_seconds / 60)
        return bool(scipy.stats.binom.sf(n_detected - 1, self.n_assessed, by_luck) > _SIGNIFICANCE)

    def _detected_at(self, budget: float) -> list[float]:
        return [float(np.interp(math.log(budget), np.log(_BUDGETS), row)) for row in self.detected]

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast | None:
        """A detected attempt gives a command if the ensemble's log odds, taken to scatter normally, are clear."""
        if not self.n_assessed:
            return None
        if self.is_at_chance(ensemble):
            return Forecast(0.0, 0.0, 0.0)
        detected, *as_switches = self._detected_at(budget)
        if len(as_switches) == 1:
            return Forecast(detected, 0.0, self.delay)
        scatter = 0.8 * max(ensemble.d_prime, 0.3)
        hits, wrong = detected * scipy.stats.norm.cdf((np.array([1, -1]) * scatter**2 / 2 - 0.6) / scatter)
        best = int(np.argmax(as_switches))
        switch = self.states.tolist().index(best) if as_switches[best] > hits - wrong + _WORTH_A_SWITCH else None
        return Forecast(float(hits), float(wrong), self.delay, switch, as_switches[best])

    def warnings(self, training: TrainingSet, ensemble: Ensemble) -> list[str]:
        if self.is_at_chance(ensemble):
            return [
                "This model will give almost no commands. Within the budget of false ones, its correct commands are no "
                "more common than guessing would make them. Check the electrodes, and record more trials."
            ]
        forecast = self.forecast(ensemble, training.config.evidence.false_per_minute or 1.0)
        if forecast and forecast.switch is not None and forecast.wrong > forecast.hits / 4:
            advice = switch_in_words(forecast, training.table.classes)
            return [f"The classes can hardly be told apart, so commands will be few or wrong. {advice}"]
        return []

    def entries(self) -> Entries:
        own = {name: value for name, value in vars(self).items() if name not in ("detector", "hop_seconds")}
        return own | self.detector.moments._asdict() | {"population": self.detector.population}

    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> Self:
        extractor = stored.extractor
        size = Space.of(extractor.sfreq, extractor.ch_names, extractor.config).size
        population = stored.moderate("population", None, size)
        states = stored.moderate("states", stored.n_classes)
        n_states = len(population) + 1
        stored.require(set(states) <= set(range(-1, n_states)) and extractor.config.evidence.false_per_minute)
        stored.require(sorted(states[(states >= 0) & (states < n_states - 1)]) == list(range(n_states - 1)))
        seconds = stored.moderate("seconds", n_states)
        sums = stored.moderate("sums", n_states, size)
        return cls(
            detector=RestDetector(population, Moments(seconds, sums, stored.moderate("squares", size, size))),
            states=states.astype(np.int64),
            slowness=float(stored.positive("slowness")),
            hop_seconds=extractor.hop / extractor.sfreq,
            detected=np.clip(stored.floats("detected", n_states, len(_BUDGETS)), 0, 1),
            resting=None if stored.read("resting") is None else stored.moderate("resting", size),
            optimism=float(stored.moderate("optimism")),
            delay=float(stored.floats("delay")),
            n_assessed=int(stored.indices("n_assessed")),
            trial_seconds=abs(float(stored.floats("trial_seconds"))),
        )


class _CommandDetector(BudgetCommander):
    def configure(self, rule: CommandRule, ensemble: Ensemble, budget: float | None) -> None:
        assert isinstance(rule, BudgetRule) and budget
        self.adopt(
            rule.detector, _CHANCE_SHARE * budget if rule.is_at_chance(ensemble) else budget, ensemble.is_superseded
        )


def _above_rest(table: FrameTable, rows: IntArray, scores: FloatArray, slowness: float) -> FloatArray:
    parts = []
    for recording in np.unique(table.recording[rows]):
        own = table.recording[rows] == recording
        resting = scores[table.at_rest[rows]].mean(axis=0)
        level = BaselineTracker(resting, slowness, table.sfreq, table.hop)
        parts.append(level.push(scores[own], table.frames.samples[rows[own]], table.frames.closed[rows[own]]))
    return np.concatenate(parts)
