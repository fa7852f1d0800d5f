"""Training a decoder on labelled recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.config import Config, load_config
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.fitting import MemberFitter
from bci_stream.decoding.member import check_classifiers
from bci_stream.decoding.model import Model
from bci_stream.decoding.spectra import class_spectra
from bci_stream.decoding.study import Study
from bci_stream.recordings.recording import Recording, check_recording


def train(recordings: Recording | Sequence[Recording], config: Config | str | Path = "default") -> Decoder:
    """Train on every labelled trial of one subject's recordings."""
    recordings = [recordings] if isinstance(recordings, str) or not isinstance(recordings, Sequence) else recordings
    for recording in recordings:
        check_recording(recording)
    return train_on(Study(recordings, load_config(config)))


def train_on(study: Study) -> Decoder:
    config, trials = study.config, np.arange(len(study.trials))
    study.check_enough(trials)
    check_classifiers(config.classifiers, config)
    # The matrices are small, so threads only cost time, and they would make results depend on the machine.
    with threadpool_limits(1):
        table = study.table(trials)
        fitters = (MemberFitter(table, feature_set, trials, config) for feature_set in config.features)
        members = [fitter.fit(name) for fitter in fitters for name in config.classifiers]
    names = study.ch_names, study.inputs, list(study.classes)
    return Decoder(Model(config, study.sfreq, *names, members, table.spatial_filters, class_spectra(study)))
