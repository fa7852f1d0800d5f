"""Each class's mean spectra, for the dashboard and the reports."""

import numpy as np

from bci_stream.arrays import Float32Array
from bci_stream.decoding.spectra import ClassSpectra, both_spectra, viewing_config
from bci_stream.errors import BciStreamError
from bci_stream.training.study import Study


def class_spectra(study: Study) -> ClassSpectra | None:
    """None if the trials are too short, or the rate too low, for the viewing config."""
    config = viewing_config(study.config).updated(hop=0.25, features=["HS", "LS"])
    by_class: list[list[Float32Array]] = [[] for _ in study.classes]
    try:
        extractor, extracted = study.extract(config, None)
    except BciStreamError:
        return None
    for index, frames in enumerate(extracted):
        for number in np.flatnonzero(study.recording_of == index):
            start, stop = study.trials[number].span
            first, end = np.searchsorted(frames.samples, [(start + stop) // 2, stop])
            if end > first:
                mean = frames.values[first:end].mean(axis=0)
                by_class[study.labels[number]].append(both_spectra(mean, extractor.layout.n_channels))
    if not all(by_class):
        return None
    return ClassSpectra(list(extractor.layout.ch_names), np.array([np.mean(trials, axis=0) for trials in by_class]))
