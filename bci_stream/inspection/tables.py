"""The features of many recordings as one table, with a row for each frame, trial or file."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from bci_stream.arrays import Float32Array, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.features.conditioning import refuse_removed_bands
from bci_stream.features.extractor import own_extractor
from bci_stream.features.quality import RESCALING
from bci_stream.inspection.soundness import sound_part, without_bad_channels
from bci_stream.paradigms import Span
from bci_stream.pipeline.marking import MarkingPipeline
from bci_stream.recordings.agreement import common_rate, in_agreement, spelled_alike
from bci_stream.recordings.formats.feature_tables import RowKey, Rows
from bci_stream.recordings.recording import Recording
from bci_stream.signals.trials import Trial
from bci_stream.training.runs import TrainingRun
from bci_stream.training.states import annotations_as_cues

log = logging.getLogger(__name__)

Per = Literal["frame", "trial", "file"]


class Means(NamedTuple):
    names: list[str]
    values: Float32Array
    """(n_spans, n_features), with NaN where a span has no sound frame of a feature."""


def comparable(
    recordings: Sequence[Recording], config: Config, least_annotations: int
) -> tuple[list[Recording], float]:
    """Return the recordings with the same classes, unit and spelling of channels, and the rate to compute them at.

    Where no cue has a label, long annotations name the classes if each occurs `least_annotations` times.
    """
    sfreq = common_rate(recordings)
    refuse_removed_bands(config, sfreq)
    agreed = spelled_alike(in_agreement(recordings))
    return annotations_as_cues(agreed, config.window, least_annotations), sfreq


def new_pipeline(recording: Recording, config: Config, sfreq: float, warns: bool = False) -> MarkingPipeline:
    try:
        extractor = own_extractor(sfreq, recording.ch_names, config)
    except BciStreamError as error:
        raise BciStreamError(f"{recording.name}: {error}") from None
    return MarkingPipeline(extractor, recording.sfreq, recording.ch_names, warns)


def span_of_frames(spans: Sequence[Span], ends: IntArray, window: int) -> IntArray:
    """Return for each frame the number of the span that holds its whole window, or -1. Spans are in order."""
    starts, stops = np.array([*spans, (0, 0)]).T
    numbers = np.searchsorted(starts[:-1], ends - window + 1, "right") - 1
    return np.where(ends < stops[numbers], numbers, -1)


def span_means(recording: Recording, config: Config, sfreq: float, spans: Sequence[Span]) -> Means:
    """Return the mean of each feature over the frames that lie wholly inside each span, and are not missing."""
    pipeline = new_pipeline(recording, config, sfreq)
    names = pipeline.extractor.feature_names
    totals, counts = np.zeros((2, len(spans), len(names)))
    for frames in pipeline.play(recording):
        numbers = span_of_frames(spans, frames.samples, pipeline.window)
        numbers[frames.verdicts == RESCALING] = -1
        for number in np.unique(numbers[numbers >= 0]):
            values = frames.values[numbers == number]
            totals[number] += np.nansum(values, axis=0, dtype=float)
            counts[number] += np.isfinite(values).sum(axis=0)
    return Means(names, (totals / np.where(counts, counts, np.nan)).astype(np.float32))


def spans_of(trials: Sequence[Trial]) -> list[Span]:
    return [(trial.start, trial.stop) for trial in trials]


class FeatureTable:
    """Has a column for every feature that any recording has. A recording that lacks the channel leaves it missing.

    Without `per`, the rows are one recording's frames, and have no keys.
    """

    def __init__(
        self, recordings: Sequence[Recording], subjects: Sequence[str], config: Config, per: Per | None
    ) -> None:
        self._recordings = list(recordings)
        self._sfreq = recordings[0].sfreq
        if per:
            self._recordings, self._sfreq = comparable(recordings, config, least_annotations=1)
        refuse_removed_bands(config, self._sfreq)
        self._subjects = subjects
        self._config = config
        self._per = per
        montages = {tuple(recording.ch_names): recording for recording in self._recordings}
        extractors = [new_pipeline(recording, config, self._sfreq).extractor for recording in montages.values()]
        self.leaders = extractors[0].leaders
        names = dict.fromkeys(name for extractor in extractors for name in extractor.feature_names)
        self._columns = {name: column for column, name in enumerate(names)}
        self.header = [*(RowKey._fields if per else ()), *(["time"] if per in (None, "frame") else ()), *names]
        if len(extractors) > 1 and any(set(one.ch_names) != set(extractors[0].ch_names) for one in extractors):
            _warn_of_montages(extractors[0].config.conditioning.reference)
        if per == "trial":
            self._check_trials(extractors[0].window / self._sfreq)

    def _check_trials(self, window: float) -> None:
        lengths = [
            [(trial.stop - trial.start) / one.sfreq for trial in one.trials(self._config.trial_length)]
            for one in self._recordings
        ]
        advice = "Say which events are cues with --events, or use --per file."
        if not any(lengths):
            raise BciStreamError(f"There is no trial in {self._recordings[0].name}. {advice}")
        if (longest := max(map(max, filter(None, lengths)))) < window:
            raise BciStreamError(
                f"The trials last at most {longest:.3g} s, and a frame rests on {window:.3g} s. "
                "Set a shorter window in the config."
            )
        for recording in (one for one, own in zip(self._recordings, lengths, strict=True) if not own):
            log.warning(f"There is no trial in {recording.name}, so it has no row. {advice}")

    def rows(self, n_threads: int, on_progress: Callable[[float], object]) -> Iterator[Rows]:
        """Yield the rows in the recordings' order. `on_progress` is told how many recordings' worth have been done."""
        if self._per not in ("trial", "file"):
            yield from self._frames(on_progress)
            return
        threads = Parallel(n_threads, require="sharedmem", return_as="generator")
        for n_done, rows in enumerate(threads(map(delayed(self._means), range(len(self._recordings)))), 1):
            on_progress(n_done)
            if rows.keys:
                yield rows

    def _frames(self, on_progress: Callable[[float], object]) -> Iterator[Rows]:
        errors = []
        for number, recording in enumerate(self._recordings):
            pipeline = new_pipeline(recording, self._config, self._sfreq, warns=True)
            trials = recording.trials(self._config.trial_length)
            keys = [*self._keys(number, trials), RowKey(recording.name, self._subjects[number])]
            has_frames = False
            for frames in filter(len, pipeline.play(without_bad_channels(recording))):
                has_frames = True
                own = [keys[at] for at in span_of_frames(spans_of(trials), frames.samples, pipeline.window)]
                values = self._in_columns(pipeline.extractor.feature_names, frames.values)
                yield Rows(own if self._per else None, frames.samples / recording.sfreq, values)
                on_progress(number + pipeline.n_samples / recording.n_samples)
            if not has_frames:
                errors.append(pipeline.no_frames_error(recording))
        if len(errors) == len(self._recordings):
            raise errors[0]
        for error in errors:
            log.warning(error)

    def _means(self, number: int) -> Rows:
        recording = self._recordings[number]
        trials = recording.trials(self._config.trial_length)
        keys = self._keys(number, trials)
        spans = spans_of(trials)
        if self._per == "file":
            labels = {trial.label for trial in trials}
            keys = [RowKey(recording.name, self._subjects[number], None, labels.pop() if len(labels) == 1 else None)]
            spans = [(0, recording.n_samples)]
        sound = sound_part(TrainingRun.of(recording, recording.sfreq, self._config), self._config)
        names, values = span_means(replace(sound, events=[]), self._config, self._sfreq, spans)
        if n_empty := int(np.isnan(values).all(axis=1).sum()):
            log.warning(f"In {recording.name}, {n_empty} of {len(spans)} rows are missing: they hold no sound window.")
        return Rows(keys, None, self._in_columns(names, values))

    def _keys(self, number: int, trials: Sequence[Trial]) -> list[RowKey]:
        return [RowKey(self._recordings[number].name, self._subjects[number], one.number, one.label) for one in trials]

    def _in_columns(self, names: list[str], values: Float32Array) -> Float32Array:
        if names == list(self._columns):
            return values
        wide = np.full((len(values), len(self._columns)), np.nan, np.float32)
        wide[:, [self._columns[name] for name in names]] = values
        return wide


def _warn_of_montages(reference: str) -> None:
    average = " Each has a common average of its own: --keep gives all the same." if reference == "average" else ""
    log.warning(f"The recordings differ in their channels, and the features that one lacks are missing.{average}")
