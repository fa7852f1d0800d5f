"""One recording of a subject: its cues, its channels' condition, its frames, and what is known about each frame."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.meter import N_MEASURES, Meter, block_size
from bci_stream.features.quality import SignalQuality, learn_bounds, widest_bounds
from bci_stream.paradigms import Span
from bci_stream.pipeline.base import Pipeline
from bci_stream.pipeline.features import FeaturePipeline
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels, name_list
from bci_stream.signals.cues import REST, RESTING, UNKNOWN, class_order, is_routine
from bci_stream.signals.trials import SETTLING, Trial

log = logging.getLogger(__name__)


class _MeterPipeline(Pipeline[FloatArray]):
    """Measures all of a recording's channels as the gate does, before any have been chosen."""

    def __init__(self, recording: Recording, sfreq: float, config: Config) -> None:
        super().__init__(recording.sfreq, recording.ch_names, recording.ch_names, sfreq, config, recording.name)
        self._meter = Meter(sfreq, len(recording.ch_names))

    def _compute(self, samples: Float32Array) -> FloatArray:
        return self._meter.push(samples)

    def _restart_stages(self) -> None:
        self._meter.restart()


@dataclass(frozen=True)
class TrainingRun:
    recording: Recording
    sfreq: float
    """The rate at which all of the subject's recordings are processed."""
    trials: list[tuple[Trial, Span]]
    """All its trials with their spans, whether or not they are labelled and usable."""
    marked_bad: list[Span]
    """The spans of annotations whose text begins with "bad" in any letter case, which is MNE's convention."""
    measures: FloatArray
    """The condition of each channel, as the meter gives it for each block."""

    @classmethod
    def of(cls, recording: Recording, sfreq: float, config: Config) -> "TrainingRun":
        pipeline = _MeterPipeline(recording, sfreq, config)
        blocks = [np.empty((0, N_MEASURES, len(recording.ch_names))), *pipeline.play(replace(recording, events=[]))]

        def span(start: int, stop: int) -> Span:
            return pipeline.at_target_rate(start), pipeline.at_target_rate(stop)

        trials = [(trial, span(trial.start, trial.stop)) for trial in recording.trials(config.trial_length)]
        marks = (event for event in recording.events if event.label.casefold().startswith("bad"))
        bad = [span(mark.sample, mark.sample + max(1, round(mark.duration * recording.sfreq))) for mark in marks]
        return cls(recording, sfreq, trials, bad, np.concatenate(blocks))

    def picked(self, ch_names: Sequence[str]) -> "TrainingRun":
        picks = find_channels(ch_names, self.recording.ch_names, self.recording.name)
        return replace(self, recording=self.recording.picked(picks), measures=self.measures[:, :, picks])

    def measures_during(self, spans: Sequence[Span]) -> FloatArray:
        size = block_size(self.sfreq)
        return np.concatenate([self.measures[start // size : stop // size + 1] for start, stop in spans])

    def frames(self, extractor: FeatureExtractor, feature_sets: Collection[str], bounds: FloatArray) -> FeatureFrames:
        """Return the frames without cues. Training knows its trials in hindsight, and `mark` enters those."""
        recording = replace(self.recording, events=[])
        pipeline = FeaturePipeline(extractor, recording.sfreq, recording.ch_names, feature_sets, bounds, warns=False)
        return FeatureFrames.joined([batch.by_set for batch in pipeline.play(recording)])

    def mark(
        self, frames: FeatureFrames, spans: Mapping[int, Span], extractor: FeatureExtractor, bounds: FloatArray
    ) -> tuple[IntArray, IntArray, BoolArray, BoolArray]:
        """Fill in the frames' cues, and return a `FrameTable`'s trial, owner, at_rest and rejected.

        `spans` are this run's trials, by their numbers among the subject's.
        """

        def rows(start: int, stop: int) -> slice:
            return slice(*np.searchsorted(frames.samples, [start, stop]))

        trial, owner = np.full((2, len(frames)), -1)
        unowned = 0
        for number, (start, stop) in spans.items():
            inside = rows(*extractor.config.evidence.paradigm.frame_span((start, stop), extractor.window))
            trial[inside] = number
            frames.cues[inside] = start
            owner[unowned:] = number
            unowned = inside.stop
        at_rest = np.ones(len(frames), bool)
        for one, (start, stop) in self.trials:
            if one.label not in RESTING:
                at_rest[rows(start, stop + round(SETTLING * self.sfreq))] = False
        config = extractor.config
        quality = SignalQuality(self.sfreq, extractor.ch_names, config.conditioning.channels, bounds, config.rescale)
        rejected = frames.closed | quality.transients_at(self.measures, frames.samples, extractor.window)
        for start, stop in self.marked_bad:
            rejected[rows(start, stop + extractor.window)] = True
        return trial, owner, at_rest, rejected


def with_state_cues(recordings: list[Recording], config: Config) -> list[Recording]:
    """Give the states of a config for states their cues."""
    return annotations_as_cues(recordings, config.window, MIN_TRIALS) if config.evidence.states else recordings


def annotations_as_cues(recordings: list[Recording], seconds: float, least_count: int) -> list[Recording]:
    """Unless some cue is labelled already, let each annotation that lasts so many seconds name a state."""
    if any(cue.label != UNKNOWN for one in recordings for cue in one.cues):
        return recordings
    long = (event.label for one in recordings for event in one.events if event.duration >= seconds)
    counts = Counter(label for label in long if _can_be_state(label))
    states = [label for label, count in counts.items() if count >= least_count]
    if len(states) < 2:  # Training then says what is lacking.
        states = list(counts)
    if rare := class_order(counts.keys() - states):
        log.warning(f"{name_list(rare)}: fewer than {least_count} annotations each, so these are not taken as states.")
    if states:
        log.info(f"By their annotations, the states are {name_list(class_order(states))}. --events chooses others.")
    return [one.with_classes(states) for one in recordings]


def _can_be_state(label: str) -> bool:
    return label == REST or not (label == UNKNOWN or is_routine(label) or label.casefold().startswith("bad"))


def gate_bounds(runs: Sequence[TrainingRun], config: Config) -> FloatArray:
    """Learn the gate's bounds. A seizure may be ten times as strong as the rest, so what is usual in a state passes."""
    parts = [np.concatenate([run.measures for run in runs])]
    if config.evidence.states:
        own = (run.measures_during([span]) for run in runs for trial, span in run.trials if trial.usable)
        parts += [part for part in own if np.isfinite(part).all(axis=(1, 2)).any()]
    return widest_bounds([learn_bounds(part, config.rescale) for part in parts])
