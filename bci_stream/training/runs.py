"""One recording of a study: its channels' condition, its frames, and what is known about each frame."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.front_end import FrontEnd
from bci_stream.decoding.intake import Intake
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.meter import N_MEASURES, Meter, block_size
from bci_stream.features.quality import SignalQuality
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import RESTING
from bci_stream.signals.trials import SETTLING, Trial

Span = tuple[int, int]
"""A first sample and an end, at the study's rate."""
_BLOCK_FEATURES = 2**20


def frame_span(trial: Span, extractor: FeatureExtractor) -> Span:
    """Where a trial's frames end. Those of a state rest on nothing before it, which may be another fold's."""
    start, stop = trial
    return (min(start + extractor.window - 1, stop), stop) if extractor.config.evidence.states else trial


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
        n_channels = len(recording.ch_names)
        intake, meter = Intake(n_channels, recording.sfreq, sfreq, config.fill), Meter(sfreq, n_channels)
        intake.window = round(config.window * recording.sfreq)
        intake.followers.append(meter)
        blocks = [np.empty((0, N_MEASURES, n_channels)), *map(meter.push, intake.play(recording))]

        def span(start: int, stop: int) -> Span:
            return intake.at_model_rate(start), intake.at_model_rate(stop)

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
        front_end = FrontEnd(extractor, self.recording.sfreq, feature_sets, bounds, warns=False)
        most = extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)
        blocks = front_end.intake.play(self.recording, most)
        return FeatureFrames.joined([front_end.push(block)[0] for block in blocks])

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
            inside = rows(*frame_span((start, stop), extractor))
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
