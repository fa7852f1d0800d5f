"""Training a decoder on labelled recordings."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.config import Config, load_config
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.member import check_classifiers
from bci_stream.decoding.model import Model
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.training.adaptive import fit_adaptive, looks_mirrored
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.commands import LearnedCommands, learn_commands
from bci_stream.training.fitting import fit_members, usable_cores
from bci_stream.training.spatial import import_fitting_libraries
from bci_stream.training.study import Study
from bci_stream.workers import Task, run_all

log = logging.getLogger(__name__)


def train(
    recordings: Recording | Sequence[Recording],
    config: Config | str | Path = "default",
    *,
    n_jobs: int = -1,
    start: Decoder | None = None,
) -> Decoder:
    """Train on every labelled trial of one subject's recordings. The result does not depend on `n_jobs`, the cores.

    `start` is a decoder to lean on while the trials are few, such as yesterday's or one of many people.
    """
    recordings = [recordings] if isinstance(recordings, str) or not isinstance(recordings, Sequence) else recordings
    for recording in recordings:
        check_recording(recording)
    return train_on(Study(recordings, load_config(config), start=start.model if start else None), n_jobs).decoder


class Trained(NamedTuple):
    decoder: Decoder
    commands: LearnedCommands | None


def train_on(study: Study, n_jobs: int = -1) -> Trained:
    config, trials = study.config, np.arange(len(study.trials))
    study.check_enough(trials)
    check_classifiers(config.classifiers, config)
    import_fitting_libraries(config)
    with threadpool_limits(1):
        table = study.table(trials)
    if n_spoilt := len(trials) - len(table.unspoilt(trials)):
        log.warning(f"{n_spoilt} of {len(trials)} trials are left out: their signal is spoilt, or marked as bad.")
    fits = [partial(fit_members, table, feature_set, trials, config) for feature_set in config.features]
    tasks: list[Task] = [
        partial(learn_commands, table, trials, config, config.features),
        *fits,
        partial(class_spectra, study),
        partial(fit_adaptive, table, trials),
    ]
    commands, *rows, spectra, adaptive = run_all(tasks, usable_cores(config, n_jobs))
    if adaptive and looks_mirrored(adaptive, study.classes):
        log.warning(
            "Left and right look the wrong way round: the rhythms weaken on the side of the imagined hand. The model "
            "follows the data, but check whether the cap's sides, or the cues' labels, are swapped."
        )
    if commands is None and config.evidence.false_per_minute:
        log.warning(
            "The recordings hold too little rest to learn it, as stored trials often do. Commands follow "
            "evidence.threshold instead of the budget, so expect many false ones."
        )
    elif commands and not commands.intent.is_reliable:
        log.warning(
            "This model will give almost no commands. Within the budget of false ones, its correct commands are no "
            "more common than guessing would make them. Check the electrodes, and record more trials."
        )
    model = Model(
        config=config,
        sfreq=study.sfreq,
        ch_names=study.ch_names,
        inputs=study.inputs,
        classes=list(study.classes),
        members=[member for row in rows for member in row],
        spatial_filters=table.spatial_filters,
        spectra=spectra,
        gate_bounds=study.gate_bounds,
        intent=commands and commands.intent,
        commands=[study.classes[index] for index in study.commandable],
        adaptive=adaptive,
    )
    return Trained(Decoder(model), commands)
