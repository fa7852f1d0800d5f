"""Commands under a budget: the rest detector says whether the subject is imagining, and the ensemble says which."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.onsets import THRESHOLDS, Ladder, RestCounts
from bci_stream.decoding.commands.rest import ONSET, Moments, RestDetector
from bci_stream.decoding.commands.rest_level import BaselineTracker
from bci_stream.decoding.commands.rule import NO_CLASS, CommandDetector, CommandRule, Forecast, switch_in_words
from bci_stream.decoding.commands.tally import EventCounts, EventScorer
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.generic import closed_eyes, population_of
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.recentring import RECENTRED, UNCENTRED
from bci_stream.features.space import Space
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.signals.cues import RESTING

_LEAST_REST = 5.0  # In seconds. From less, nothing can be learned.
_LEAST_ASSESSED = 20  # With fewer trials, no subject is said to be at chance.
_SIGNIFICANCE = 0.05
_TESTED_BUDGET = 4.0  # At this budget, answers are common enough to be tested against luck.
_CHANCE_SHARE = 0.02  # A subject at chance gets this share of the budget.
_WORTH_A_SWITCH = 0.15  # A switch is suggested if it answers this share more of the attempts.
_COMPARED_SECONDS = 20.0  # A detector that has learned is set against its forerunner on so much signal.


class Measurement(NamedTuple):
    """Holds what each of the THRESHOLDS gave on the calibration, with scores from detectors that had not seen it."""

    rest: RestCounts
    answered: FloatArray
    """The share of the attempts in which any command began."""
    delays: FloatArray

    @classmethod
    def none(cls) -> "Measurement":
        return cls(RestCounts(np.zeros(len(THRESHOLDS)), 0.0), *np.zeros((2, len(THRESHOLDS))))

    @classmethod
    def of(cls, training: TrainingSet, above: FloatArray, fused: FloatArray, classes: IntArray) -> "Measurement":
        """Run the whole rule over the training's `rows`. `classes` holds the class of each column of `above`."""
        table = training.table
        commands = Ladder(classes, table.hop / table.sfreq).push(above, fused)
        commands[table.frames.closed[training.rows]] = NO_CLASS
        scorer = EventScorer(table, training.rows, training.trials, classes)
        counts = EventCounts(*np.transpose([scorer.tally(column) for column in commands.T.astype(np.int64, order="C")]))
        rest = RestCounts(np.asarray(counts.n_false, float), float(np.max(counts.rest_seconds)))
        answered = np.add(counts.n_hits, counts.n_wrong) / np.maximum(counts.n_trials, 1)
        return cls(rest, answered, counts.total_delay / np.maximum(counts.n_hits, 1))


@dataclass(frozen=True, eq=False)
class BudgetRule(CommandRule):
    detector: RestDetector
    states: IntArray
    """For each class: its position among the commands, their number if it is rest, and else -1."""
    window: int
    hop_seconds: float
    measurements: Sequence[Measurement]
    """That of the whole rule, and then that of each command as a switch."""
    resting: FloatArray | None = None
    """The mean features of the calibration's rest."""
    in_sample_bias: float = 0.0
    """By how much the scores of new rest lie above those of the rest that the detector was fitted to, at most."""
    n_assessed: int = 0
    trial_seconds: float = 0.0
    above: FloatArray | None = None
    """Until the rule is `measured`: its out-of-fold scores above rest, at the training's rows."""
    is_measured: ClassVar[bool] = True

    @classmethod
    def feature_sets(cls, config: Config) -> Sequence[str]:
        return RECENTRED, UNCENTRED

    @classmethod
    def untrained(cls, extractor: FeatureExtractor, classes: Sequence[str], commands: Sequence[str]) -> Self:
        space = Space.of(extractor.sfreq, extractor.ch_names, extractor.config)
        detector = RestDetector.untrained(population_of(extractor.config).detector(space, commands), closed_eyes(space))
        return cls._unmeasured(detector, classes, commands, extractor.window, extractor.hop / extractor.sfreq)

    @classmethod
    def _unmeasured(
        cls, detector: RestDetector, classes: Sequence[str], commands: Sequence[str], window: int, hop_seconds: float
    ) -> Self:
        known = dict.fromkeys(RESTING, len(commands)) | {label: state for state, label in enumerate(commands)}
        states = np.array([known.get(label, -1) for label in classes])
        return cls(detector, states, window, hop_seconds, [Measurement.none()] * (1 + len(commands)))

    @property
    def commands(self) -> IntArray:
        """The class of each command."""
        return np.array([self.states.tolist().index(state) for state in range(len(self.detector.population))])

    @property
    def is_checked(self) -> bool:
        """Whether the ensemble is a second opinion. A switch asks for none, and a generic one repeats the detector."""
        return len(self.commands) > 1 and self.n_assessed > 0

    @classmethod
    def fit(cls, training: TrainingSet) -> CommandRule:
        """Fit the detector to the training trials, and to the rest that they own."""
        table = training.table
        rows = training.rows
        hop_seconds = table.hop / table.sfreq
        at_rest = table.at_rest[rows] & ~table.rejected[rows]
        if at_rest.sum() * hop_seconds < _LEAST_REST or not training.config.evidence.false_per_minute:
            return ThresholdRule()
        commands = [table.classes[k] for k in table.commandable]
        space = Space.of(table.sfreq, table.inputs, training.config)
        weights = population_of(training.config).weights(space, commands).T.copy()
        detector = RestDetector.untrained(weights, closed_eyes(space))
        rule = cls._unmeasured(detector, table.classes, commands, table.windows[RECENTRED], hop_seconds)
        times = table.steps(rows) * hop_seconds
        imagining = (table.trial[rows] >= 0) & ~table.rejected[rows]
        imagining &= times >= min(ONSET, times[imagining].max(initial=0) / 2)
        states = np.where(imagining, rule.states[table.labels[table.trial[rows]]], -1)
        states[at_rest] = len(commands)
        return rule._fitted(training, states)

    def _fitted(self, training: TrainingSet, states: IntArray) -> Self:
        table = training.table
        rows = training.rows
        recordings = table.recording[rows]
        centred = table.frames.sets[RECENTRED]
        uncentred = table.frames.sets[UNCENTRED]
        n_commands = len(self.commands)
        groups = np.array_split(training.trials, training.config.training.folds)
        folds = [np.isin(table.owner[rows], group) for group in groups]
        parts = [Moments.of(centred[rows[fold]], states[fold], n_commands + 1, self.hop_seconds) for fold in folds]
        detector = reduce(RestDetector.learned, parts, self.detector)
        scores = np.empty((len(rows), n_commands))
        bias = 0.0
        for fold, part in zip(folds, parts, strict=True):
            without = detector.learned(part, -1)
            seen = without.moments.sums[-1] / max(without.moments.seconds[-1], 1e-9)
            bias += np.mean(without.weights @ (part.sums[-1] - part.seconds[-1] * seen)) / detector.moments.seconds[-1]
            for own in (recordings == recording for recording in np.unique(recordings[fold])):
                # Each fold's scores have an offset of their own, which would look like a jump in the level of rest.
                found = without(uncentred[rows[own]])
                scores[fold & own] = (found - found.mean(axis=0))[fold[own]]

        above = np.empty(scores.shape)
        for own in (recordings == recording for recording in np.unique(recordings)):
            level = BaselineTracker(scores[states == n_commands].mean(axis=0), self.window, table.sfreq, table.hop)
            above[own] = level.push(scores[own], table.frames.samples[rows[own]], table.frames.closed[rows[own]])
        undecided = np.full((len(rows), table.n_classes), 1 / table.n_classes)
        switches = [Measurement.of(training, above[:, [k]], undecided, self.commands[[k]]) for k in range(n_commands)]
        return replace(
            self,
            detector=detector,
            measurements=[Measurement.none(), *switches],
            resting=uncentred[rows[states == n_commands]].mean(axis=0, dtype=float),
            in_sample_bias=bias,
            n_assessed=int(np.isin(table.labels[training.trials], self.commands).sum()),
            trial_seconds=len(table.rows(training.trials)) / len(training.trials) * self.hop_seconds,
            above=above,
        )

    def measured(self, training: TrainingSet, fused: FloatArray) -> Self:
        """Members are fitted to trials alone, so the rest is new to them as well."""
        assert self.above is not None
        whole = Measurement.of(training, self.above, fused, self.commands)
        return replace(self, measurements=[whole, *self.measurements[1:]], above=None)

    def learned(self, trial: FinishedTrial) -> Self:
        rest = len(self.commands)
        begun = (trial.times >= min(ONSET, trial.times[-1] / 2)) & ~trial.frames.closed
        states = np.append(np.where(trial.pause.closed, -1, rest), np.where(begun, self.states[trial.label], -1))
        features = np.concatenate([trial.pause.sets[RECENTRED], trial.frames.sets[RECENTRED]])
        detector = self.detector.learned(Moments.of(features, states, rest + 1, self.hop_seconds))
        detector(features[:1])  # This solves for the weights here, and not in the live loop.
        return replace(self, detector=detector)

    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector:
        return _BudgetDetector(self, sfreq, hop)

    def has_budget(self, ensemble: Ensemble) -> bool:
        return True

    def is_at_chance(self, ensemble: Ensemble) -> bool:
        """Return whether enough trials have shown no difference between the classes, nor between them and rest."""
        if self.n_assessed < _LEAST_ASSESSED:
            return False
        whole = self.measurements[0]
        n_answered = round(whole.answered[whole.rest.rung(_TESTED_BUDGET, self.is_checked)] * self.n_assessed)
        by_luck = 1 - math.exp(-_TESTED_BUDGET * self.trial_seconds / 60)
        p_detector = 1 - scipy.special.bdtr(n_answered - 1, self.n_assessed, by_luck) if n_answered else 1.0
        p_ensemble = scipy.special.ndtr(-ensemble.d_prime * math.sqrt(self.n_assessed / 4))
        return bool(min(p_detector, p_ensemble) > _SIGNIFICANCE)

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast | None:
        """An attempt that is answered is taken to get the right command as often as a cued trial would."""
        if not self.n_assessed:
            return None
        if self.is_at_chance(ensemble):
            return Forecast(0.0, 0.0, 0.0)
        whole, *switches = self.measurements
        rung = whole.rest.rung(budget, self.is_checked)
        answered = float(whole.answered[rung])
        hits = answered * (1.0 if len(switches) == 1 else float(scipy.special.ndtr(ensemble.d_prime / 2)))
        alone = [float(one.answered[one.rest.rung(budget, is_checked=False)]) for one in switches]
        is_better = len(switches) > 1 and max(alone) > 2 * hits - answered + _WORTH_A_SWITCH
        switch = int(self.commands[np.argmax(alone)]) if is_better else None
        return Forecast(hits, answered - hits, float(whole.delays[rung]), switch, max(alone))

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
        return {
            "population": self.detector.population,
            **self.detector.moments._asdict(),
            "states": self.states,
            "measurements": [(one.rest.n_false, one.answered, one.delays) for one in self.measurements],
            "rest_seconds": [one.rest.seconds for one in self.measurements],
            "resting": self.resting,
            "optimism": self.in_sample_bias,
            "n_assessed": self.n_assessed,
            "trial_seconds": self.trial_seconds,
        }

    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> Self:
        extractor = stored.extractor
        size = Space.of(extractor.sfreq, extractor.ch_names, extractor.config).size
        population = stored.moderate("population", None, size)
        states = stored.moderate("states", stored.n_classes)
        n_states = len(population) + 1
        stored.require(set(states) <= set(range(-1, n_states)) and extractor.config.evidence.false_per_minute)
        stored.require(sorted(states[(states >= 0) & (states < n_states - 1)]) == list(range(n_states - 1)))
        shapes = (n_states,), (n_states, size), (size, size)
        moments = Moments(*(stored.moderate(name, *shape) for name, shape in zip(Moments._fields, shapes, strict=True)))
        curves = np.abs(stored.moderate("measurements", n_states, 3, len(THRESHOLDS)))
        seconds = np.abs(stored.moderate("rest_seconds", n_states)).tolist()
        return cls(
            detector=RestDetector(population, moments),
            states=states.astype(np.int64),
            window=extractor.window,
            hop_seconds=extractor.hop / extractor.sfreq,
            measurements=[
                Measurement(RestCounts(n_false, rest), np.minimum(answered, 1), delays)
                for (n_false, answered, delays), rest in zip(curves, seconds, strict=True)
            ],
            resting=None if stored.read("resting") is None else stored.moderate("resting", size),
            in_sample_bias=float(stored.moderate("optimism")),
            n_assessed=int(stored.indices("n_assessed")),
            trial_seconds=abs(float(stored.floats("trial_seconds"))),
        )


class _BudgetDetector(CommandDetector):
    """Gives the commands of the lowest threshold that keeps to the budget. Pauses between cues add to what it knows."""

    def __init__(self, rule: BudgetRule, sfreq: float, hop: int) -> None:
        self._detector = rule.detector
        self._classes = rule.commands
        self._levels = np.zeros(len(rule.states))
        expected = np.full(len(self._classes), np.nan)
        if rule.resting is not None:
            expected = rule.detector.weights @ rule.resting + rule.in_sample_bias / 2
        self._level = BaselineTracker(expected, rule.window, sfreq, hop)
        self._ladder = Ladder(self._classes, rule.hop_seconds)
        self._rest = rule.measurements[0].rest
        self._is_checked = rule.is_checked
        self._above: FloatArray = np.zeros((1, len(self._classes)))
        self._recent: deque[Float32Array] = deque(maxlen=math.ceil(_COMPARED_SECONDS / rule.hop_seconds))

    def configure(self, rule: CommandRule, ensemble: Ensemble, budget: float | None) -> None:
        assert isinstance(rule, BudgetRule) and budget
        if rule.detector is not self._detector and self._recent:
            recent = np.array(self._recent)
            self._level.carry_over(self._detector(recent), rule.detector(recent))
        self._detector = rule.detector
        self._says_only_whether = ensemble.is_superseded  # The cap may have been found to be mirrored.
        self._budget = _CHANCE_SHARE * budget if rule.is_at_chance(ensemble) else budget
        self._rung = self._rest.rung(self._budget, self._is_checked)

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        """The frames lie either in one trial and after it, or between trials, as a pipeline gives them."""
        self._recent.extend(frames.sets[UNCENTRED][-(self._recent.maxlen or 0) :].copy())
        self._above = above = self._level.push(frames.through(self._detector, UNCENTRED), frames.samples, frames.closed)
        if self._says_only_whether:
            above[:] = above.max(axis=1, keepdims=True)
        if not (n_cued := int(np.count_nonzero(frames.cues >= 0))):
            return self._ladder.push(above, fused)[:, self._rung].astype(np.int64)
        if pause := self._ladder.ended_pause():
            self._rest = RestCounts(self._rest.n_false + pause.n_false, self._rest.seconds + pause.seconds)
            self._rung = self._rest.rung(self._budget, self._is_checked)
        during = self._ladder.push(above[:n_cued], fused[:n_cued], is_cued=True)
        after = self._ladder.push(above[n_cued:], fused[n_cued:])
        return np.concatenate([during[:, self._rung], after[:, self._rung]], dtype=np.int64)

    def levels(self) -> FloatArray:
        self._levels[self._classes] = self._above[-1] / THRESHOLDS[self._rung]
        return self._levels.copy()
