"""Which trials, classes and channels of a subject's recordings are used. What is left out is named or counted."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import scipy

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.table import FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.quality import FLAT, GOOD, lasting_faults
from bci_stream.limits import is_same_rate
from bci_stream.paradigms import Span
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, find_channels, name_list
from bci_stream.signals.cues import REST, UNKNOWN, is_resting
from bci_stream.signals.events import Event
from bci_stream.signals.names import Spellings
from bci_stream.signals.trials import Trial
from bci_stream.training.duplicates import Places, find_places
from bci_stream.training.runs import TrainingRun

log = logging.getLogger(__name__)

_LEAD = 0.5  # A trial of rest that is made of a pause begins so many seconds after the trial before.
_SHORTEST = 1.0  # It must last for so many seconds.
_COMPARED_CHANNELS = 3  # Duplicates are sought on so many channels.
_SAME_CUE = 0.05  # Cues within so many seconds of each other in the same signal are one.


def commandable_classes(classes: Sequence[str], config: Config) -> IntArray:
    switch = config.evidence.switch and Spellings(classes)(config.evidence.switch)
    imagery = [label for label in classes if not is_resting(label)]
    if switch is not None and switch not in imagery:
        raise BciStreamError(f"The switch must be one of the classes of imagery, {', '.join(imagery)}, not {switch}.")
    return np.array([classes.index(label) for label in ([switch] if switch else imagery)], int)


def with_rest_cues(recordings: list[Recording], config: Config) -> list[Recording]:
    """Give a switch its trials of rest.

    For a switch whose recordings cue nothing else, the pauses become the trials of the second class.
    """
    labels = {cue.label for recording in recordings for cue in recording.cues} - {UNKNOWN}
    if not config.evidence.switch or labels != {Spellings(labels)(config.evidence.switch)}:
        return recordings
    return [_pauses_as_trials(recording, config) for recording in recordings]


def _pauses_as_trials(recording: Recording, config: Config) -> Recording:
    spans = [(one.start, one.stop) for one in recording.trials(config.trial_length) if not is_resting(one.label)]
    sfreq = recording.sfreq
    cues = []
    for (first, end), (following, _) in pairwise([*spans, (recording.n_samples, 0)]):
        start = end + round(_LEAD * sfreq)
        if (length := min(following - start, end - first) / sfreq) >= _SHORTEST:
            cues.append(Event(start, REST, length))
    others = [event for event in recording.events if event.label != REST]
    return replace(recording, events=[*others, *cues], test_trials=frozenset()).with_classes([REST])


@dataclass(frozen=True)
class LabelledTrial:
    recording: int
    trial: Trial
    held_out: bool
    span: Span


def labelled_trials(runs: Sequence[TrainingRun], n_training: int) -> list[LabelledTrial]:
    """Return the trials that have a label.

    The runs after the first `n_training` are for testing. Without any, a recording's own test trials are.
    """
    has_tests = len(runs) > n_training
    trials = [
        LabelledTrial(
            index, trial, index >= n_training if has_tests else trial.number in run.recording.test_trials, span
        )
        for index, run in enumerate(runs)
        for trial, span in run.trials
        if trial.usable and trial.stop > trial.start
    ]
    cued = {entry.recording for entry in trials}
    for index in sorted(set(range(len(runs))) - cued):
        # A test file without cues would leave only the training trials to report on.
        if index >= n_training or not cued:
            raise BciStreamError(_no_cues(runs[index].recording))
        log.warning(_no_cues(runs[index].recording))
    return trials


def _no_cues(recording: Recording) -> str:
    counts = Counter(event.label for event in recording.events)
    found = name_list([f"{label!r} ({count})" for label, count in counts.most_common()]) or "none"
    return (
        f"{recording.name} has no labelled cue. Its events: {found}. Say which are cues, as in "
        "--events 1=left,2=right, or give true labels with --labels."
    )


def trials_with_frames(
    trials: list[LabelledTrial], frames: Sequence[FeatureFrames], extractor: FeatureExtractor
) -> list[LabelledTrial]:
    paradigm = extractor.config.evidence.paradigm
    kept = [
        one
        for one in trials
        if np.ptp(frames[one.recording].samples.searchsorted(paradigm.frame_span(one.span, extractor.window)))
    ]
    seconds = extractor.window / extractor.sfreq
    problem = f"no unbroken {seconds:.3g} s, which is the window, {paradigm.window_relation} within them"
    if not kept:
        raise BciStreamError(f"No trial can be used: {problem}. Shorten the window in the config.")
    if len(kept) < len(trials):
        log.warning(f"{len(trials) - len(kept)} trials are left out: {problem}.")
    if (typical := np.median([entry.span[1] - entry.span[0] for entry in kept])) < extractor.window:
        log.warning(
            f"Trials last only {typical / extractor.sfreq:.2g} s, less than the window. A cue's annotation gives the "
            "trial's length: lengthen it, or set its duration to 0 to use the config's trial_length."
        )
    return kept


def distinct_trials(trials: list[LabelledTrial], runs: Sequence[TrainingRun]) -> tuple[list[LabelledTrial], Places]:
    """Leave out duplicates.

    Of trials with the same signal from their cues on, a held-out one is kept, or else the first.
    """
    sfreq = runs[0].sfreq
    places = find_places([_excerpt(runs[entry.recording].recording, entry.trial, sfreq) for entry in trials], sfreq)
    order = places.order
    is_new = (np.diff(places.source[order]) != 0) | (np.diff(places.start[order]) > _SAME_CUE * sfreq)
    duplicates = np.split(order, np.flatnonzero(is_new) + 1)
    kept = np.sort([min(group, key=lambda at: (not trials[at].held_out, at)) for group in duplicates])
    if len(kept) < len(trials):
        log.warning(f"{len(trials) - len(kept)} trials repeat others, and are left out as copies.")
    if n_sharing := places[kept].n_sharing:
        log.warning(
            f"{n_sharing} trials overlap others, and so hold the same signal in part. They are kept in one fold: none "
            "is trained on where one that it overlaps is tested. Tests of chance count them for less."
        )
    return [trials[at] for at in kept], places[kept]


def _excerpt(recording: Recording, trial: Trial, sfreq: float) -> FloatArray:
    """Return a few channels of a trial, at the rate `sfreq`."""
    n_channels = len(recording.ch_names)
    picks = np.unique(np.linspace(0, n_channels - 1, 2 * _COMPARED_CHANNELS + 1)[1::2].round().astype(int))
    samples = recording.read(trial.start, trial.stop)[:, picks]
    if is_same_rate(sfreq, recording.sfreq):
        return samples
    ratio = Fraction(sfreq / recording.sfreq).limit_denominator(1000)
    return np.asarray(scipy.signal.resample_poly(samples - samples[0], ratio.numerator, ratio.denominator))


def sound_channels(runs: Sequence[TrainingRun], trials: list[LabelledTrial], config: Config) -> list[str]:
    """Return the first run's channels, less those that are marked as bad, flat in any run's trials, or bad in most
    runs'.
    """
    found = []
    for index, run in enumerate(runs):
        spans = [entry.span for entry in trials if entry.recording == index]
        if spans and len(measures := run.measures_during(spans)):
            found.append(list(zip(run.recording.ch_names, lasting_faults(measures), strict=True)))
    faults = [(name, fault) for own in found for name, fault in own if fault != GOOD]
    n_runs = Counter(name for name, _ in faults)
    flat = {name for name, fault in faults if fault == FLAT}
    noisy = {name: fault for name, fault in faults if name not in flat and n_runs[name] > len(found) / 2}
    first = runs[0].recording
    settings = config.conditioning
    marked_keys = {channel_key(name) for run in runs for name in run.recording.bads}
    marked = {name for name in first.ch_names if channel_key(name) in marked_keys} - flat
    if flat | marked >= set(first.ch_names):
        cause = "flat, missing or marked as bad" if marked else "flat or missing"
        raise BciStreamError(f"Every channel of {first.name} is {cause}. Check the amplifier.")
    spelled = [name for pair in settings.pairs for name in pair] + [*settings.neighbours]
    spelled += [name for around in settings.neighbours.values() for name in around]
    spelled += [] if isinstance(settings.channels, str) else settings.channels
    needed = {first.ch_names[index] for index in find_channels(spelled, first.ch_names, first.name)}
    for cause, names in (("is flat or missing", flat), ("is marked as bad in its file", marked)):
        if names & needed:
            raise BciStreamError(f"Channel {name_list(sorted(names & needed))} {cause}. Take it out of the config.")
        if names:
            log.warning(f"Channel {name_list(sorted(names))} {cause}, and is left out.")
    for name, fault in noisy.items():
        fate = "The config names it, so it stays in: take it out there" if name in needed else "It is left out"
        log.warning(f"Channel {name} is bad all through the recording ({fault}). {fate}.")
    return [name for name in first.ch_names if name not in flat | marked | (noisy.keys() - needed)]


def warn_of_rejected_trials(table: FrameTable, trials: IntArray) -> None:
    rejected = trials[table.is_rejected[trials]]
    is_left_out = len(table.accepted(trials)) < len(trials)
    if len(rejected):
        fate = "are left out:" if is_left_out else "are kept only because too few would remain:"
        log.warning(f"{len(rejected)} of {len(trials)} trials {fate} their signal is spoilt, or marked as bad.")
