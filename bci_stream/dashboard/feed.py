"""What the panels draw: the last seconds of a live loop, with features for viewing.

The live loop only appends to a bounded queue. Everything else here happens in the window's thread.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.dashboard.style import tint
from bci_stream.dashboard.theme import theme
from bci_stream.decoding.decisions import Decisions
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, LenientExtractor, as_chunk
from bci_stream.features.quality import OPEN, SignalQuality
from bci_stream.features.viewing import viewing_config
from bci_stream.kernels.lanes import LANES
from bci_stream.live.backlog import Chunk
from bci_stream.live.loop import LiveLoop
from bci_stream.live.source import CONNECTED
from bci_stream.palette import class_colour
from bci_stream.paradigms import Paradigm
from bci_stream.signals.channels import find_channels
from bci_stream.signals.filling import Filler

SHOWN_SECONDS, DECIDED_SECONDS = 8.0, 30.0
RHYTHMS = {"mu": (8, 13), "beta": (13, 30)}
DECIBELS = 10 / np.log(10)
"""Band power is a natural logarithm, and this factor turns it into decibels."""
_LONGEST_SECONDS, _MOST_VALUES = 32.0, 2**23
_QUEUE_LENGTH = 2048
_SCALOGRAM_RATE = 64


class History:
    """The last `length` rows of something, as one contiguous array."""

    def __init__(self, length: int, *shape: int, dtype: type = np.float32) -> None:
        self._length, self._end = length, length
        self._rows: Float32Array = np.full((2 * length, *shape), np.nan, dtype)

    @property
    def rows(self) -> Float32Array:
        return self._rows[self._end - self._length : self._end]

    def clear(self) -> None:
        self._rows[:] = np.nan

    def extend(self, rows: FloatArray) -> None:
        rows = rows[-self._length :]
        if self._end + len(rows) > len(self._rows):
            self._rows[: self._length] = self.rows
            self._end = self._length
        self._rows[self._end : self._end + len(rows)] = rows
        self._end += len(rows)


@dataclass
class Spell:
    """The samples over which the decoded state stayed the same."""

    label: str
    is_sound: bool
    first: int
    end: int


class _Update(NamedTuple):
    chunk: Chunk
    decisions: Decisions | None
    levels: FloatArray | None


class Feed:
    """Histories end at sample `n_viewed`. `channel` is the index, in `ch_names`, of the channel in focus."""

    def __init__(self, loop: LiveLoop, config: Config) -> None:
        self.loop, self.config, self.sfreq = loop, config, loop.source.sfreq
        self.extractor, self._tracer = _viewers(loop, config)
        extractor = self.extractor
        self.ch_names, self.hop = list(extractor.layout.ch_names), extractor.hop
        try:
            self.channel = find_channels(["C3"], self.ch_names)[0]
        except BciStreamError:
            self.channel = 0
        assert extractor.leaders is not None
        self._leaders = extractor.leaders
        self.levels = extractor.leaders.levels.fitted
        self.estimator = str(extractor.leaders.levels)
        n_hops = max(2, round(SHOWN_SECONDS * self.sfreq / self.hop))
        n_channels = len(self.ch_names)
        self.seconds = n_hops * self.hop / self.sfreq
        self._stride = max(1, int(self.sfreq / _SCALOGRAM_RATE))
        self._band_columns = extractor.columns("bandpower")
        self.longest = max(SHOWN_SECONDS, min(_LONGEST_SECONDS, _MOST_VALUES / n_channels / self.sfreq))
        self.raw = History(max(8, round(self.longest * self.sfreq)), len(loop.source.ch_names))
        self.traces = History(len(self.raw.rows), n_channels)
        n_classes = len(loop.decoder.classes) if loop.decoder else 0
        n_frames = round(DECIDED_SECONDS * loop.decoder.frame_rate) + 1 if loop.decoder else 1
        self.decided = History(n_frames, 2 + 2 * n_classes, dtype=float)
        """Each frame's sample, whether the gate was closed, the probabilities, and the commands' levels."""
        self.leaders = History(n_hops * len(range(0, self.hop, self._stride)), len(self.levels), n_channels)
        self.band_power = History(n_hops, len(extractor.config.bandpower.bands), n_channels)
        self._quality = SignalQuality(self.sfreq, loop.source.ch_names)
        self._filler = Filler(len(loop.source.ch_names), round(config.fill * self.sfreq))
        self.feature_names = loop.feature_names
        """The features that the loop computes. Those for viewing come on top of them."""
        self.features: deque[tuple[int, Float32Array]] = deque(maxlen=n_hops + 1)
        """Their latest frames, each after its last sample."""
        self._new_features: deque[tuple[int, Float32Array]] = deque(maxlen=n_hops + 1)
        self.frame: Float32Array | None = None
        self.class_sums: dict[str, tuple[int, FloatArray]] = {}
        """Of the frames in the second halves of each class's trials: their number, and their sum."""
        self.decisions: Decisions | None = None
        self.paradigm = loop.decoder.config.evidence.paradigm if loop.decoder else Paradigm()
        self.spells: list[Spell] = []
        """Of the whole run, if the classes are states."""
        self._unspelled: deque[tuple[int, str, bool]] = deque()
        self.n_viewed = self.n_received = 0
        self.breaks: deque[int] = deque(maxlen=32)
        self.is_frozen = False
        """While it is set, nothing is taken in, so that every panel holds the same moment."""
        self.scored = loop.scoreboard.scored
        self.is_connected = False
        self._conditions: list[str] = []
        self._queue: deque[_Update] = deque(maxlen=_QUEUE_LENGTH)
        loop.watchers.append(self._watch)
        loop.on_frames.append(lambda frames, _: self._keep_features(frames.samples, frames.values))

    def _keep_features(self, samples: IntArray, values: Float32Array) -> None:
        self._new_features.extend(zip(samples.tolist(), values, strict=True))

    def _watch(self, chunk: Chunk, decisions: Decisions | None) -> None:
        if chunk.is_jump:
            self._new_features.append((-1, np.empty(0, np.float32)))
        elif decisions:
            self._keep_features(decisions.samples, decisions.features)
        if decisions and not self.paradigm.gives_commands:  # The queue below drops what the window is too slow for.
            sound = (decisions.verdicts == OPEN).tolist()
            self._unspelled.extend(zip(decisions.samples.tolist(), decisions.labels, sound, strict=True))
        self._queue.append(_Update(chunk, decisions, self.loop.levels(decisions) if decisions else None))

    def advance(self) -> bool:
        """Take in what has come, skipping what would scroll out at once. Returns whether there was anything."""
        if self.is_frozen:
            return False
        updates = [self._queue.popleft() for _ in range(len(self._queue))]
        if jumps := [index for index, update in enumerate(updates) if update.chunk.is_jump]:
            updates = updates[jumps[-1] :]
            self._begin_at(updates[0].chunk.first)
        self.scored = self.loop.scoreboard.scored
        self.is_connected = self.loop.source.health.state == CONNECTED
        for sample, values in (self._new_features.popleft() for _ in range(len(self._new_features))):
            self.features.append((sample, values))
            if sample < 0:  # This stands for a jump.
                self.features.clear()
        while self._unspelled:
            self._add_to_spells(*self._unspelled.popleft())
        for chunk, decisions, levels in updates:
            if chunk.first < updates[-1].chunk.first - (self.longest + self.seconds) * self.sfreq:
                continue
            if chunk.after_cut or chunk.n_missing > self.config.fill * self.sfreq or chunk.first != self.n_received:
                self._restart()
                self.breaks.append(chunk.first)
                self.decided.extend(np.nan * self.decided.rows[-1:])
            self.raw.extend(chunk.samples)
            self._quality.push(as_chunk(chunk.samples, self.loop.source.ch_names))
            self._view(chunk)
            if decisions:
                self.decisions = decisions
                held = np.broadcast_to(np.nan if levels is None else levels, decisions.probabilities.shape)
                columns = decisions.samples, decisions.verdicts != OPEN, decisions.probabilities, held
                self.decided.extend(np.column_stack(columns))
        return bool(updates)

    def _restart(self) -> None:
        self.extractor.restart()
        self._tracer.restart()
        self._quality.restart()
        self._filler.restart()
        self.frame = self.decisions = None

    def _begin_at(self, sample: int) -> None:
        self._restart()
        for history in (self.raw, self.traces, self.decided, self.leaders, self.band_power):
            history.clear()
        self.breaks.clear()
        self.n_viewed = self.n_received = sample

    def _add_to_spells(self, sample: int, label: str, is_sound: bool) -> None:
        """A decision stands for one hop."""
        assert self.loop.decoder is not None
        hop = math.ceil(self.sfreq / self.loop.decoder.frame_rate)
        last = self.spells[-1] if self.spells else None
        if last and sample < last.end - 1:  # A replay has gone back.
            return
        if last and (last.label, last.is_sound) == (label, is_sound) and sample <= last.end + 1:
            last.end = sample + hop
        else:
            self.spells.append(Spell(label, is_sound, sample, sample + hop))

    def latest_raw(self, seconds: float) -> Float32Array | None:
        """None until so much has come."""
        n_samples = max(8, round(seconds * self.sfreq))
        return self.raw.rows[-n_samples:] if self.n_received >= n_samples else None

    def conditions(self) -> list[str]:
        """Of each of the source's channels. Those that the decoder uses are as its own gate has them."""
        if self.is_frozen and self._conditions:
            return self._conditions
        self._conditions = conditions = self._quality.conditions()
        if (decoder := self.loop.decoder) and not self.loop.is_decoded_ahead:
            picks = find_channels(decoder.model.inputs, self.loop.source.ch_names)
            for pick, condition in zip(picks, decoder.pipeline.quality.conditions(), strict=True):
                conditions[pick] = condition
        return conditions

    def trial_spans(self, most: int | None = 24) -> list[tuple[str, int, int]]:
        """The latest trials' classes, first samples and ends."""
        cues = self.loop.scoreboard.cues
        n_begun = bisect_right(cues, max(self.n_received, self.n_viewed), key=lambda cue: cue.sample)
        begun = cues[max(n_begun - most, 0) if most else 0 : n_begun]
        return [(cue.label, cue.sample, cue.end(self.sfreq, self.config.trial_length)) for cue in begun]

    def times(self, history: History, step: int) -> FloatArray:
        """Return the time in seconds of each row of a history that has one for every `step` samples."""
        end = self.n_received if history is self.raw else self.n_viewed
        return np.asarray((end - 1 - step * np.arange(len(history.rows))[::-1]) / self.sfreq)

    def _view(self, chunk: Chunk) -> None:
        """Push up to the end of each hop, since the extractor shows its inner signals for the last push only."""
        extractor = self.extractor
        samples = self._filler.push(chunk.samples)
        done = 0
        while done < len(samples):
            missing = (extractor.window - extractor.n_samples - 1) % self.hop + 1
            part = samples[done : done + missing]
            frames = extractor.push(part)
            done = done + len(part)
            if self._tracer is not extractor:
                self._tracer.push(part)
            if len(part) == missing:
                self._keep_hop(frames.values[0] if len(frames) else None)
                self.n_viewed = chunk.first + done
                self._add_to_class()
        self.n_received = chunk.first + len(chunk.samples)

    def _add_to_class(self) -> None:
        for label, first, end in self.trial_spans(2):
            if (first + end) / 2 <= self.n_viewed < end and self.frame is not None:
                count, total = self.class_sums.get(label, (0, np.zeros(len(self.frame))))
                self.class_sums[label] = count + 1, total + self.frame

    def _keep_hop(self, frame: Float32Array | None) -> None:
        n_channels, self.frame = len(self.ch_names), frame
        traces = self.extractor.layout.by_channel(self._tracer.conditioned, self.hop)
        self.traces.extend(np.clip(traces, -1e30, 1e30))
        logs = self._leaders.logs[:, :, : self.hop : self._stride].transpose(2, 1, 0, 3)
        logs = logs.reshape(*logs.shape[:2], logs.shape[2] * LANES)[:, :, :n_channels]
        powers = np.full(len(self._band_columns), np.nan) if frame is None else frame[self._band_columns]
        self.leaders.extend(logs * np.nan if frame is None else logs)
        self.band_power.extend(powers.reshape(1, -1, n_channels))

    def colour(self, label: str) -> str:
        colour = class_colour(label, self.loop.decoder.classes if self.loop.decoder else ())
        return str(tint(colour, 0.75, "white").name()) if theme.is_dark else colour

    @property
    def leader_delay(self) -> float:
        """Seconds by which the leaders' centre lags the latest sample."""
        return self._leaders.support / 2 / self.sfreq


def _viewers(loop: LiveLoop, config: Config) -> tuple[FeatureExtractor, FeatureExtractor]:
    """The extractor of the spectra, and that of the traces. They are one unless the spectra leave out a filter.

    Both take every channel of the stream, unless the reference needs its own choice of them, or the user has asked to
    view a config that lists them.
    """
    source = loop.source
    is_listed = loop.pipeline and not loop.decoder and config.conditioning.channels != "sensorimotor"
    if config.conditioning.reference != "laplacian" and not is_listed:
        config = config.updated(conditioning={"channels": []})
    bands = [band for band in RHYTHMS.values() if band[1] < source.sfreq / 2]
    viewing = viewing_config(config).updated(bandpower={"bands": bands} if bands else {})
    viewer = LenientExtractor(source.sfreq, source.ch_names, viewing)
    if viewing.conditioning == config.conditioning:
        return viewer, viewer
    tracing = viewing.updated(features=["cumulants"], conditioning=config.conditioning.model_dump())
    return viewer, LenientExtractor(source.sfreq, source.ch_names, tracing)
