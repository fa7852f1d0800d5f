"""How the classes differ: in time and frequency, and by channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy import stats

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.features.montage import motor_pair
from bci_stream.inspection.epochs import BANDS, Epochs, band_power
from bci_stream.signals.channels import channel_key

_N_PERMUTATIONS = 2000
EDGE = 0.25
"""Seconds at either end of an epoch in which a wavelet reaches past it."""


class Peak(NamedTuple):
    """The largest difference among many, and how often shuffled labels give one as large anywhere."""

    place: tuple[int, ...]
    r: float
    p_value: float

    def of(self, values: FloatArray) -> FloatArray:
        """Each trial's value there."""
        return values.reshape(len(values), -1)[:, np.ravel_multi_index(self.place, values.shape[1:])]


def correlations(values: FloatArray, side: BoolArray) -> FloatArray:
    """Of each column of (n_trials, ...) with being on this side; of each row too, if `side` has several."""
    flat = values.reshape(len(values), -1)
    scores = (flat - flat.mean(axis=0)) / np.maximum(flat.std(axis=0), 1e-9)
    return np.asarray(stats.zscore(side.astype(float), axis=-1) @ scores / len(flat)).reshape(
        side.shape[:-1] + values.shape[1:]
    )


def strongest(values: FloatArray, labels: IntArray) -> tuple[int, Peak]:
    """Over all classes against the others: which class, and its peak. Ranks keep an artefact from deciding it."""
    ranks = stats.rankdata(values, axis=0)
    classes = np.unique(labels)
    classes = classes[:1] if len(classes) == 2 else classes
    found = correlations(ranks, labels == classes[:, None])
    shuffled = np.random.default_rng(0).permuted(np.tile(labels, (_N_PERMUTATIONS, 1)), axis=1)
    by_luck = np.max(
        [np.abs(correlations(ranks, shuffled == one)).reshape(len(shuffled), -1).max(axis=1) for one in classes], axis=0
    )
    which, *index = map(int, np.unravel_index(np.abs(found).argmax(), found.shape))
    r = float(found[(which, *index)])
    return int(classes[which]), Peak(
        tuple(index), r, float((np.sum(by_luck >= abs(r) - 1e-12) + 1) / (len(by_luck) + 1))
    )


def motor_channels(ch_names: Sequence[str]) -> list[int]:
    """Return the positions of C3, Cz and C4 or of their neighbours, or none unless both sides have one."""
    middle = [index for index, name in enumerate(ch_names) if channel_key(name) == "cz"]
    return [pair[0], *middle[:1], pair[1]] if (pair := motor_pair(ch_names)) else []


def shown_channels(epochs: Epochs) -> list[int]:
    """Return the motor channels for imagery, or else the three in which the classes differ most."""
    if epochs.is_imagery and (motor := motor_channels(epochs.ch_names)):
        return motor
    frequencies, decibels = epochs.during
    rhythms = decibels[:, :, (frequencies >= 8) & (frequencies <= 30)]
    sizes = np.max([np.abs(correlations(rhythms, side)).max(axis=1) for _, side in epochs.contrasts], axis=0)
    return sorted(np.argsort(-sizes)[:3].tolist())


class ErdMaps(NamedTuple):
    frequencies: FloatArray
    times: FloatArray
    percent: FloatArray
    """(n_classes, n_channels, n_frequencies, n_times): the change in power."""


def erd_maps(epochs: Epochs, channels: list[int]) -> ErdMaps:
    """By Morlet wavelets, against each class's time before the cue; without that, against the mean of all trials."""
    frequencies = np.arange(4.0, min(40, epochs.sfreq / 2 - 2) + 0.5)
    step = max(1, round(epochs.sfreq / 32))
    # A wavelet's length is 1.6 times its cycles, and must not exceed the epoch's.
    cycles = frequencies * min(0.5, (epochs.times[-1] - epochs.times[0]) / 1.7)
    power = np.array(
        [
            tfr_array_morlet(
                own.astype(float), epochs.sfreq, frequencies, cycles, decim=step, output="avg_power", verbose="error"
            )
            for own in (epochs.samples[epochs.labels == label][:, channels] for label in range(len(epochs.classes)))
        ]
    )
    times = epochs.times[::step]
    inside = (times >= times[0] + EDGE) & (times <= times[-1] - EDGE)
    if epochs.lead:
        baseline = power[..., inside & (times <= -EDGE)].mean(axis=3, keepdims=True)
    else:
        baseline = power[..., inside].mean(axis=(0, 3), keepdims=True)
    return ErdMaps(frequencies, times[inside], 100 * (power[..., inside] / np.maximum(baseline, 1e-30) - 1))


def power_changes(epochs: Epochs) -> FloatArray | None:
    """Return each class's change of power since before the cue in per cent: (n_classes, n_bands, n_channels).

    As the field defines ERD (Pfurtscheller and Lopes da Silva 1999), powers are averaged over the trials first, and
    then divided. There is none if the recordings hold no time before the cue.
    """
    if epochs.before is None:
        return None
    during, before = (
        10 ** (np.stack([band_power(spectra, band) for band in BANDS.values()], axis=1) / 10)
        for spectra in (epochs.during, epochs.before)
    )
    classes = epochs.labels == np.arange(len(epochs.classes))[:, None]
    return np.array([100 * (during[own].mean(axis=0) / before[own].mean(axis=0) - 1) for own in classes])
