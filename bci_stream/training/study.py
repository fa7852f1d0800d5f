"""One subject's recordings, made ready for training: common channels, labelled trials and their frames."""

import hashlib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.adaptive.knowledge import Knowledge, shipped_knowledge
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.prior import Prior
from bci_stream.decoding.adaptive.recentring import Recentrer
from bci_stream.decoding.adaptive.space import Space, side_config
from bci_stream.decoding.adaptive.trials import Trials
from bci_stream.decoding.dead_channels import varies
from bci_stream.decoding.frames import decoder_frames
from bci_stream.decoding.gate import Gate, learn_bounds
from bci_stream.decoding.intake import Intake, check_bands
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.features.covariance import MAX_COVARIANCE_CHANNELS
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.features.meter import Meter
from bci_stream.limits import is_same_rate
from bci_stream.recordings.recording import Recording, Trial
from bci_stream.signals.channels import find_channels, name_list
from bci_stream.signals.cues import class_order
from bci_stream.training.adaptive import started_from, warn_of_overlap
from bci_stream.training.rest import bad_spans, busy_spans, commandable_classes, with_rest_cues
from bci_stream.training.spatial import common_spatial_patterns, trial_covariances
from bci_stream.training.table import MIN_TRIALS, FrameTable

log = logging.getLogger(__name__)

_SETTLING = 1.5
"""For so many seconds after a trial, the subject is not yet at rest."""


@dataclass(frozen=True)
class StudyTrial:
    recording: int
    trial: Trial
    held_out: bool
    span: tuple[int, int] = (0, 0)
    """Its start and stop at the study's rate."""


class Study:
    """`trials` are the labelled, distinct trials that have frames, in file order; `labels` their classes.

    Trials of the recordings in `test`, and a recording's own `test_trials`, are marked as held out. The adaptive
    member starts from the model `start`, if there is one, and from `knowledge`: by default, the generic decoder's.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        config: Config,
        test: Sequence[Recording] = (),
        start: Model | None = None,
        knowledge: Knowledge | None = None,
    ) -> None:
        if not recordings:
            raise BciStreamError("Training needs at least one recording.")
        everything, first = with_rest_cues([*recordings, *test], config), recordings[0]
        # The lowest rate is the one at which every training recording holds the same frequencies.
        self.sfreq = min(one.sfreq for one in recordings)
        self.sfreq = first.sfreq if is_same_rate(first.sfreq, self.sfreq) else self.sfreq
        self.ch_names = list(first.ch_names)
        trials = [
            StudyTrial(index, trial, index >= len(recordings) or (not test and trial.number in one.test_trials))
            for index, one in enumerate(everything)
            for trial in one.trials(config.trial_length)
            if trial.usable and trial.stop > trial.start
        ]
        cued = {entry.recording for entry in trials}
        for index, one in enumerate(everything):
            # A test file without cues would leave only the training trials to report on.
            if index not in cued and (index >= len(recordings) or not cued):
                raise BciStreamError(_no_cues(one))
            if index not in cued:
                log.warning(_no_cues(one))

        probe = FeatureExtractor(self.sfreq, _live_channels(everything[: len(recordings)], trials, config), config)
        self.config, self.inputs = probe.config, probe.used_channels
        self.recordings = [one.picked(find_channels(self.inputs, one.ch_names, one.name)) for one in everything]
        for one in test:
            check_bands(probe, one.sfreq, one.name)
        if any(not is_same_rate(self.sfreq, one.sfreq) for one in everything):
            log.warning(f"The recordings differ in their sampling rates, and are all resampled to {self.sfreq:g} Hz.")
        rates = [Intake(probe, one.sfreq, 0).at_model_rate for one in everything]
        trials = [
            replace(entry, span=(rates[entry.recording](entry.trial.start), rates[entry.recording](entry.trial.stop)))
            for entry in trials
        ]
        self._busy = [
            [(rate(a), rate(z)) for a, z in busy_spans(one, config)]
            for rate, one in zip(rates, everything, strict=True)
        ]
        self._bad = [
            [(rate(a), rate(z)) for a, z in bad_spans(one)] for rate, one in zip(rates, everything, strict=True)
        ]
        self._measures: list[FloatArray] = []
        self._plain = self.extract(self._first_config(probe), None)
        self.gate_bounds = learn_bounds(np.concatenate(self._measures[: len(recordings)]))
        self.trials = self._distinct(self._with_frames(trials))
        self.classes = class_order(entry.trial.label for entry in self.trials)
        self.labels = np.array([self.classes.index(entry.trial.label) for entry in self.trials], int)
        self.commandable = commandable_classes(self.classes, config)
        self.recording_of = np.array([entry.recording for entry in self.trials], int)
        self.held_out: BoolArray = np.array([entry.held_out for entry in self.trials], bool)
        self.feature_sets = [*config.features, *[ADAPTIVE] * (start is not None or config.has_adaptive())]
        self._recentred, self._untaught = None, None
        if ADAPTIVE in self.feature_sets:
            space, recentred = self._recentre(probe)
            prior = Prior.generic(knowledge or shipped_knowledge(), space, self.classes)
            if start:
                own = [Frames(part, frames.samples) for part, frames in zip(recentred, self._plain[1], strict=True)]
                runs = list(zip(recordings, own, strict=False))
                prior = started_from(start, prior, space, self.classes, runs, self.sfreq)
                warn_of_overlap(start, [self._binned(recentred, entry) for entry in self.trials])
            self._recentred = np.concatenate(recentred)
            self._untaught = Adaptive.fitted(space, prior, Trials.none(space.size))

    @property
    def knows_a_priori(self) -> bool:
        """Whether the adaptive member can decide before its first trial."""
        return self._untaught is not None and self._untaught.prior.worth > 0

    def _recentre(self, probe: FeatureExtractor) -> tuple[Space, list[Float32Array]]:
        """Each recording's features for the adaptive member. They rest on no label, so every split shares them."""
        config = side_config(probe)
        extractor, frames = self.extract(config, None) if config else self._plain
        return Space.of(extractor), [Recentrer.of(extractor).push(part.values) for part in frames]

    def _binned(self, recentred: list[Float32Array], entry: StudyTrial) -> Trials:
        samples = self._plain[1][entry.recording].samples
        rows = slice(*np.searchsorted(samples, entry.span))
        return Trials.one(recentred[entry.recording][rows], (samples[rows] - entry.span[0]) / self.sfreq, 0)

    def _first_config(self, probe: FeatureExtractor) -> Config:
        """With spatial filters, the first pass yields only the covariances that they are learned from."""
        if not self.config.training.spatial_filters:
            return self.config
        if not self.config.training.spatial_filters <= probe.layout.n_channels <= MAX_COVARIANCE_CHANNELS:
            raise BciStreamError(
                f"training.spatial_filters needs from {self.config.training.spatial_filters} to "
                f"{MAX_COVARIANCE_CHANNELS} channels, and there are {probe.layout.n_channels}. "
                "Change it, or conditioning.channels."
            )
        covariance = {"bands": [(8, 30)], "window": probe.window / self.sfreq}
        return self.config.updated(features=["covariance"], covariance=covariance)

    def extract(self, config: Config, spatial: FloatArray | None) -> tuple[FeatureExtractor, list[Frames]]:
        """Each recording's frames under a config, and an extractor that describes them."""
        frames = []
        for recording in self.recordings:
            extractor = FeatureExtractor(self.sfreq, self.inputs, config, spatial_filters=spatial)
            # The gate's measures are the same under every config, and are taken in the first pass.
            meter = Meter(self.sfreq, len(self.inputs)) if len(self._measures) < len(self.recordings) else None
            own, measures = decoder_frames(Intake(extractor, recording.sfreq, config.fill), recording, meter)
            frames.append(own)
            self._measures += [measures] * (meter is not None)
        return extractor, frames

    def _with_frames(self, trials: list[StudyTrial]) -> list[StudyTrial]:
        extractor, frames = self._plain
        spans = [np.searchsorted(frames[t.recording].samples, t.span) for t in trials]
        kept = [entry for entry, (first, end) in zip(trials, spans, strict=True) if end > first]
        problem = f"no unbroken {extractor.window / self.sfreq:g} s, which is the window, ends within them"
        if not kept:
            raise BciStreamError(f"No trial can be used: {problem}. Shorten the window in the config.")
        if len(kept) < len(trials):
            log.warning(f"{len(trials) - len(kept)} trials are left out: {problem}.")
        if (typical := np.median([entry.span[1] - entry.span[0] for entry in kept])) < extractor.window:
            log.warning(
                f"Trials last only {typical / self.sfreq:.2g} s, less than the window. A cue's annotation gives the "
                "trial's length: lengthen it, or set its duration to 0 to use the config's trial_length."
            )
        return kept

    def _distinct(self, trials: list[StudyTrial]) -> list[StudyTrial]:
        """Of trials with the same samples, keep a held-out one, else the first."""
        chosen: dict[bytes, StudyTrial] = {}
        for entry in sorted(trials, key=lambda entry: not entry.held_out):
            excerpt = _excerpt(self.recordings[entry.recording], entry.trial)
            chosen.setdefault(hashlib.blake2b(excerpt.tobytes()).digest(), entry)
        if len(chosen) < len(trials):
            log.warning(f"{len(trials) - len(chosen)} trials repeat others sample for sample, and are left out.")
        return sorted(chosen.values(), key=lambda entry: (entry.recording, entry.trial.number))

    def check_enough(self, trials: IntArray, minimum: int = MIN_TRIALS) -> None:
        counts = np.bincount(self.labels[trials], minlength=len(self.classes))
        if len(self.classes) < 2:
            raise BciStreamError(
                f"Every trial is of the class {self.classes[0]}, and training needs two classes. "
                f"If other markers are cues, name them with --events. For a switch, give --switch {self.classes[0]}."
            )
        if counts.min() < minimum:
            found = ", ".join(f"{count} {label}" for label, count in zip(self.classes, counts, strict=True))
            raise BciStreamError(
                f"Too few trials to train on: {found}. Each class needs {minimum} distinct ones, and 20 are usual."
            )

    @cached_property
    def _plain_table(self) -> FrameTable:
        table = self._tabulate(*self._plain)
        self._plain = self._plain[0], []
        return table

    def table(self, train: IntArray) -> FrameTable:
        """All frames. They are computed once, unless spatial filters must be learned from the `train` trials."""
        table, n_filters = self._plain_table, self.config.training.spatial_filters
        if not n_filters:
            return table
        train = table.unspoilt(train)
        covariances = trial_covariances(table, table.columns["covariance"], train)
        spatial = common_spatial_patterns(covariances, self.labels[train], n_filters)
        return replace(self._tabulate(*self.extract(self.config, spatial)), spatial_filters=spatial)

    def _tabulate(self, extractor: FeatureExtractor, frames: list[Frames]) -> FrameTable:
        joined = Frames.joined(frames)
        recording = np.repeat(np.arange(len(frames)), [len(part) for part in frames])
        trial, owner = np.full(len(joined), -1), np.full(len(joined), -1)
        at_rest = np.ones(len(joined), bool)
        closed, bad = np.zeros((2, len(joined)), bool)
        settling = round(_SETTLING * self.sfreq)
        for index, part in enumerate(frames):
            rows = np.flatnonzero(recording == index)
            for start, end in self._busy[index]:
                first, stop = np.searchsorted(part.samples, [start, end + settling])
                at_rest[rows[first:stop]] = False
            for start, end in self._bad[index]:
                first, stop = np.searchsorted(part.samples, [start, end + extractor.window])
                bad[rows[first:stop]] = True
            gate = Gate(self.sfreq, self.inputs, self.config.conditioning.channels, self.gate_bounds)
            closed[rows] = gate.closed_at(self._measures[index], part.samples)
            bad[rows] |= gate.jolted_at(self._measures[index], part.samples, extractor.window)
            end = 0
            for number in np.flatnonzero(self.recording_of == index):
                first, stop = np.searchsorted(part.samples, self.trials[number].span)
                trial[rows[first:stop]] = number
                owner[rows[end:]] = number
                end = stop
        starts = np.array([entry.span[0] for entry in self.trials])
        values = joined.values
        columns = {name: extractor.columns(name) for name in extractor.config.features}
        windows = {name: extractor.window_of(name) for name in extractor.config.features}
        if self._recentred is not None:
            columns[ADAPTIVE], windows[ADAPTIVE] = (
                values.shape[1] + np.arange(self._recentred.shape[1]),
                extractor.window,
            )
            values = np.hstack([values, self._recentred])
        return FrameTable(
            values=values,
            samples=joined.samples,
            recording=recording,
            trial=trial,
            cue=np.where(trial >= 0, starts[trial], -1),
            owner=owner,
            at_rest=at_rest,
            closed=closed,
            spoilt=(closed | bad) & self.config.training.drop_spoilt,
            commandable=self.commandable,
            labels=self.labels,
            n_classes=len(self.classes),
            columns=columns,
            sfreq=self.sfreq,
            hop=extractor.hop,
            windows=windows,
            untaught=self._untaught,
        )


def _no_cues(recording: Recording) -> str:
    counts = Counter(event.label for event in recording.events)
    found = name_list([f"{label!r} ({count})" for label, count in counts.most_common()]) or "none"
    return (
        f"{recording.name} has no labelled cue. Its events: {found}. Say which are cues, as in "
        "--events 1=left,2=right, or give true labels with --labels."
    )


def _excerpt(recording: Recording, trial: Trial) -> Float32Array:
    return recording.read(trial.start, min(trial.stop, trial.start + round(2 * recording.sfreq)))


def _live_channels(recordings: Sequence[Recording], trials: list[StudyTrial], config: Config) -> list[str]:
    """The first recording's channels, less those that are flat or missing in most trials of any recording."""
    dead: set[str] = set()
    for index, recording in enumerate(recordings):
        excerpts = [_excerpt(recording, entry.trial) for entry in trials if entry.recording == index]
        alive = sum(map(varies, excerpts), np.zeros(1))
        dead |= {recording.ch_names[channel] for channel in np.flatnonzero(alive < len(excerpts) / 2).tolist()}
    names, settings = recordings[0].ch_names, config.conditioning
    if dead >= set(names):
        raise BciStreamError(f"Every channel of {recordings[0].name} is flat or missing. Check the amplifier.")
    spelled = [name for pair in settings.pairs for name in pair] + [*settings.neighbours]
    spelled += [name for around in settings.neighbours.values() for name in around]
    spelled += [] if isinstance(settings.channels, str) else settings.channels
    if needed := dead & {names[index] for index in find_channels(spelled, names, recordings[0].name)}:
        raise BciStreamError(f"Channel {name_list(sorted(needed))} is flat or missing. Take it out of the config.")
    if dead:
        log.warning(f"Channel {name_list(sorted(dead))} is flat or missing, and is left out.")
    return [name for name in names if name not in dead]
