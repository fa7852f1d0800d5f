"""Each class's mean spectra, for the dashboard and the reports."""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.decoding.spectra import ClassSpectra, both_spectra, viewing_config
from bci_stream.errors import BciStreamError
from bci_stream.training.study import Study


class TrialSpectra(NamedTuple):
    ch_names: list[str]
    values: FloatArray
    """(n_trials, 2, n_channels, len(H_AXIS)), over each trial's second half."""
    labels: IntArray


def trial_spectra(study: Study) -> TrialSpectra | None:
    """None if the trials are too short, or the rate too low, for the viewing config."""
    config = viewing_config(study.config).updated(hop=0.25, features=["HS", "LS"])
    try:
        extractor, extracted = study.extract(config, config.features)
    except BciStreamError:
        return None
    values, labels = [], []
    for entry, label in zip(study.trials, study.labels, strict=True):
        frames, (start, stop) = extracted[entry.recording], entry.span
        first, end = np.searchsorted(frames.samples, [(start + stop) // 2, stop])
        if end > first:
            means = np.concatenate([frames.sets[name][first:end].mean(axis=0) for name in config.features])
            values.append(both_spectra(means, extractor.layout.n_channels))
            labels.append(label)
    if np.bincount(labels, minlength=len(study.classes)).min() < 2:
        return None
    return TrialSpectra(list(extractor.layout.ch_names), np.array(values), np.array(labels))


def class_spectra(study: Study) -> ClassSpectra | None:
    if (found := trial_spectra(study)) is None:
        return None
    means = [found.values[found.labels == label].mean(axis=0) for label in range(len(study.classes))]
    return ClassSpectra(found.ch_names, np.array(means))
