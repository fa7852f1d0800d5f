"""Blanking what is not sound in a recording, channel by channel, so that it stays out of every mean."""

import logging
from dataclasses import replace

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray
from bci_stream.config import Config
from bci_stream.features.meter import block_size
from bci_stream.features.quality import GOOD, SignalQuality, lasting_faults, learn_bounds, widest_bounds
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, name_list
from bci_stream.training.runs import TrainingRun

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.05  # The user hears of a channel that loses more than this share of its time.


def without_bad_channels(recording: Recording) -> Recording:
    """Return the recording with NaN in the channels that its file marks as bad."""
    marked = set(map(channel_key, recording.bads))
    is_bad = np.array([channel_key(name) in marked for name in recording.ch_names])
    if is_bad.any():
        names = name_list(np.array(recording.ch_names)[is_bad].tolist())
        log.warning(f"{recording.name} marks {names} as bad, so those features are missing.")
    return recording.scaled(np.where(is_bad, np.nan, 1))


def sound_part(run: TrainingRun, config: Config) -> Recording:
    """Return the run's recording with NaN wherever training would reject it.

    That is a channel's faults and transient artefacts, spans and channels that are marked as bad, and rejected trials.
    """
    recording = without_bad_channels(run.recording)
    if not len(run.measures):
        return recording
    size = block_size(run.sfreq)
    is_blank = _faults(run, config)
    _tell_of_losses(recording, is_blank.mean(axis=0))
    for start, stop in [*run.marked_bad, *(span for trial, span in run.trials if trial.rejected)]:
        is_blank[start // size : -(-stop // size)] = True

    def read(first: int, end: int) -> FloatArray:
        samples = recording.read(first, end)
        blocks = (first + np.arange(len(samples))) // size
        return np.where(is_blank.take(blocks, axis=0, mode="clip"), np.nan, samples)

    return replace(recording, samples=LazySamples((recording.n_samples, len(recording.ch_names)), read))


def _faults(run: TrainingRun, config: Config) -> BoolArray:
    """Return which blocks of each channel are faulty. What is usual in any class passes, as a seizure must."""
    labels = {trial.label for trial, _ in run.trials}
    by_class = [run.measures_during([span for trial, span in run.trials if trial.label == one]) for one in labels]
    parts = [run.measures, *(part for part in by_class if np.isfinite(part).all(axis=1).any())]
    bounds = widest_bounds([_own_bounds(part, config.rescale) for part in parts])
    quality = SignalQuality(run.sfreq, run.recording.ch_names, bounds=bounds, rescale=config.rescale)
    return np.asarray(quality.faults_in_hindsight(run.measures) | (np.array(lasting_faults(run.measures)) != GOOD))


def _own_bounds(measures: FloatArray, rescale: bool) -> FloatArray:
    """Learn each channel's bounds by itself, so that another's gaps take nothing from it."""
    return np.hstack([learn_bounds(measures[:, :, [channel]], rescale) for channel in range(measures.shape[2])])


def _tell_of_losses(recording: Recording, shares: FloatArray) -> None:
    worst = [index for index in np.argsort(-shares, kind="stable") if shares[index] > _NOTABLE_SHARE]
    if worst:
        listed = name_list([f"{shares[index]:.0%} of {recording.ch_names[index]}" for index in worst], 4)
        log.warning(f"In {recording.name}, flat signal and artefacts are left out of the means: {listed}.")
