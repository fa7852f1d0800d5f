"""Training a decoder on labelled recordings, with each class's mean spectra for the dashboard and the reports."""

import logging
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config, load_config
from bci_stream.decoding.bank.estimators import check_classifiers
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.evidence import UNCUED
from bci_stream.decoding.member import Member, training_probabilities
from bci_stream.decoding.model import Model
from bci_stream.decoding.pipelines.estimators import new_pipeline
from bci_stream.decoding.registry import BUILT_IN, MemberSpec
from bci_stream.decoding.table import TrainingSet
from bci_stream.errors import BciStreamError
from bci_stream.families import BASELINES
from bci_stream.features.viewing import ClassSpectra, both_spectra, viewing_config
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.training.selection import warn_of_rejected_trials
from bci_stream.training.subject_data import SubjectData
from bci_stream.workers import count_cores, one_blas_thread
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
    return train_on(SubjectData(recordings, load_config(config), start=start.model if start else None), n_jobs)


def train_on(data: SubjectData, n_jobs: int = -1) -> Decoder:
    config = data.config
    trials = np.arange(len(data.trials))
    data.check_enough(trials)
    n_cores = prepare_fitting(data, n_jobs)
    with one_blas_thread():
        table = data.table(trials)
    warn_of_rejected_trials(table, trials)
    for confound in data.confounds:
        log.warning(confound.warning)

    probabilities: dict[str, FloatArray] = {}

    def fit(group: list[MemberSpec]) -> list[Member]:
        own = TrainingSet(table, trials, config)
        members = [spec.kind.fit(spec.name, own) for spec in group]
        if data.rule.is_measured:
            probabilities.update({member.name: training_probabilities(member, own) for member in members})
        return members

    training = TrainingSet(table, trials, config)
    fits = [delayed(fit)(group) for group in by_feature_set(data.member_specs)]
    with one_blas_thread():  # With more, the rounding would depend on the number of cores.
        jobs = [delayed(data.rule.fit)(training), *fits, delayed(class_spectra)(data)]
        rule, *groups, spectra = Parallel(n_cores, require="sharedmem")(jobs)
    members = [member for group in groups for member in group]
    if rule.is_measured:
        ensemble = Ensemble({member.name: member.calibration for member in members}, config.fusion, config.evidence)
        fused = ensemble.fuse(np.array([probabilities[member.name] for member in members]))
        rule = rule.measured(training, fused[:, UNCUED])
    model = Model(
        config=config,
        sfreq=data.sfreq,
        ch_names=data.ch_names,
        inputs=data.inputs,
        classes=list(data.classes),
        commands=[data.classes[index] for index in table.commandable],
        members=members,
        rule=rule,
        spatial_filters=table.spatial_filters,
        spectra=spectra,
        gate_bounds=data.gate_bounds,
        seen=data.seen,
    )
    decoder = Decoder(model)
    warnings = [warning for member in model.members for warning in member.warnings(training)]
    for warning in warnings + rule.warnings(training, decoder.ensemble):
        log.warning(warning)
    return decoder


def by_feature_set(member_specs: Sequence[MemberSpec]) -> list[list[MemberSpec]]:
    """Return the members that can share their preparation, and so are fitted on one core."""
    return [list(group) for _, group in groupby(member_specs, lambda spec: spec.feature_set)]


def prepare_fitting(data: SubjectData, n_jobs: int) -> int:
    """Refuse what cannot be fitted, and return how many cores to use.

    Plug-ins are fitted one at a time. They may draw on global random numbers.
    """
    config = data.config
    n_cores = count_cores(n_jobs)
    check_classifiers(config.classifiers, config)
    for name in config.pipelines:
        new_pipeline(name, config)
    parts = {*config.classifiers, *config.pipelines, *config.members, config.evidence.rule}
    return n_cores if parts <= {*CLASSIFIERS, *BASELINES, *BUILT_IN, None} else 1


class TrialSpectra(NamedTuple):
    ch_names: list[str]
    values: FloatArray
    """(n_trials, 2, n_channels, len(H_AXIS)), over each trial's second half."""
    labels: IntArray


def trial_spectra(data: SubjectData) -> TrialSpectra | None:
    """Return each trial's spectra, or None if the trials are too short, or the rate too low, for the viewing config."""
    config = viewing_config(data.config).updated(hop=0.25, features=["HS", "LS"])
    try:
        extractor, extracted = data.extract(config, config.features)
    except BciStreamError:
        return None
    values = []
    labels = []
    for entry, label in zip(data.trials, data.labels, strict=True):
        frames = extracted[entry.recording]
        (start, stop) = entry.span
        first, end = np.searchsorted(frames.samples, [(start + stop) // 2, stop])
        if end > first:
            means = np.concatenate([frames.sets[name][first:end].mean(axis=0) for name in config.features])
            values.append(both_spectra(means, extractor.layout.n_channels))
            labels.append(label)
    if np.bincount(labels, minlength=len(data.classes)).min() < 2:
        return None
    return TrialSpectra(list(extractor.layout.ch_names), np.array(values), np.array(labels))


def class_spectra(data: SubjectData) -> ClassSpectra | None:
    if (found := trial_spectra(data)) is None:
        return None
    means = [found.values[found.labels == label].mean(axis=0) for label in range(len(data.classes))]
    return ClassSpectra(found.ch_names, np.array(means))
