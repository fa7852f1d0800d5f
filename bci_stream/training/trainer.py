"""Training a decoder on labelled recordings."""

import logging
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from itertools import groupby
from pathlib import Path

import numpy as np

from bci_stream.config import Config, load_config
from bci_stream.decoding.bank.estimators import check_classifiers
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.member import Member
from bci_stream.decoding.model import Model
from bci_stream.decoding.registry import BUILT_IN, Recipe
from bci_stream.decoding.table import TrainingSet
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.training.class_spectra import class_spectra
from bci_stream.training.selection import warn_of_spoilt_trials
from bci_stream.training.study import Study
from bci_stream.workers import count_cores, one_blas_thread, run_all
from classifiers.registry import BUILT_IN as CLASSIFIERS

log = logging.getLogger(__name__)


def train(
    recordings: Recording | Sequence[Recording],
    config: Config | str | Path = "default",
    *,
    n_jobs: int = -1,
    start: Decoder | None = None,
) -> Decoder:
    """Train a decoder on every labelled trial of one subject's recordings.

    Args:
        recordings: One or several. The channels that all of them have are used, at the lowest of their rates.
        config: A `Config`, a preset's name, or the path of a TOML file.
        n_jobs: How many cores to use; -1 is all of them. The result does not depend on it.
        start: A decoder to lean on while the trials are few, such as yesterday's or one of many people.

    Returns:
        A decoder for the first recording's channels. What was left out, and what is doubtful, is logged.

    Raises:
        BciStreamError: If there are fewer than two classes, a class has fewer than three trials, the config does not
            suit the signal, or `start` has already learned some of these trials.
    """
    recordings = [recordings] if isinstance(recordings, str) or not isinstance(recordings, Sequence) else recordings
    for recording in recordings:
        check_recording(recording)
    return train_on(Study(recordings, load_config(config), start=start.model if start else None), n_jobs)


def train_on(study: Study, n_jobs: int = -1) -> Decoder:
    config, trials = study.config, np.arange(len(study.trials))
    study.check_enough(trials)
    n_cores = prepare_fitting(study, n_jobs)
    with one_blas_thread():
        table = study.table(trials)
    warn_of_spoilt_trials(table, trials)
    for confound in study.confounds:
        log.warning(confound.warning)

    def fit(group: list[Recipe]) -> list[Member]:
        own = TrainingSet(table, trials, config)
        return [recipe.kind.fit(recipe.name, own) for recipe in group]

    training = TrainingSet(table, trials, config)
    fits = [partial(fit, group) for group in by_feature_set(study.recipes)]
    rule, *groups, spectra = run_all([partial(study.rule.fit, training), *fits, partial(class_spectra, study)], n_cores)
    model = Model(
        config=config,
        sfreq=study.sfreq,
        ch_names=study.ch_names,
        inputs=study.inputs,
        classes=list(study.classes),
        commands=[study.classes[index] for index in table.commandable],
        members=[member for group in groups for member in group],
        rule=rule,
        spatial_filters=table.spatial_filters,
        spectra=spectra,
        gate_bounds=study.gate_bounds,
        seen=study.seen,
    )
    decoder = Decoder(model)
    warnings = [warning for member in model.members for warning in member.warnings(training)]
    for warning in warnings + rule.warnings(training, decoder.back_end.ensemble):
        log.warning(warning)
    return decoder


def by_feature_set(recipes: Sequence[Recipe]) -> list[list[Recipe]]:
    """The members that can share their preparation, and so are fitted on one core."""
    return [list(group) for _, group in groupby(recipes, lambda recipe: recipe.feature_set)]


def prepare_fitting(study: Study, n_jobs: int) -> int:
    """Refuse what cannot be fitted, and return how many cores to use.

    Plug-ins are fitted one at a time. They may draw on global random numbers, or not survive a fork.
    """
    config, n_cores = study.config, count_cores(n_jobs)
    check_classifiers(config.classifiers, config)
    if "covariance" in config.features and len(study.classes) > 2:
        import_module("pyriemann.spatialfilters")  # It is slow to import, and workers must not each do so anew.
    parts = {*config.classifiers, *config.members, config.evidence.rule}
    return n_cores if parts <= {*CLASSIFIERS, *BUILT_IN, None} else 1
