"""One recording of a study: its channels' condition, its frames, and what is known about each frame."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.meter import N_MEASURES, Meter, block_size
from bci_stream.features.quality import SignalQuality
from bci_stream.paradigms import Span
from bci_stream.pipeline.base import Pipeline
from bci_stream.pipeline.features import FeaturePipeline
from bci_stream.pipeline.frames import FeatureFrames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import RESTING
from bci_stream.signals.trials import SETTLING, Trial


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
class Run:
    recording: Recording
    sfreq: float
    """The study's."""
    trials: list[tuple[Trial, Span]]
    """All of them, whether or not they are labelled and usable."""
    marked_bad: list[Span]
    """MNE's convention: annotations whose text begins with "bad", in any letter case."""
    measures: FloatArray
    """The meter's blocks."""

    @classmethod
    def of(cls, recording: Recording, sfreq: float, config: Config) -> "Run":
        pipeline = _MeterPipeline(recording, sfreq, config)
        blocks = [np.empty((0, N_MEASURES, len(recording.ch_names))), *pipeline.play(replace(recording, events=[]))]

        def span(start: int, stop: int) -> Span:
            return pipeline.at_target_rate(start), pipeline.at_target_rate(stop)

        trials = [(trial, span(trial.start, trial.stop)) for trial in recording.trials(config.trial_length)]
        marks = (event for event in recording.events if event.label.casefold().startswith("bad"))
        bad = [span(mark.sample, mark.sample + max(1, round(mark.duration * recording.sfreq))) for mark in marks]
        return cls(recording, sfreq, trials, bad, np.concatenate(blocks))

    def picked(self, ch_names: Sequence[str]) -> "Run":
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
        """Fill in the frames' cues, and return a `FrameTable`'s trial, owner, at_rest and spoilt.

        `spans` are this run's trials, by their numbers in the study.
        """

        def rows(start: int, stop: int) -> slice:
            return slice(*np.searchsorted(frames.samples, [start, stop]))

        trial, owner = np.full((2, len(frames)), -1)
        unowned = 0
        for number, (start, stop) in spans.items():
            inside = rows(*extractor.config.evidence.paradigm.frame_span((start, stop), extractor.window))
            trial[inside], frames.cues[inside], owner[unowned:] = number, start, number
            unowned = inside.stop
        at_rest = np.ones(len(frames), bool)
        for one, (start, stop) in self.trials:
            if one.label not in RESTING:
                at_rest[rows(start, stop + round(SETTLING * self.sfreq))] = False
        config = extractor.config
        quality = SignalQuality(self.sfreq, extractor.ch_names, config.conditioning.channels, bounds, config.rescale)
        spoilt = frames.closed | quality.jolted_at(self.measures, frames.samples, extractor.window)
        for start, stop in self.marked_bad:
            spoilt[rows(start, stop + extractor.window)] = True
        return trial, owner, at_rest, spoilt
