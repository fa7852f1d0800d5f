"""Learning how far to believe a member. All of it comes from scores on trials that the member was not fitted to."""

from dataclasses import replace

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.decoding.evidence import CUED, PAUSE_SETTLING, UNCUED, Calibration, EvidenceAccumulator
from bci_stream.decoding.table import TrainingSet
from classifiers.base import trial_folds

_SMOOTHING_SECONDS = 0.4  # Curves over the time since the cue are smoothed over this width.
_CLIPPED_SHARE = 0.02  # The limit of the scores clips this share of the out-of-fold ones.
_CONTEXT_FRAMES = 4000  # Drift is measured against about so many frames.
_LEAST_TRUST = 0.2  # Caution leaves at least this share of a measured d-prime.
_UNSEEN_TRIALS = 20  # With so many trials, a caution of 1 halves the gain once more.
_LEAST_D_PRIME = 0.05  # The bounds of a d-prime, which keep the gains finite.
_MOST_D_PRIME = 10.0


class Calibrator:
    """Learns a member's calibration from the frames of the accepted training trials.

    Those are the table's `rows`, each with its `trial` and `labels`.

    A member fits itself to the first positions of each of the `folds`, and scores the second: those are its
    out-of-fold scores, (len(rows), n_classes).
    """

    def __init__(self, training: TrainingSet, feature_set: str) -> None:
        self._table = table = training.table
        self._config = config = training.config
        self.trials = table.accepted(training.trials)
        self.rows = table.rows(self.trials)
        self.trial = table.trial[self.rows]
        self._steps = table.steps(self.rows)
        self.labels = table.labels[self.trial]
        self.folds: list[tuple[IntArray, IntArray]] = list(trial_folds(self.labels, self.trial, config.training.folds))
        # Times that few trials reach take what was learned for the nearest common time.
        counts = np.bincount(self._steps)
        common = np.flatnonzero(counts >= counts.max() / 2)
        self.bins = np.clip(self._steps, common[0], common[-1])
        self._nearest_bin = np.clip(np.arange(common[-1] + 1), common[0], None)
        self.time_weights = table.onset(self._nearest_bin, feature_set)
        """How much each hop since the cue counts."""
        context = np.flatnonzero(np.isin(table.owner, self.trials))
        self._context_step = len(context) // _CONTEXT_FRAMES + 1
        self.context = context[:: self._context_step]
        """Rows to measure drift against. They lie between trials too, as a live stream brings those as well."""

    def learn_time_weights(self, scores: FloatArray) -> None:
        """Take the squared d-prime of these out-of-fold scores.

        A curve from few trials is mostly noise, so it is shrunk towards a plain onset (James and Stein).
        """
        onset = self.time_weights
        measured = self.d_prime(scores)[0]
        expected = onset * max(float(onset @ measured / (onset @ onset)), _LEAST_D_PRIME)
        noise = (4 + np.mean(measured**2) / 2) / len(self.trials)
        trust = max(0.0, 1 - noise / max(float(np.mean((measured - expected) ** 2)), 1e-12))
        weights = np.maximum(expected + trust * (measured - expected), 0) ** 2
        self.time_weights = weights / max(weights.max(), 1e-12) + 1e-3

    def d_prime(self, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return, for each time, d-prime and the gain that makes scores log probabilities if they scatter normally."""
        n_classes = self._table.n_classes
        bins = self.bins
        centred = scores - scores.mean(axis=1, keepdims=True)
        width = round(_SMOOTHING_SECONDS * self._table.sfreq / self._table.hop) | 1
        count, own, square = (
            scipy.ndimage.uniform_filter1d(np.bincount(bins, values)[self._nearest_bin], width, mode="nearest")
            for values in (np.ones(len(bins)), centred[np.arange(len(bins)), self.labels], np.sum(centred**2, axis=1))
        )
        count = np.maximum(count, 1e-9)
        signal = own / count * n_classes / (n_classes - 1)
        variance = np.maximum(square / count / (n_classes - 1) - signal**2 / n_classes, 0)
        deviation = np.maximum(np.sqrt(variance), np.abs(signal) * np.sqrt(2) / _MOST_D_PRIME) + 1e-12
        d_prime = np.sqrt(2) * signal / deviation
        return d_prime, np.maximum(d_prime, _LEAST_D_PRIME) / (np.sqrt(2) * deviation)

    def calibrate(self, scores: FloatArray, context_scores: FloatArray) -> Calibration:
        """Make the calibration from out-of-fold scores, and the finished member's at the rows of `context`."""
        limit = max(float(np.quantile(np.abs(scores), 1 - _CLIPPED_SHARE)), 1e-12)
        mean_score = np.clip(context_scores, -limit, limit).mean(axis=0)
        table = self._table
        weights = self.time_weights
        ones = np.ones(len(weights))
        plain = Calibration(weights, ones, ones, 1.0, limit, mean_score, len(self.trials))
        settings = self._config.evidence.model_copy(update={"adaptation": 0.0})
        # Recordings restart their sample counts, so each trial is given a stretch of its own.
        cues = np.cumsum(np.diff(self.trial, prepend=-1) != 0) * (self._steps.max() + 2) * table.hop
        evidence = EvidenceAccumulator([plain], settings, table.sfreq, table.hop)
        averages = evidence.push(scores[None], cues + self._steps * table.hop, cues, as_probabilities=False)[0]
        d_prime, gains = self.d_prime(averages[:, CUED])
        uncued_gain = float(np.average(self.d_prime(averages[:, UNCUED])[1], weights=weights))
        trust = self._trust(d_prime)
        uncued_gain *= float(np.average(trust, weights=weights))
        is_pause = self._is_pause(self.context)
        return replace(
            plain,
            gains=gains * trust,
            d_prime=d_prime,
            uncued_gain=uncued_gain,
            errors=self._errors(averages[:, CUED]),
            spread=max(float(d_prime[-1]), _LEAST_D_PRIME) * float(trust[-1]),
            pause_score=np.clip(context_scores, -limit, limit)[is_pause].sum(axis=0) / max(is_pause.sum(), 1),
            pause_seconds=float(is_pause.sum() * self._context_step * table.hop / table.sfreq),
        )

    def _errors(self, averages: FloatArray) -> FloatArray:
        is_last = np.diff(self.trial, append=-1) != 0
        finals = averages[is_last]
        labels = self.labels[is_last]
        for label in np.unique(labels):
            finals[labels == label] -= finals[labels == label].mean(axis=0)
        return np.ravel(finals)

    def _is_pause(self, rows: IntArray) -> BoolArray:
        """Return which frames rest on no trial."""
        table = self._table
        in_trial = np.flatnonzero(table.trial >= 0)
        latest = in_trial[np.maximum(in_trial.searchsorted(rows, "right") - 1, 0)]
        since = table.frames.samples[rows] - table.frames.samples[latest]
        has_no_trial_before = (latest > rows) | (table.recording[latest] != table.recording[rows])
        return np.asarray(has_no_trial_before | (since >= PAUSE_SETTLING * table.sfreq))

    def _trust(self, d_prime: FloatArray) -> FloatArray:
        """Return the share of a measured d-prime that is left after `caution` standard errors are taken off it.

        With few trials the measure is noisy, and the member that fusion favours is often just the luckiest. Few
        trials have also not shown all the ways in which a trial can go, which widens the scatter to expect.
        """
        measured = np.maximum(d_prime, _LEAST_D_PRIME)
        caution = self._config.evidence.caution
        n_trials = len(self.trials)
        error = np.sqrt((4 + measured**2 / 2) / n_trials)
        share = np.maximum(1 - caution * error / measured, _LEAST_TRUST)
        return np.asarray(share / (1 + caution * _UNSEEN_TRIALS / n_trials))
