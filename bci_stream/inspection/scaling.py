"""How each channel of a recording scales: its log-scale diagram, c1 and c2 with intervals, and a test of c2."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.features.extractor import FeatureExtractor, Frames, LenientExtractor
from bci_stream.features.levels import Levels
from bci_stream.features.quality import RESCALING
from bci_stream.inspection.statistics import known_mean
from bci_stream.inspection.surrogates import known_process, phase_randomised, pieces, random_phases
from bci_stream.inspection.tables import new_pipeline
from bci_stream.paradigms import Span
from bci_stream.recordings.recording import Recording
from bci_stream.signals.filling import without_gaps

N_SURROGATES = 32
TESTED_SECONDS = 128
"""The test against copies takes at most about so much of a recording, evenly spread, which bounds its cost."""
LARGEST_MISFIT = 0.1
"""A channel scales if its levels miss their line by less, in log2 units. That is 7 % of the amplitude."""
_HOP = 0.25  # In seconds.
_POOLED_SECONDS = 1.0  # A frame holds the leaders of at least so long a time, beyond what one leader rests on.
_USUAL_WINDOW = 3.0  # In seconds. A longer one would only blur the batches into each other.
_BATCH_SECONDS = 2.5  # The means of so long a time are nearly independent.
_LEAST_BATCHES = 3
_MOST_BATCHES = 30  # A long recording gets long batches, so that its interval also covers slow changes.
_LEAST_VARIANCE = 0.02  # That of a random signal's log2 leaders is 0.1 or more, and a tone's is next to none.
_KNOWN_EXPONENTS = (-0.5, -0.4, -0.3, -0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_KNOWN_LEADERS = 4096  # A known process holds so many leaders of the coarsest level.
_MOST_KNOWN_SAMPLES = 2**20
_MEAN, _VARIANCE = range(2)


@dataclass(frozen=True)
class Scaling:
    """Holds what one recording's channels show."""

    levels: Levels
    heights: FloatArray
    """(n_levels, n_channels): the mean log2 leader, which is the log-scale diagram."""
    margins: FloatArray
    """Half the width of each height's 95 % interval."""
    table: pd.DataFrame
    """A row per channel, as scaling.csv has it."""

    @property
    def lines(self) -> FloatArray:
        """The heights on the fitted line."""
        return _fitted(self.heights, self.levels)


class _Moments(NamedTuple):
    values: Float32Array
    """(n_frames, n_levels, 2, n_channels): the _MEAN and the _VARIANCE of log2 leader. NaN where it is not sound."""
    pieces: IntArray
    """The number of each frame's piece of the recording, in rising order."""

    def c2(self, levels: Levels) -> FloatArray:
        """Return each frame's part in c2, (n_frames, n_channels). Variances are taken about each piece's mean."""
        parts = np.split(self.values[:, :, _MEAN], np.flatnonzero(np.diff(self.pieces)) + 1)
        deviations = np.concatenate([part - known_mean(part) for part in parts])
        return np.asarray(math.log(2) * levels.slope_weights @ (self.values[:, :, _VARIANCE] + deviations**2))


def measure_scaling(recording: Recording, config: Config) -> Scaling:
    """Measure a recording that has NaN wherever it is not sound, with the config's conditioning and wavelet."""
    spans = pieces(recording, (0, recording.n_samples))
    longest = max(stop - start for start, stop in spans)
    config = _measuring_config(config, recording.sfreq, longest)
    pipeline = new_pipeline(recording, config, recording.sfreq)
    extractor = pipeline.extractor
    levels = _levels_of(extractor)
    batches = pipeline.play(replace(recording, events=[]))
    sound = ((batch, batch.verdicts != RESCALING) for batch in batches)
    frames = Frames.joined([Frames(batch.values[rows], batch.samples[rows]) for batch, rows in sound])
    moments = _Moments(
        _by_level(frames.values, extractor), np.searchsorted(np.array(spans)[:, 1], frames.samples, "right")
    )

    heights, margins = _mean_and_margin(moments.values[:, :, _MEAN] - _centres(moments, levels))
    heights += known_mean(_centres(moments, levels))
    c1, c1_margin = _mean_and_margin(levels.slope_weights @ moments.values[:, :, _MEAN])
    c2, c2_margin = _mean_and_margin(moments.c2(levels))
    bias = np.interp(c1, *_known_bias(recording.sfreq, _single_channels(extractor.config).model_dump_json()))
    misfit = np.sqrt(levels.weights @ (heights - _fitted(heights, levels)) ** 2)
    noise = np.sqrt(levels.weights @ np.nan_to_num(margins / 2) ** 2)
    table = {
        "file": recording.name,
        "channel": extractor.layout.ch_names,
        "c1": c1,
        "c1_low": c1 - c1_margin - np.maximum(bias, 0),
        "c1_high": c1 + c1_margin - np.minimum(bias, 0),
        "c2": c2,
        "c2_low": c2 - c2_margin,
        "c2_high": c2 + c2_margin,
        "is_valid": (misfit < np.hypot(LARGEST_MISFIT, noise)) & _can_be_exponent(c1, moments, levels),
        "p_surrogate": _test_c2(recording, extractor, spans, moments),
        "misfit": misfit,
        "sound_seconds": np.isfinite(moments.values[:, 0, _MEAN]).sum(axis=0) * extractor.hop / recording.sfreq,
        "low_hz": levels.band[0],
        "high_hz": levels.band[1],
    }
    return Scaling(levels, heights, margins, pd.DataFrame(table))


def _measuring_config(config: Config, sfreq: float, longest: int) -> Config:
    """Return the config whose frames hold the moments. `longest` is the longest unbroken stretch, in samples."""
    levels = Levels.of(config.wavelet, sfreq, longest)
    window = max(min(config.window, _USUAL_WINDOW), levels.support(levels.fitted[-1]) / sfreq + _POOLED_SECONDS)
    return config.updated(features=["cumulants", "scaling"], window=min(window, longest / sfreq), hop=_HOP)


def _single_channels(config: Config) -> Config:
    """Return the config for signals that have their reference already."""
    return config.updated(conditioning={"channels": (), "reference": "none", "pairs": (), "neighbours": {}})


def _levels_of(extractor: FeatureExtractor) -> Levels:
    assert extractor.leaders is not None
    return extractor.leaders.levels


def _by_level(values: Float32Array, extractor: FeatureExtractor) -> Float32Array:
    shape = len(values), len(_levels_of(extractor).fitted), 3, extractor.layout.n_channels
    return values[:, extractor.columns("cumulants")].reshape(shape)[:, :, :2]


def _centres(moments: _Moments, levels: Levels) -> FloatArray:
    """Return each frame's overall height. A change of amplitude moves that, and says nothing about the line."""
    return np.asarray(levels.weights @ moments.values[:, :, _MEAN])[:, None]


def _fitted(heights: FloatArray, levels: Levels) -> FloatArray:
    return np.asarray(levels.weights @ heights + np.outer(levels.distances, levels.slope_weights @ heights))


def _mean_and_margin(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean over the frames, and half the width of its 95 % interval by the method of batch means."""
    means = known_mean(values)
    margins = np.full(means.shape, np.nan)
    for place in np.ndindex(means.shape):
        series = values[(slice(None), *place)]
        series = series[np.isfinite(series)]
        if (n_batches := min(int(len(series) * _HOP / _BATCH_SECONDS), _MOST_BATCHES)) >= _LEAST_BATCHES:
            edges = np.linspace(0, len(series), n_batches + 1).astype(int)
            batches = np.add.reduceat(series, edges[:-1]) / np.diff(edges)
            margins[place] = scipy.special.stdtrit(n_batches - 1, 0.975) * batches.std(ddof=1) / math.sqrt(n_batches)
    return means, margins


def _can_be_exponent(c1: FloatArray, moments: _Moments, levels: Levels) -> BoolArray:
    """Return where a straight diagram means that the signal scales.

    Any two levels lie on a line. So do those of a tone outside the band, at the least or the most slope that the
    wavelet can give.
    """
    is_random = known_mean(moments.values[:, 0, _VARIANCE]) > _LEAST_VARIANCE
    is_in_reach = (c1 > 0.1 - levels.settings.integration) & (c1 < 0.85 * levels.n_vanishing_moments)
    return np.asarray(is_random & is_in_reach & (len(levels.fitted) > 2))


@lru_cache(maxsize=8)
def _known_bias(sfreq: float, settings: str) -> tuple[FloatArray, FloatArray]:
    """Return the c1 that this estimator gives for processes of known exponent, and by how much each is too high."""
    extractor = LenientExtractor(sfreq, list(map(str, _KNOWN_EXPONENTS)), Config.model_validate_json(settings))
    levels = _levels_of(extractor)
    n_samples = max(min(_KNOWN_LEADERS * 2 ** levels.fitted[-1], _MOST_KNOWN_SAMPLES), 4 * extractor.window)
    random = np.random.default_rng(0)
    samples = np.column_stack([known_process(exponent, n_samples, random) for exponent in _KNOWN_EXPONENTS])
    measured = levels.slope_weights @ _by_level(extractor.push(samples).values, extractor)[:, :, _MEAN].mean(axis=0)
    return np.maximum.accumulate(measured), measured - _KNOWN_EXPONENTS


def _test_c2(recording: Recording, extractor: FeatureExtractor, spans: list[Span], moments: _Moments) -> FloatArray:
    """Return how likely a phase-randomised copy of each channel is to have a c2 as low as the channel's own.

    The copies' c2 scatters normally, so a few of them give a p-value as small as a correction for many channels needs.
    """
    levels = _levels_of(extractor)
    lengths = np.ptp(spans, axis=1)
    usable = np.intersect1d(moments.pieces, np.flatnonzero(lengths >= extractor.window))
    if not len(usable):
        return np.full(extractor.layout.n_channels, np.nan)
    n_tested = int(np.clip(round(TESTED_SECONDS * recording.sfreq / lengths[usable].mean()), 1, len(usable)))
    tested = np.array([part[len(part) // 2] for part in np.array_split(usable, n_tested)])
    own = moments.c2(levels)[np.isin(moments.pieces, tested)]
    copies = _c2_of_copies(recording, extractor, [spans[number] for number in tested])
    # A channel that has fewer sound frames than its copies scatters more than they do.
    share = np.maximum(np.isfinite(own).sum(axis=0), 1) / len(copies)
    means = copies.mean(axis=0)
    error = means.std(axis=0, ddof=1) * np.sqrt(1 / np.minimum(share, 1) + 1 / N_SURROGATES)
    scores = (known_mean(own) - means.mean(axis=0)) / np.maximum(error, 1e-9)
    return np.asarray(scipy.special.stdtr(N_SURROGATES - 1, scores))


def _c2_of_copies(recording: Recording, extractor: FeatureExtractor, spans: list[Span]) -> FloatArray:
    """Return each frame's part in c2: (n_frames, N_SURROGATES, n_channels)."""
    copier = LenientExtractor(recording.sfreq, list(map(str, range(N_SURROGATES))), _single_channels(extractor.config))
    picks = [recording.ch_names.index(name) for name in extractor.ch_names]
    random = np.random.default_rng(0)
    parts = []
    for start, stop in spans:
        n_samples = max(scipy.fft.prev_fast_len(stop - start, real=True), extractor.window)
        inputs = np.array([without_gaps(channel) for channel in recording.read(start, start + n_samples).T[picks]])
        if extractor.config.conditioning.reference == "average":
            inputs -= inputs.mean(axis=0)
        phases = random_phases(N_SURROGATES, n_samples, random)
        by_channel = []
        for channel in extractor.derivations @ inputs:
            copier.rewind()
            values = _by_level(copier.push(phase_randomised(channel - channel[0], phases).T).values, copier)
            by_channel.append(_Moments(values, np.zeros(len(values), int)).c2(_levels_of(copier)))
        parts.append(np.stack(by_channel, axis=2))
    return np.concatenate(parts)
