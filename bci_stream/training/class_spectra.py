"""Each class's mean spectra, for the dashboard and the reports."""

import numpy as np

from bci_stream.arrays import Float32Array
from bci_stream.decoding.frames import recording_frames
from bci_stream.decoding.spectra import ClassSpectra, both_spectra, viewing_config
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.training.study import Study


def class_spectra(study: Study) -> ClassSpectra | None:
    """None if the trials are too short, or the rate too low, for the viewing config."""
    config = viewing_config(study.config).updated(hop=0.25, features=["HS", "LS"])
    by_class: list[list[Float32Array]] = [[] for _ in study.classes]
    for index, recording in enumerate(study.recordings):
        try:
            extractor = FeatureExtractor(study.sfreq, study.inputs, config)
        except BciStreamError:
            return None
        frames = Frames.joined(list(recording_frames(extractor, recording)))
        for number in np.flatnonzero(study.recording_of == index):
            trial = study.trials[number].trial
            first, end = np.searchsorted(frames.samples, [(trial.start + trial.stop) // 2, trial.stop])
            if end > first:
                mean = frames.values[first:end].mean(axis=0)
                by_class[study.labels[number]].append(both_spectra(mean, extractor.layout.n_channels))
    if not all(by_class):
        return None
    return ClassSpectra(list(extractor.layout.ch_names), np.array([np.mean(trials, axis=0) for trials in by_class]))
