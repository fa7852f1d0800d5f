"""One subject's recordings, made ready for training: common channels, labelled trials and their frames."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.trials import BinnedTrials, count_seen, no_prints, prints_of, with_prints
from bci_stream.decoding.bank.projection import common_spatial_patterns, trial_covariances
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model import Model
from bci_stream.decoding.registry import configured_rule, member_specs
from bci_stream.decoding.table import MIN_TRIALS, FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.features.covariance import MAX_COVARIANCE_CHANNELS
from bci_stream.features.extractor import FeatureExtractor, LenientExtractor
from bci_stream.features.recentring import RECENTRED, UNCENTRED
from bci_stream.features.space import RHYTHM_BANDS, Space, rhythm_bands
from bci_stream.pipeline.band_signal import SIGNAL
from bci_stream.pipeline.features import check_bands
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.recordings.agreement import common_channels, common_rate, in_agreement
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import class_order
from bci_stream.training.confounds import Confound, find_confounds
from bci_stream.training.runs import TrainingRun, gate_bounds
from bci_stream.training.selection import (
    commandable_classes,
    distinct_trials,
    labelled_trials,
    sound_channels,
    trials_with_frames,
    with_rest_cues,
)
from bci_stream.training.start import able_to_start, started_from
from bci_stream.training.states import with_state_cues
from classifiers.base import trial_folds


class SubjectData:
    """Holds one subject's recordings, made ready for training.

    `trials` are the labelled, distinct trials that have frames, in file order; `labels` their classes.

    Trials of the recordings in `test`, and a recording's own `test_trials`, are marked as held out. Training leans on
    the model `start`, if there is one.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        config: Config,
        test: Sequence[Recording] = (),
        start: Model | None = None,
    ) -> None:
        if not recordings:
            raise BciStreamError("Training needs at least one recording.")
        config = able_to_start(config) if start else config
        n_training = len(recordings)
        self.ch_names = list(recordings[0].ch_names)
        self.sfreq = common_rate(recordings, test)
        agreed = in_agreement([*recordings, *test])
        common = common_channels(agreed)
        picked = [one.picked(find_channels(common, one.ch_names, one.name)) for one in agreed]
        runs = [
            TrainingRun.of(one, self.sfreq, config) for one in with_rest_cues(with_state_cues(picked, config), config)
        ]
        trials = labelled_trials(runs, n_training)

        probe = FeatureExtractor(self.sfreq, sound_channels(runs[:n_training], trials, config), config)
        self.config = probe.config
        # A pipeline gets all channels, as it would on its own, unless the config lists some.
        gets_all = config.pipelines and config.conditioning.channels == "sensorimotor"
        self.inputs = probe.ch_names if gets_all else probe.used_channels
        self.runs = [run.picked(self.inputs) for run in runs]
        for one in test:
            check_bands(probe, one.sfreq, one.name)
        self.paradigm = config.evidence.paradigm
        self.gate_bounds = gate_bounds(self.runs[:n_training], config)

        self.member_specs = member_specs(self.config)
        self.rule = configured_rule(self.config)
        wanted = {*(spec.feature_set for spec in self.member_specs), *self.rule.feature_sets(self.config)}
        extractor, frames = self._first_pass(probe, wanted)
        self.trials, self.places = distinct_trials(trials_with_frames(trials, frames, extractor), self.runs)
        self.classes = class_order(entry.trial.label for entry in self.trials)
        self.labels = np.array([self.classes.index(entry.trial.label) for entry in self.trials], int)
        self.recording_of = np.array([entry.recording for entry in self.trials], int)
        self.held_out: BoolArray = np.array([entry.held_out for entry in self.trials], bool)

        self._table = self._tabulate(extractor, frames)
        self._seen_before = start.seen if start else no_prints()
        if start:
            uncued = (Decoder(start).predict(replace(recording, events=[])) for recording in agreed[:n_training])
            self._table = started_from(start, self._table, self.config, uncued)
            self._refuse_seen_trials(start)

    def _refuse_seen_trials(self, start: Model) -> None:
        if n_seen := count_seen(start.seen, self._prints):
            raise BciStreamError(
                f"The model to start from has already learned {n_seen} of these trials, or copies of them. They would "
                "count twice, and could not be held out. Give only the new recordings, or leave out --from."
            )

    @cached_property
    def _prints(self) -> FloatArray:
        """The prints of the trials.

        A model of states is never started from, and a slow signal has no rhythms, so these have none.
        """
        if not self.paradigm.learns_in_use or self.sfreq <= 2 * RHYTHM_BANDS[1][1]:
            return no_prints()
        config = self.config
        table = self._table
        bands = rhythm_bands(self.sfreq)
        if RECENTRED not in table.frames.sets or Space.of(self.sfreq, self.inputs, config).bands != bands:
            config = config.updated(
                features=["covariance"],
                covariance={"bands": bands},
                training={"spatial_filters": 0},
                window=min(config.window, 1.0),
            )
            table = self._tabulate(*self.extract(config, [RECENTRED]))
        trials = BinnedTrials.of(table, np.arange(len(self.trials)))
        return prints_of(trials, Space.of(self.sfreq, self.inputs, config))

    @property
    def seen(self) -> FloatArray:
        """The prints of all trials that a model of these recordings knows."""
        return with_prints(self._seen_before, self._prints)

    def _first_pass(self, probe: FeatureExtractor, wanted: set[str]) -> tuple[FeatureExtractor, list[FeatureFrames]]:
        """Extract each run's frames.

        With spatial filters, it yields the covariances to learn them from, and what does not rest on them.
        """
        n_filters = self.config.training.spatial_filters
        n_channels = probe.layout.n_channels
        if not n_filters:
            return self.extract(self.config, {*wanted, *self.config.features})
        if not n_filters <= n_channels <= MAX_COVARIANCE_CHANNELS:
            raise BciStreamError(
                f"training.spatial_filters needs from {n_filters} to {MAX_COVARIANCE_CHANNELS} channels, and there are "
                f"{n_channels}. Change it, or conditioning.channels."
            )
        covariance = {"bands": [(8, 30)], "window": probe.window / self.sfreq}
        config = self.config.updated(features=["covariance"], covariance=covariance)
        return self.extract(config, {"covariance", *wanted - set(self.config.feature_sets)})

    def extract(
        self, config: Config, feature_sets: Collection[str], spatial: FloatArray | None = None
    ) -> tuple[FeatureExtractor, list[FeatureFrames]]:
        """Return each run's frames under a config, and an extractor that describes them."""
        frames = []
        for run in self.runs:
            extractor = LenientExtractor(self.sfreq, self.inputs, config, spatial_filters=spatial)
            frames.append(run.frames(extractor, sorted(feature_sets), self.gate_bounds))
        return extractor, frames

    def _tabulate(self, extractor: FeatureExtractor, frames: list[FeatureFrames]) -> FrameTable:
        marks = []
        for index, (run, own) in enumerate(zip(self.runs, frames, strict=True)):
            spans = {number: entry.span for number, entry in enumerate(self.trials) if entry.recording == index}
            marks.append(run.mark(own, spans, extractor, self.gate_bounds))
        trial, owner, at_rest, rejected = map(np.concatenate, zip(*marks, strict=True))
        return FrameTable(
            frames=FeatureFrames.joined(frames),
            recording=np.repeat(np.arange(len(frames)), list(map(len, frames))),
            trial=trial,
            owner=owner,
            at_rest=at_rest,
            rejected=rejected & self.config.training.drop_spoilt,
            labels=self.labels,
            classes=self.classes,
            commandable=commandable_classes(self.classes, self.config),
            inputs=self.inputs,
            sfreq=self.sfreq,
            hop=extractor.hop,
            windows=_windows(extractor),
            paradigm=self.paradigm,
        )

    def table(self, train: IntArray) -> FrameTable:
        """Return all frames. They are computed once, unless spatial filters must be learned from the `train` trials."""
        table = self._table
        config = self.config
        if not config.training.spatial_filters:
            return table
        train = table.accepted(train)
        covariances = trial_covariances(table, 1, train)[0]
        labels = self.labels[train]

        def filtered(rows: IntArray) -> tuple[FloatArray, FeatureExtractor, dict[str, Float32Array]]:
            spatial = common_spatial_patterns(covariances[rows], labels[rows], config.training.spatial_filters)
            extractor, frames = self.extract(config, config.feature_sets, spatial)
            return spatial, extractor, FeatureFrames.joined(frames).sets

        spatial, extractor, sets = filtered(np.arange(len(train)))
        return replace(
            table,
            frames=table.frames.with_sets(table.frames.sets | sets),
            windows=table.windows | _windows(extractor),
            spatial_filters=spatial,
            fold_sets=[filtered(rows)[2] for rows, _ in trial_folds(labels, train, config.training.folds)],
        )

    @cached_property
    def confounds(self) -> list[Confound]:
        trials = self.places.apart(np.arange(len(self.trials)))
        seconds = (self.places.stop - self.places.start)[trials] / self.sfreq
        return find_confounds(self._table, trials, self.recording_of[trials], seconds)

    def n_learned(self, trials: IntArray) -> int:
        """Return how many of these trials training does not reject."""
        return len(self._table.accepted(trials))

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
                + self.paradigm.trial_advice
            )


def _windows(extractor: FeatureExtractor) -> dict[str, int]:
    return dict.fromkeys((RECENTRED, UNCENTRED, SIGNAL), extractor.window) | {
        name: extractor.window_of(name) for name in extractor.config.feature_sets
    }
