"""One recording of a subject: its cues, its channels' condition, its frames, and what is known about each frame."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.meter import N_MEASURES, Meter, block_size
from bci_stream.features.quality import SignalQuality, learn_bounds, widest_bounds
from bci_stream.paradigms import Span
from bci_stream.pipeline.base import Pipeline
from bci_stream.pipeline.features import FeaturePipeline
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import is_resting, marks_bad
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
    """The spans that annotations mark as bad."""
    measures: FloatArray
    """The condition of each channel, as the meter gives it for each block."""

    @classmethod
    def of(cls, recording: Recording, sfreq: float, config: Config) -> "TrainingRun":
        pipeline = _MeterPipeline(recording, sfreq, config)
        blocks = [np.empty((0, N_MEASURES, len(recording.ch_names))), *pipeline.play(replace(recording, events=[]))]

        def span(start: int, stop: int) -> Span:
            return pipeline.at_target_rate(start), pipeline.at_target_rate(stop)

        trials = [(trial, span(trial.start, trial.stop)) for trial in recording.trials(config.trial_length)]
        marks = (event for event in recording.events if marks_bad(event.label))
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
            if not is_resting(one.label):
                at_rest[rows(start, stop + round(SETTLING * self.sfreq))] = False
        config = extractor.config
        quality = SignalQuality(self.sfreq, extractor.ch_names, config.conditioning.channels, bounds, config.rescale)
        rejected = frames.closed | quality.transients_at(self.measures, frames.samples, extractor.window)
        for start, stop in self.marked_bad:
            rejected[rows(start, stop + extractor.window)] = True
        return trial, owner, at_rest, rejected


def gate_bounds(runs: Sequence[TrainingRun], config: Config) -> FloatArray:
    """Learn the gate's bounds. A seizure may be ten times as strong as the rest, so what is usual in a state passes."""
    parts = [np.concatenate([run.measures for run in runs])]
    if config.evidence.states:
        own = (run.measures_during([span]) for run in runs for trial, span in run.trials if trial.usable)
        parts += [part for part in own if np.isfinite(part).all(axis=(1, 2)).any()]
    return widest_bounds([learn_bounds(part, config.rescale) for part in parts])
