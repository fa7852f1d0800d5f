"""Training from a shelf's recordings, and making sure beforehand that a run can give a model."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import check_classifiers
from bci_stream.decoding.model import Model
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.errors import BciStreamError
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, name_list
from bci_stream.signals.cues import UNKNOWN
from bci_stream.signals.events import Event
from bci_stream.training.study import Study

log = logging.getLogger(__name__)


def rehearse(config: Config, sfreq: float, ch_names: Sequence[str], is_only_run: bool) -> None:
    """Refuse a protocol, a config or a montage from which training would fail, by trying them on noise."""
    protocol, problem = config.protocol, "This protocol cannot give a model."
    if is_only_run and protocol.trials_per_class < MIN_TRIALS:
        raise BciStreamError(
            f"{problem} It has {protocol.trials_per_class} trials per class, and training needs {MIN_TRIALS}. "
            "Raise protocol.trials_per_class; 20 are usual."
        )
    period = round((protocol.imagery + min(protocol.cue_at, 1)) * sfreq)
    lead = round(min(protocol.baseline + protocol.cue_at, config.window + 1) * sfreq)
    cues = [
        Event(lead + at * period, label, protocol.imagery) for at, label in enumerate(protocol.classes * MIN_TRIALS)
    ]
    noise = 10 * np.random.default_rng(0).standard_normal((lead + len(cues) * period, len(ch_names)), np.float32)
    try:
        check_classifiers(config.classifiers, config)
        study = Study([Recording(noise, sfreq, ch_names, cues, classes=protocol.classes, name="the stream")], config)
        study.check_enough(np.arange(len(study.trials)))
    except BciStreamError as error:
        raise BciStreamError(f"{problem} {error}") from None


def usable_recordings(
    paths: Sequence[Path], config: Config, left_out: Collection[str], narrows: bool = False
) -> list[Recording]:
    """Those that fit the newest one in their channels and classes, without the channels that are left out.

    With `narrows`, one that has the protocol's classes and more, as a screening run has, gives the trials of those.
    Runs of another task are passed over.
    """
    recordings = []
    for path in paths:
        try:
            recording = read_recording(path)
            if path.suffix == ".fif":  # Unlike our recordings, it does not say which of its markers are cues.
                recording = recording.with_classes(config.protocol.classes)
        except BciStreamError as error:
            log.warning(f"A recording is left out. {error}")
        else:
            recording = _narrowed(recording, config.protocol.classes) if narrows else recording
            if _labels(recording) and not (narrows and _labels(recording) - set(config.protocol.classes)):
                recordings.append(recording)
    if not recordings:
        raise BciStreamError("No recording holds a labelled trial of this task. Record a calibration first.")
    names = [name for name in recordings[-1].ch_names if name not in left_out]
    if not names:
        raise BciStreamError("Every channel is left out. Take some back in on the map of the head.")
    usable = []
    for recording in recordings:
        keys = list(map(channel_key, recording.ch_names))
        if lacking := [name for name in names if channel_key(name) not in keys]:
            log.warning(f"{recording.name} is left out, since it lacks the channel {name_list(lacking)}.")
        elif others := _labels(recording) - _labels(recordings[-1]) - set(config.protocol.classes):
            log.warning(f"{recording.name} is left out, since it has the class {name_list(sorted(others))}.")
        else:
            usable.append(recording.picked([keys.index(channel_key(name)) for name in names]))
    return usable


def _narrowed(recording: Recording, classes: Sequence[str]) -> Recording:
    """The other trials stay, without a label, so that they are not taken for rest."""
    others = _labels(recording) - set(classes) if set(classes) <= _labels(recording) else set()
    return replace(
        recording, events=[replace(one, label=UNKNOWN) if one.label in others else one for one in recording.events]
    )


def _labels(recording: Recording) -> set[str]:
    return {cue.label for cue in recording.cues} - {UNKNOWN}


def continued_study(recordings: list[Recording], config: Config, start: Model | None) -> Study:
    """A model to start from that does not fit must not cost the subject's run."""
    if start is not None:
        try:
            return Study(recordings, config, start=start)
        except BciStreamError as error:
            study = Study(recordings, config)
            log.warning(f"The earlier model is not built on. {error}")
            return study
    return Study(recordings, config)
