"""The live loop on a recording that the operator moves through.

The recording is decoded once from its start, as `predict` does it, and ahead of what is shown. A jump then only picks
from those decisions, so they are the same however one came to a place.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.decisions import Decisions, DecisionsCsv
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.migrations import as_trained_on
from bci_stream.files import open_text, replacing, written_as
from bci_stream.live.backlog import Chunk
from bci_stream.live.loop import LiveLoop, open_loops
from bci_stream.live.playback import Playback
from bci_stream.pipeline.frames import FeatureFrames, FrameBatch
from bci_stream.recordings.recording import Recording

_SIGNAL_BEFORE = 10.5  # After a jump, so many seconds of signal before the place are shown,
_DECISIONS_BEFORE = 30.0  # and so many of decisions.
_LEAD_IN = 1.0  # A trial is played from so many seconds before its cue.
_MOST_FEATURES = 2**27  # If a recording has more values of features, they are not kept for viewing.
_Rows = TypeVar("_Rows", Decisions, FrameBatch)


class _Ahead(Generic[_Rows]):
    """Keeps what a pass over the recording has given, and takes the pass on as far as is needed."""

    def __init__(self, batches: Iterator[_Rows]) -> None:
        self._batches: Iterator[_Rows] = filter(len, batches)
        self._kept: list[_Rows] = []
        self.is_complete = False

    def advance(self) -> None:
        if (batch := next(self._batches, None)) is None:
            self.is_complete = True
        else:
            self._kept.append(batch)

    def between(self, first: int, end: int) -> Iterator[_Rows]:
        """Yield the frames that end at these samples."""
        while not self.is_complete and (not self._kept or self._kept[-1].samples[-1] < end):
            self.advance()
        for batch in self._kept[bisect_left(self._kept, first, key=lambda one: int(one.samples[-1])) :]:
            rows = slice(*batch.samples.searchsorted([first, end]))
            if not rows.stop:
                return
            values = {field.name: getattr(batch, field.name) for field in fields(batch)}
            cut: Any = {name: one[rows] for name, one in values.items() if isinstance(one, np.ndarray | FeatureFrames)}
            if rows.start < rows.stop:
                yield replace(batch, **cut)


class ReplayLoop(LiveLoop):
    """Plays a recording, and publishes nothing over LSL. Any thread may call the methods that move or pause it.

    Unless it `stays`, it ends with the recording. `output` gets the decisions of the whole recording when it ends.
    """

    is_decoded_ahead = True
    source: Playback

    def __init__(
        self,
        recording: Recording,
        decoder: Decoder | None = None,
        features: Config | None = None,
        output: Path | None = None,
        speed: float = 1.0,
        learns: bool = False,
        stays: bool = False,
        member_columns: bool = False,
    ) -> None:
        if decoder:
            decoder = decoder.for_recording(recording, learns)
            recording = as_trained_on(decoder.model, recording).with_classes(decoder.classes)
        super().__init__(Playback(recording, speed), decoder, features, output, member_columns=member_columns)
        self.recording = recording
        self.trials = recording.trials((decoder.config if decoder else features or Config()).trial_length)
        self.repeats = False
        """Whether it starts again at the end."""
        self._learns = learns
        self._stays = stays
        self.scoreboard.cues = list(recording.cues)
        self._decisions: _Ahead[Decisions] | None = None
        self._frames: _Ahead[FrameBatch] | None = None
        self._n_scored = 0
        self._keeps_features = True
        if self.pipeline:
            extractor = self.pipeline.extractor
            n_frames = recording.n_samples / recording.sfreq * extractor.sfreq / extractor.hop
            self._keeps_features = n_frames * len(extractor.feature_names) <= _MOST_FEATURES
        if self._own_pipeline and self._keeps_features:
            self._frames = _Ahead(self._own_pipeline.play(recording))
        self._decode_anew()

    @property
    def feature_names(self) -> list[str]:
        return super().feature_names if self._keeps_features else []

    def _decode_anew(self) -> None:
        """Begin a pass with the decoder's present settings."""
        if self.decoder:
            self.learning_decoder = ahead = self.decoder.for_recording(self.recording, self._learns)
            self.pipeline = ahead.pipeline
            self._decisions = _Ahead(map(self._slimmed, ahead.play(self.recording)))
            self.scoreboard.restart(ahead.pipeline.tracker.trials)
            self._n_scored = 0

    def _slimmed(self, decisions: Decisions) -> Decisions:
        return decisions if self._keeps_features else replace(decisions, features=decisions.features[:, :0].copy())

    def _apply(self, settings: dict[str, Any]) -> None:
        """The whole recording is decided anew, as if the settings had held from its start."""
        assert self.decoder is not None
        self.decoder.change(settings)
        self._decode_anew()
        self._jump(self.source.position)

    def levels(self, decisions: Decisions) -> FloatArray | None:
        """Only the commands are kept, so each is drawn at the threshold."""
        return np.asarray(decisions.command_indices[:, None] == np.arange(len(decisions.classes)), float)

    def pause(self, is_paused: bool) -> None:
        def act() -> None:
            if self.source.is_at_end and not is_paused:
                self._jump(0)
            self.source.is_paused = is_paused
            self.withdraw_command()

        self.call_soon(act)

    def go_to(self, sample: int) -> None:
        self.call_soon(lambda: self._jump(sample))

    def move_by(self, seconds: float) -> None:
        self.call_soon(lambda: self._jump(self.source.position + round(seconds * self.source.sfreq)))

    def go_to_trial(self, number: int) -> None:
        """Go to just before its cue or, while paused, to its last decision."""
        self.call_soon(lambda: self._jump(self._places()[number]))

    def step_trial(self, direction: int) -> None:
        """Go to the next trial, or with -1 to the one before the present."""

        def act() -> None:
            here = self.source.position
            places = list(self._places().values())
            if direction > 0:
                self._jump(next((place for place in places if place > here), here))
            else:
                passed = [place for place in places if place < here + (not self.source.is_paused)]
                self._jump([0, 0, *passed][-1 if self.source.is_paused else -2])

        self.call_soon(act)

    def _places(self) -> dict[int, int]:
        lead = round(_LEAD_IN * self.source.sfreq)
        return {one.number: one.stop if self.source.is_paused else max(one.start - lead, 0) for one in self.trials}

    def _jump(self, sample: int) -> None:
        """Show a place with what led up to it. No command is given for any of that."""
        source = self.source
        self.withdraw_command()
        sample = min(max(sample, 0), self.recording.n_samples)
        first = max(sample - round(_SIGNAL_BEFORE * source.sfreq), 0)
        earlier = self._decided(min(self._n_scored, sample - round(_DECISIONS_BEFORE * source.sfreq)), first)
        source.go_to(first)
        self._tell(replace(source.take(first), is_jump=True), earlier)
        while source.position < sample:
            self._show(source.take(sample))
        source.go_to(sample)

    def _decided(self, first: int, end: int) -> Decisions | None:
        parts = list(self._decisions.between(first, end)) if self._decisions else []
        if self._decisions and end > self._n_scored:
            for new in self._decisions.between(self._n_scored, end):
                self.scoreboard.update([], new)
            self._n_scored = end
            running = self.scoreboard.running
            if running and any(one.number == running.trial and one.stop <= end for one in self.trials):
                self.scoreboard.finish_trial()
        return Decisions.joined(parts) if parts else None

    def _tell(self, chunk: Chunk, decisions: Decisions | None) -> None:
        for watcher in self.watchers:
            watcher(chunk, decisions)

    def _show(self, chunk: Chunk) -> Decisions | None:
        end = chunk.first + len(chunk.samples)
        for frames in self._frames.between(chunk.first, end) if self._frames else ():
            for tell in self.on_frames:
                tell(frames, chunk.stamps_of(frames.samples))
        decisions = self._decided(chunk.first, end)
        self._tell(chunk, decisions)
        return decisions

    def open(self) -> None:
        self.source.open()
        open_loops.add(self)

    @property
    def is_finished(self) -> bool:
        return self.source.is_at_end and not self._stays

    def step(self, timeout: float) -> None:
        self._answer_calls()
        source = self.source
        ahead = self._decisions or self._frames
        is_idle = ahead is None or ahead.is_complete
        if ahead and not is_idle:
            ahead.advance()
        if chunk := source.poll(timeout if is_idle else 0.0):
            if chunk.after_cut:
                self.withdraw_command()
            if decisions := self._show(chunk):
                self._publish(decisions, chunk.stamps_of(decisions.samples))
        if source.is_at_end:
            self.withdraw_command()
            self.scoreboard.finish_trial()
            if self.repeats and not source.is_paused:
                self._jump(0)

    def close(self) -> None:
        open_loops.discard(self)
        self.withdraw_command()
        self.source.close()
        if self._output and self.decoder and self._decisions:
            with replacing(self._output) as temporary, open_text(temporary, "w") as file:
                table = DecisionsCsv(file, self.decoder.classes, self._members_written)
                for decisions in self._decisions.between(0, self.recording.n_samples):
                    table.write(decisions)
            self._output = written_as(self._output)
