"""Training a decoder on labelled recordings."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.config import Config, load_config
from bci_stream.cores import run_all
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.member import check_classifiers
from bci_stream.decoding.model import Model
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.fitting import fit_members, usable_cores
from bci_stream.training.spatial import import_fitting_libraries
from bci_stream.training.study import Study


def train(
    recordings: Recording | Sequence[Recording], config: Config | str | Path = "default", *, n_jobs: int = -1
) -> Decoder:
    """Train on every labelled trial of one subject's recordings. The result does not depend on `n_jobs`, the cores."""
    recordings = [recordings] if isinstance(recordings, str) or not isinstance(recordings, Sequence) else recordings
    for recording in recordings:
        check_recording(recording)
    return train_on(Study(recordings, load_config(config)), n_jobs)


def train_on(study: Study, n_jobs: int = -1) -> Decoder:
    config, trials = study.config, np.arange(len(study.trials))
    study.check_enough(trials)
    check_classifiers(config.classifiers, config)
    import_fitting_libraries(config)
    with threadpool_limits(1):
        table = study.table(trials)
    fits = [partial(fit_members, table, feature_set, trials, config) for feature_set in config.features]
    *rows, spectra = run_all([*fits, partial(class_spectra, study)], usable_cores(config, n_jobs))
    members = [member for row in rows for member in row]
    names = study.ch_names, study.inputs, list(study.classes)
    return Decoder(Model(config, study.sfreq, *names, members, table.spatial_filters, spectra))
