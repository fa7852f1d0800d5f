"""A subject's labelled trials, cut out around their cues."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import signal

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.features.montage import resolved
from bci_stream.inspection.statistics import contrast_titles
from bci_stream.recordings.positions import head_positions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, find_channels
from bci_stream.signals.cues import are_imagery
from bci_stream.signals.filling import without_gaps
from bci_stream.training.subject_data import SubjectData

BANDS = {"mu": (8.0, 13.0), "beta": (13.0, 30.0)}
REACTION = 0.5
"""Seconds after the cue from which a trial is measured."""
_LONGEST_LEAD, _SHORTEST_LEAD, _LONGEST_TRIAL, _HIGHEST_RATE = 2.0, 0.9, 8.0, 256


@dataclass(frozen=True)
class Epochs:
    samples: FloatArray
    """(n_trials, n_channels, n_samples) in microvolts, against the montage's usual reference."""
    as_recorded: dict[str, FloatArray]
    """(n_trials, n_samples) of each channel without a new reference, the EOG included."""
    labels: IntArray
    classes: tuple[str, ...]
    ch_names: list[str]
    sfreq: float
    lead: float
    """Seconds before the cue; 0 if the recordings hold too little of that time."""
    reference: str

    @cached_property
    def times(self) -> FloatArray:
        return (np.arange(self.samples.shape[2]) - round(self.lead * self.sfreq)) / self.sfreq

    @cached_property
    def positions(self) -> FloatArray:
        return head_positions(self.ch_names)

    def log_spectra(self, span: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The frequencies, and (n_trials, n_channels, n_frequencies) decibels over this span of time."""
        return log_spectra(self.samples[:, :, span], self.sfreq)

    @cached_property
    def during(self) -> tuple[FloatArray, FloatArray]:
        return self.log_spectra(self.times >= REACTION)

    @cached_property
    def before(self) -> tuple[FloatArray, FloatArray] | None:
        return self.log_spectra(self.times < 0) if self.lead else None

    @property
    def contrasts(self) -> list[tuple[str, BoolArray]]:
        """Each one's title, and which trials are on its first side: two classes, or each against the others."""
        return [(title, self.labels == index) for index, title in enumerate(contrast_titles(self.classes))]

    @property
    def is_imagery(self) -> bool:
        return are_imagery(self.classes)


def log_spectra(samples: FloatArray, sfreq: float) -> tuple[FloatArray, FloatArray]:
    """By Welch's method along the last axis, in steps of 1 Hz."""
    size = round(sfreq)
    frequencies, power = signal.welch(samples, sfreq, nperseg=min(size, samples.shape[-1]), nfft=size)
    return frequencies, 10 * np.log10(power.astype(float) + 1e-12)


def band_power(spectra: tuple[FloatArray, FloatArray], band: tuple[float, float]) -> FloatArray:
    """In decibels, without the last axis."""
    frequencies, decibels = spectra
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    return np.asarray(10 * np.log10(np.sum(10 ** (decibels[..., inside] / 10), axis=-1) + 1e-12))


def every_channel(config: Config) -> Config:
    """For a study that has only the conditioning that all channels can have."""
    conditioning = {"channels": (), "reference": "auto", "pairs": (), "neighbours": dict[str, str](), "bandpass": None}
    plain = {"features": ["bandpower"], "bandpower": {"bands": [BANDS["mu"]]}, "training": {"spatial_filters": 0}}
    return config.updated(conditioning=conditioning, hop=0.25, **plain)


def cut_epochs(data: SubjectData, recordings: Sequence[Recording]) -> Epochs:
    """`data` is of these recordings. Trials that most others outlast by far are left out."""
    spans = np.array([_span(recordings[entry.recording], entry.trial.start, entry.trial.stop) for entry in data.trials])
    lead, length = np.minimum(np.quantile(spans, 0.2, axis=0, method="lower"), [_LONGEST_LEAD, _LONGEST_TRIAL]).tolist()
    lead *= lead >= _SHORTEST_LEAD
    if length < REACTION + 0.5:
        raise BciStreamError(
            f"The trials last only {length:.2g} s, and a second is needed. Lengthen the cues' durations."
        )
    kept = np.flatnonzero((spans[:, 0] >= lead) & (spans[:, 1] >= length))
    data.check_enough(kept)
    spare = [set(one.others.ch_names if one.others else ()) for one in recordings]
    eog = sorted(name for name in set.intersection(*spare) if "eog" in channel_key(name))
    wanted = [*data.inputs, *eog]
    sources = [one.including(eog) for one in recordings]
    sources = [one.picked(find_channels(wanted, one.ch_names, one.name)) for one in sources]
    sfreq = min(data.sfreq, _HIGHEST_RATE)
    size = round(lead * sfreq) + round(length * sfreq)
    cut = np.empty((len(kept), len(wanted), size), np.float32)
    for out, entry in zip(cut, (data.trials[index] for index in kept), strict=True):
        source = sources[entry.recording]
        rows = source.read(
            entry.trial.start - round(lead * source.sfreq), entry.trial.start + round(length * source.sfreq)
        )
        filled = np.array([without_gaps(channel) for channel in rows.T])
        ratio = Fraction(sfreq / source.sfreq).limit_denominator(256)
        even = signal.resample_poly(filled, ratio.numerator, ratio.denominator, axis=1, padtype="line")
        out[:] = np.pad(even, ((0, 0), (0, size)), "edge")[:, :size] - even.mean(axis=1, keepdims=True)
    reference = resolved(data.config.conditioning, data.inputs).reference
    eeg = cut[:, : len(data.inputs)]
    samples = eeg - eeg.mean(axis=1, keepdims=True) if reference == "average" else eeg
    as_recorded = dict(zip(wanted, cut.swapaxes(0, 1), strict=True))
    return Epochs(samples, as_recorded, data.labels[kept], data.classes, list(data.inputs), sfreq, lead, reference)


def _span(recording: Recording, start: int, stop: int) -> tuple[float, float]:
    """The unbroken seconds before the cue, and after it."""
    first = max((at for at in recording.cuts if at <= start), default=0)
    return (start - first) / recording.sfreq, (stop - start) / recording.sfreq
