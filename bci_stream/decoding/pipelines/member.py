"""A member that gives an estimator of trials the latest epoch of the band-passed signal.

An epoch is as long as a training trial from `epochs.start` on. So at a trial's end the estimator sees what it was
trained on, and the member's decision is the estimator's own: it is neither averaged over time nor re-centred.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.bank.scorers import class_scores
from bci_stream.decoding.calibration import Calibrator
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Member
from bci_stream.decoding.pipelines.estimators import fit_pipeline, pipeline_entries, stored_pipeline
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_WINDOW_SAMPLES
from bci_stream.pipeline.band_signal import SIGNAL
from bci_stream.pipeline.frames import FeatureFrames

_BATCH_VALUES = 2**22  # Epochs are scored in batches of about so many numbers.
_LEAST_SHARE = 0.2  # After a gap, the member abstains until it has this share of an epoch.
_FALL = 0.05  # Up to the trial's end, each hop outweighs the one before by the inverse of this.


class Epochs(NamedTuple):
    """Says how epochs are cut from the frames, and when."""

    hop: int
    n_hops: int
    stride: int
    """An epoch is scored every so many hops, and its scores stand until the next."""
    last_step: int
    """One is also scored so many hops after a cue, which is the end of a usual trial."""

    def lengths(self, frames: FeatureFrames) -> IntArray:
        """Return how many hops of an epoch each frame has behind it, without a gap."""
        rows = np.arange(len(frames))
        follows_gap = np.diff(frames.samples, prepend=frames.samples[:1]) != self.hop
        return np.minimum(rows - np.maximum.accumulate(rows * follows_gap) + 1, self.n_hops)

    def is_due(self, frames: FeatureFrames) -> BoolArray:
        ends_trial = (frames.cues >= 0) & ((frames.samples - frames.cues) // self.hop == self.last_step)
        return np.asarray(ends_trial | (frames.samples // self.hop % self.stride == 0))

    def cut(self, frames: FeatureFrames, rows: IntArray, lengths: IntArray) -> FloatArray:
        """Return the epochs that end at these rows. One that is too short is filled with repeats of itself."""
        back = np.arange(self.n_hops)[::-1] % lengths[:, None]
        samples = frames.sets[SIGNAL][rows[:, None] - back].reshape(len(rows), self.n_hops * self.hop, -1)
        return np.ascontiguousarray(samples.swapaxes(1, 2), float)

    def scores(self, estimator: Any, frames: FeatureFrames, rows: IntArray, n_classes: int) -> FloatArray:
        """Return the scores at these rows. They are 0 where too little signal has come, or a flat one."""
        lengths = self.lengths(frames)[rows]
        scores = np.zeros((len(rows), n_classes))
        usable = np.flatnonzero(lengths >= _LEAST_SHARE * self.n_hops)
        size = _BATCH_VALUES // (self.n_hops * frames.sets[SIGNAL].shape[1]) + 1
        for first in range(0, len(usable), size):
            batch = usable[first : first + size]
            scores[batch] = _scores_or_none(estimator, self.cut(frames, rows[batch], lengths[batch]), n_classes)
        return scores


def _scores_or_none(estimator: Any, epochs: FloatArray, n_classes: int) -> FloatArray:
    """An epoch that the estimator refuses, as many do a dead channel's, must not end a live run."""
    try:
        with np.errstate(all="ignore"):
            return class_scores(estimator, epochs)
    except ValueError:
        if len(epochs) == 1:
            return np.zeros((1, n_classes))
        return np.concatenate([_scores_or_none(estimator, epoch[None], n_classes) for epoch in epochs])


def _epochs_of(training: TrainingSet, calibrator: Calibrator) -> Epochs:
    table = training.table
    settings = training.config.epochs
    seconds = table.hop / table.sfreq
    stride = max(round(settings.step / seconds), 1)
    ends = table.steps(calibrator.rows[np.diff(calibrator.trial, append=-1) != 0])
    usual = int(np.median(ends))
    last_step = usual - 1 if np.any(ends == usual - 1) else usual  # Hops fall differently into trials of one length.
    if not table.paradigm.is_time_locked:
        return Epochs(table.hop, max(round(training.config.window / seconds), 1), stride, last_step)
    n_hops = last_step + 1 - round(settings.start / seconds)
    if not 0 < n_hops * table.hop <= MAX_WINDOW_SAMPLES:
        raise BciStreamError(f"Trials of {(usual + 1) * seconds:.1f} s do not suit epochs.start = {settings.start:g}.")
    return Epochs(table.hop, n_hops, stride, last_step)


def _held(scores: FloatArray, is_due: BoolArray, before: FloatArray) -> FloatArray:
    """Return a row for each frame: the scores of the latest that was due, or `before` until the first."""
    return np.asarray(np.concatenate([before[None], scores])[np.cumsum(is_due)])


@dataclass(eq=False)
class PipelineMember(Member):
    name: str
    estimator: Any
    epochs: Epochs
    calibration: Calibration
    feature_set: str = SIGNAL

    @classmethod
    def offered(cls, config: Config) -> dict[str, str]:
        return {f"{SIGNAL}/{name}": SIGNAL for name in config.pipelines}

    @classmethod
    def fit(cls, name: str, training: TrainingSet) -> Self:
        table = training.table
        frames = table.frames
        calibrator = Calibrator(training, SIGNAL)
        epochs = _epochs_of(training, calibrator)
        rows = calibrator.rows
        if table.paradigm.is_time_locked:
            before_end = np.maximum(epochs.last_step - np.arange(len(calibrator.time_weights)), 0)
            calibrator.time_weights = np.maximum(_FALL**before_end, 1e-12)
        early = np.flatnonzero((table.steps(rows) <= epochs.last_step) | (np.diff(calibrator.trial, prepend=-1) != 0))
        ends = early[np.diff(calibrator.trial[early], append=-1) != 0]
        examples = epochs.cut(frames, rows[ends], epochs.lengths(frames)[rows[ends]])

        def fitted(chosen: BoolArray) -> Any:
            labels = calibrator.labels[ends[chosen]]
            return fit_pipeline(name.removeprefix(f"{SIGNAL}/"), training.config, examples[chosen], labels)

        is_due = epochs.is_due(frames)[rows]
        scores = np.zeros((len(rows), table.n_classes))
        for train, test in calibrator.folds:
            due = test[is_due[test]]
            scores[due] = epochs.scores(fitted(np.isin(ends, train)), frames, rows[due], table.n_classes)
        out_of_fold = _held(scores[is_due], is_due, np.zeros(table.n_classes))
        calibration = calibrator.calibrate(out_of_fold, np.zeros((len(calibrator.context), table.n_classes)))
        return cls(name, fitted(np.ones(len(ends), bool)), epochs, _as_it_decides(calibration))

    def start(self) -> Callable[[FeatureFrames, FloatArray], None]:
        return _RunningScores(self).push

    def score(self, frames: FeatureFrames, out: FloatArray) -> None:
        self.start()(frames, out)

    def entries(self) -> Entries:
        estimator = pipeline_entries(self.name.removeprefix(f"{SIGNAL}/"), self.estimator)
        timing = {"n_hops": self.epochs.n_hops, "stride": self.epochs.stride, "last_step": self.epochs.last_step}
        return {**estimator, **timing, **self.calibration.entries()}

    @classmethod
    def load(cls, stored: Sequence[Stored]) -> list[Self]:
        extractor = stored[0].extractor
        stored[0].require([one.name for one in stored] == list(cls.offered(extractor.config)))
        members = []
        for one, name in zip(stored, extractor.config.pipelines, strict=True):
            n_hops = int(one.indices("n_hops", below=MAX_WINDOW_SAMPLES // extractor.hop + 1))
            epochs = Epochs(extractor.hop, n_hops, int(one.indices("stride")), int(one.indices("last_step")))
            one.require(epochs.n_hops and epochs.stride)
            members.append(cls(one.name, stored_pipeline(name, one), epochs, _as_it_decides(Calibration.load(one))))
        return members


def _as_it_decides(calibration: Calibration) -> Calibration:
    return replace(calibration, is_centred=True, pause_seconds=0.0)


class _RunningScores:
    """Keeps an epoch's worth of frames from one chunk to the next, and the scores that stand."""

    def __init__(self, member: PipelineMember) -> None:
        self._member = member
        self._earlier: list[FeatureFrames] = []
        self._standing: FloatArray = np.zeros(len(member.calibration.mean_score))

    def push(self, frames: FeatureFrames, out: FloatArray) -> None:
        epochs = self._member.epochs
        known = FeatureFrames.joined([*self._earlier, frames.with_sets({SIGNAL: frames.sets[SIGNAL]})])
        is_due = epochs.is_due(frames)
        rows = len(known) - len(frames) + np.flatnonzero(is_due)
        out[:] = _held(epochs.scores(self._member.estimator, known, rows, out.shape[1]), is_due, self._standing)
        self._standing = out[-1].copy()
        self._earlier = [known[-epochs.n_hops :]]
