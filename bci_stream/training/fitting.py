"""Fitting members. All that is learned about a member's scores comes from trials that it was not fitted to."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.evidence import CUED, UNCUED, Calibration, Evidence
from bci_stream.decoding.member import Examples, Member, fit_estimator
from bci_stream.decoding.scorers import make_scorer, scores_of
from bci_stream.training.spatial import ProjectionFitter
from bci_stream.training.table import FrameTable
from bci_stream.workers import count_cores
from classifiers.base import trial_folds
from classifiers.registry import BUILT_IN

_SMOOTHING_SECONDS = 0.4
_CLIPPED_SHARE = 0.02
_CONTEXT_FRAMES = 4000
_LEAST_TRUST, _UNSEEN_TRIALS = 0.2, 20
_LEAST_SEPARATION, _MOST_SEPARATION = 0.05, 10.0


def fit_members(table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> list[Member]:
    """Each of the config's classifiers on one feature set."""
    fitter = MemberFitter(table, feature_set, trials, config)
    return [fitter.fit(name) for name in config.classifiers]


def usable_cores(config: Config, n_jobs: int) -> int:
    """Plug-ins are fitted one at a time. They may draw on global random numbers, or not survive a fork."""
    n_cores = count_cores(n_jobs)
    return n_cores if set(config.classifiers) <= set(BUILT_IN) else 1


class _Fold(NamedTuple):
    """Positions among the training trials' frames. Learned projections give each fold features of its own."""

    features: FloatArray
    train: IntArray
    test: IntArray


class MemberFitter:
    """Fits classifiers to one feature set of the given trials, sharing what does not depend on the classifier."""

    def __init__(self, table: FrameTable, feature_set: str, trials: IntArray, config: Config) -> None:
        trials = table.unspoilt(trials)
        self._table, self._feature_set, self._trials, self._config = table, feature_set, trials, config
        self._rows = rows = table.rows(trials)
        self._trial, self._steps = table.trial[rows], table.steps(rows)
        self._labels = table.labels[self._trial]
        # Times that few trials reach take what was learned for the nearest common time.
        counts = np.bincount(self._steps)
        common = np.flatnonzero(counts >= counts.max() / 2)
        self._bins = np.clip(self._steps, common[0], common[-1])
        self._nearest_bin = np.clip(np.arange(common[-1] + 1), common[0], None)

        projections = ProjectionFitter(table, feature_set, trials, config)
        self._projection = projections.fit(trials)
        self._features = self._projection.apply(table.values, rows)
        self._folds = []
        for train, test in trial_folds(self._labels, self._trial, config.training.folds):
            features = self._features
            if self._projection.filters is not None:
                features = projections.fit(np.unique(self._trial[train])).apply(table.values, rows)
            self._folds.append(_Fold(features, train, test))
        self._tested = [fold.features[fold.test] for fold in self._folds]
        self._time_weights = self._learn_time_weights()

        chosen = self._choose_frames(self._time_weights, config.training.frames_per_trial)
        self._all_examples = self._examples(self._features, chosen)
        self._fold_examples = self._examples_by_fold(chosen)
        # Drift is measured against all the frames, between trials too, as a live stream brings those as well.
        context = np.flatnonzero(np.isin(table.owner, trials))
        self._context = self._projection.apply(table.values, context[:: len(context) // _CONTEXT_FRAMES + 1])

    def fit(self, classifier: str) -> Member:
        estimator = fit_estimator(classifier, self._config, self._all_examples)
        scores = self._out_of_fold(classifier, self._config, self._fold_examples)
        limit = max(float(np.quantile(np.abs(scores), 1 - _CLIPPED_SHARE)), 1e-12)
        mean_score = np.clip(self._scores(estimator, self._context), -limit, limit).mean(axis=0)
        calibration = self._calibrate(scores, limit, mean_score)
        return Member(self._feature_set, classifier, self._projection, estimator, self._all_examples, calibration)

    def _scores(self, estimator: Any, features: FloatArray) -> FloatArray:
        n_classes = self._table.n_classes
        return scores_of(make_scorer(estimator, features.shape[1], n_classes), features, n_classes)

    def _examples_by_fold(self, chosen: IntArray) -> list[Examples]:
        return [self._examples(fold.features, chosen[np.isin(chosen, fold.train)]) for fold in self._folds]

    def _examples(self, features: FloatArray, rows: IntArray) -> Examples:
        return Examples(features[rows], self._labels[rows], self._trial[rows])

    def _choose_frames(self, time_weights: FloatArray, per_trial: int) -> IntArray:
        """Each trial's frames at even quantiles of the weights: most where the classes differ most."""
        chosen = []
        for rows in np.split(np.arange(len(self._trial)), np.flatnonzero(np.diff(self._trial)) + 1):
            mass = np.cumsum(time_weights[self._bins[rows]])
            chosen.append(rows[np.searchsorted(mass, (np.arange(per_trial) + 0.5) / per_trial * mass[-1])])
        return np.concatenate(chosen)

    def _out_of_fold(self, classifier: str, config: Config, by_fold: list[Examples]) -> FloatArray:
        scores = np.empty((len(self._rows), self._table.n_classes))
        for fold, examples, tested in zip(self._folds, by_fold, self._tested, strict=True):
            scores[fold.test] = self._scores(fit_estimator(classifier, config, examples), tested)
        return scores

    def _learn_time_weights(self) -> FloatArray:
        """The squared separation that shrinkage LDA reaches at each time since the cue.

        A curve from few trials is mostly noise, so it is shrunk towards a plain onset (James and Stein).
        """
        onset = self._table.onset(self._nearest_bin, self._feature_set)
        probe = self._config.model_copy(update={"parameters": {}})
        scores = self._out_of_fold("slda", probe, self._examples_by_fold(self._choose_frames(onset, 16)))
        measured, _ = self._separation(scores, self._bins)
        expected = onset * max(float(onset @ measured / (onset @ onset)), _LEAST_SEPARATION)
        noise = (4 + np.mean(measured**2) / 2) / len(self._trials)
        trust = max(0.0, 1 - noise / max(float(np.mean((measured - expected) ** 2)), 1e-12))
        weights = np.maximum(expected + trust * (measured - expected), 0) ** 2
        return np.asarray(weights / max(weights.max(), 1e-12) + 1e-3)

    def _separation(self, scores: FloatArray, bins: IntArray) -> tuple[FloatArray, FloatArray]:
        """Per time, d' and the gain that makes scores log probabilities, if they scatter normally."""
        n_classes = self._table.n_classes
        centred = scores - scores.mean(axis=1, keepdims=True)
        width = round(_SMOOTHING_SECONDS * self._table.sfreq / self._table.hop) | 1
        count, own, square = (
            uniform_filter1d(np.bincount(bins, values)[self._nearest_bin], width, mode="nearest")
            for values in (np.ones(len(bins)), centred[np.arange(len(bins)), self._labels], np.sum(centred**2, axis=1))
        )
        count = np.maximum(count, 1e-9)
        signal = own / count * n_classes / (n_classes - 1)
        variance = np.maximum(square / count / (n_classes - 1) - signal**2 / n_classes, 0)
        deviation = np.maximum(np.sqrt(variance), np.abs(signal) * np.sqrt(2) / _MOST_SEPARATION) + 1e-12
        separation = np.sqrt(2) * signal / deviation
        return separation, np.maximum(separation, _LEAST_SEPARATION) / (np.sqrt(2) * deviation)

    def _calibrate(self, scores: FloatArray, limit: float, mean_score: FloatArray) -> Calibration:
        table, weights = self._table, self._time_weights
        ones = np.ones(len(weights))
        plain = Calibration(weights, ones, ones, 1.0, limit, mean_score, len(self._trials))
        settings = self._config.evidence.model_copy(update={"adaptation": 0.0})
        # Recordings restart their sample counts, so each trial is given a stretch of its own.
        cues = np.cumsum(np.diff(self._trial, prepend=-1) != 0) * (self._steps.max() + 2) * table.hop
        evidence = Evidence([plain], settings, table.sfreq, table.hop)
        averages = evidence.push(scores[None], cues + self._steps * table.hop, cues, as_probabilities=False)[0]
        separation, gains = self._separation(averages[:, CUED], self._bins)
        uncued_gain = float(np.average(self._separation(averages[:, UNCUED], self._bins)[1], weights=weights))
        trust = self._trust(separation)
        uncued_gain *= float(np.average(trust, weights=weights))
        return replace(plain, gains=gains * trust, separation=separation, uncued_gain=uncued_gain)

    def _trust(self, separation: FloatArray) -> FloatArray:
        """The share of a measured separation that is left after `caution` standard errors are taken off it.

        With few trials the measure is noisy, and the member that fusion favours is often just the luckiest. Few
        trials have also not shown all the ways in which a trial can go, which widens the scatter to expect.
        """
        measured = np.maximum(separation, _LEAST_SEPARATION)
        caution, n_trials = self._config.evidence.caution, len(self._trials)
        error = np.sqrt((4 + measured**2 / 2) / n_trials)
        share = np.maximum(1 - caution * error / measured, _LEAST_TRUST)
        return np.asarray(share / (1 + caution * _UNSEEN_TRIALS / n_trials))
