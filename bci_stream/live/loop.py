"""The live loop: from a source through the decoder to outlets, files and whoever watches."""

import json
import logging
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.decisions import Decisions, DecisionsCsv
from bci_stream.decoding.decoder import LEARNED, Decoder
from bci_stream.decoding.learning import Background
from bci_stream.errors import BciStreamError
from bci_stream.features.montage import resolved
from bci_stream.files import open_in_place, written_as
from bci_stream.live.backlog import Chunk
from bci_stream.live.outlets import NO_COMMAND_TEXT, DecisionOutlets, FeatureOutlet
from bci_stream.live.outputs import Change
from bci_stream.live.recorder import Recorder
from bci_stream.live.scoreboard import Scoreboard
from bci_stream.live.source import LOST, STALL_SECONDS, Source
from bci_stream.pipeline.frames import FrameBatch
from bci_stream.pipeline.marking import MarkingPipeline
from bci_stream.signals.cues import ABORTED
from bci_stream.signals.events import Event
from bci_stream.signals.interpreter import StreamEvents
from bci_stream.signals.markers import FEEDBACK, SETTING
from bci_stream.workers import one_blas_thread

log = logging.getLogger(__name__)

Watcher = Callable[[Chunk, Decisions | None], None]
_POLL_SECONDS = 0.05
# Closing an outlet flushes nothing.
_LINGER = 0.3
_OPEN = "open"
# In seconds. A decision that is so much later than usual says nothing about the present, and gives no command.
_LONGEST_DELAY = 1.5
# A sender's clock may be this far behind without being noticed, which makes all its samples look as old.
_LARGEST_OFFSET = 3.0
open_loops: "weakref.WeakSet[LiveLoop]" = weakref.WeakSet()


class LiveLoop:
    """Decodes with `decoder`, or else computes the `features` of a config, or else only receives.

    `run` opens the streams and files, and calls `step` until a replay ends or `stopping` is set. Other threads
    may read `source.health`, `scoreboard` and `problems`, and act through `call_soon`. Watchers run in the loop
    and must be quick. Unless it `publishes`, it opens no LSL outlet. If it `learns`, its decoder does, from each
    labelled trial.
    """

    is_decoded_ahead = False
    """Whether the decoder's own state is that of a later moment than the one shown."""

    def __init__(
        self,
        source: Source,
        decoder: Decoder | None = None,
        features: Config | None = None,
        output: Path | None = None,
        record: Path | None = None,
        publishes: bool = True,
        learns: bool = False,
        member_columns: bool = False,
    ) -> None:
        self.source = source
        self.stopping = threading.Event()
        self.watchers: list[Watcher] = []
        self.on_change: list[Callable[[Change], None]] = []
        """These are told of each change of command, and at the end that there is none."""
        self.on_frames: list[Callable[[FrameBatch, list[float]], None]] = []
        """Without a decoder, these are given the frames of `features`, with their times."""
        self.command = NO_COMMAND_TEXT
        self.gate = _OPEN
        self.is_holding = False
        """While it is set, there is no command."""
        self._next_due = math.inf
        self._usual_age = _LARGEST_OFFSET
        self._n_processed = 0
        self.problems: list[str] = []
        """What went wrong with files while the run went on."""
        self._cut_short: set[Path | None] = set()
        self._calls: deque[Callable[[], object]] = deque()
        self._output = output
        self._record = record
        self._publishes = publishes
        if decoder:
            source.include(decoder.model.inputs, decoder.model.takes_millivolts)
        self.decoder = decoder and decoder.for_input(source.sfreq, source.ch_names, f'stream "{source.name}"')
        if self.decoder and learns:
            self.decoder = self.decoder.learning(Background(self._note_update, waits=source.is_replay))
        self.learning_decoder = self.decoder
        """The decoder that holds what has been learned."""
        self._members_written = self.decoder.member_names if self.decoder and member_columns else []
        self.scoreboard = Scoreboard(self.decoder.pipeline.tracker.trials if self.decoder else [])
        self._features = features
        self._own_pipeline = MarkingPipeline.for_signal(source.sfreq, source.ch_names, features) if features else None
        self.pipeline = self.decoder.pipeline if self.decoder else self._own_pipeline
        self._csv: tuple[TextIO, DecisionsCsv] | None = None
        self._files = ExitStack()
        self._feature_outlet: FeatureOutlet | None = None
        self.outlets: DecisionOutlets | None = None

    @property
    def feature_names(self) -> list[str]:
        """The features that it hands to those who watch."""
        return self.pipeline.extractor.feature_names if self.pipeline else []

    @property
    def is_finished(self) -> bool:
        return self.source.finished

    def levels(self, decisions: Decisions) -> FloatArray | None:
        """Return how near each class is to a command at the latest of these decisions, where 1 is the threshold."""
        return self.decoder.command_detector.levels() if self.decoder else None

    def open(self) -> None:
        """Open the streams and files. Samples flow from here on, so all that is slow to set up must have been."""
        source = self.source
        decoder = self.decoder
        if self.pipeline and self._publishes:
            extractor = self.pipeline.extractor
            self._feature_outlet = FeatureOutlet(source.name, extractor.feature_names, extractor.sfreq / extractor.hop)
        if decoder:
            source.classes.update(decoder.classes)
        if decoder and self._publishes:
            if f"{source.name}-decisions" in source.in_sight:
                log.warning(
                    f"Another program already publishes {source.name}-decisions and {source.name}-commands. A program "
                    "that listens may get either's. Stop the other, or give this signal another name."
                )
            self.outlets = DecisionOutlets(source.name, decoder.classes, decoder.frame_rate)
        source.open()
        open_loops.add(self)
        if self._record:
            source.start_recording(self._record)
        if self._output and decoder:
            file = self._files.enter_context(open_in_place(self._output))
            self._output = written_as(self._output)
            self._csv = file, DecisionsCsv(file, decoder.classes, self._members_written)

    def call_soon(self, action: Callable[[], object]) -> threading.Event:
        """Have the loop's thread call this between two chunks. The event is set once it has."""
        done = threading.Event()
        self._calls.extend((action, done.set))
        return done

    def change(self, **settings: Any) -> threading.Event:
        """Change the decoder's settings as `Decoder.change` does, and note that in the recording.

        Any thread may call this.
        """
        return self.call_soon(lambda: self._apply(settings))

    def _apply(self, settings: dict[str, Any]) -> None:
        assert self.decoder is not None
        self.decoder.change(settings)
        self._note(self._n_processed, settings)

    def abort_trial(self) -> None:
        """Mark the running trial as aborted in the recording, when no marker would arrive in time.

        Any thread may call this.
        """

        self.call_soon(lambda: self._mark(Event(self._n_processed - 1, ABORTED)))

    def start_recording(self, path: Path, feedback: str) -> None:
        """Start a recording, which says what kind of feedback the subject gets. Any thread may call this."""

        def start() -> None:
            self.source.start_recording(path)
            assert self.source.recorder is not None
            self._mark(Event(self.source.recorder.first_sample, FEEDBACK + feedback))

        self.call_soon(start)

    def _mark(self, event: Event) -> None:
        if self.source.recorder:
            self.source.recorder.write_events(StreamEvents(events=[event]))

    def _note(self, sample: int, settings: dict[str, Any]) -> None:
        self._mark(Event(sample, SETTING + json.dumps(settings)))

    def _note_update(self, sample: int, has_taken_effect: bool) -> None:
        self._note(sample, {LEARNED: has_taken_effect})

    def run(self) -> None:
        # Learning must leave the other cores to the live loop.
        with one_blas_thread() if self.decoder and self.decoder.learner else nullcontext():
            try:
                self.open()
                while not self.stopping.is_set() and not self.is_finished:
                    self.step(_POLL_SECONDS)
                self._answer_calls()
            finally:
                self.close()

    def _answer_calls(self) -> None:
        while self._calls:
            try:
                self._calls.popleft()()
            except BciStreamError as error:
                log.error(error)

    def step(self, timeout: float) -> None:
        self._answer_calls()
        chunk = self.source.poll(timeout)
        self._note_problem(self.source.recorder)
        if chunk is not None:
            self._process(chunk)
        is_lost = chunk is None and self.source.health.state == LOST
        if is_lost or self.source.now() > self._next_due + STALL_SECONDS:
            self.withdraw_command()

    def withdraw_command(self) -> None:
        self._set_command(NO_COMMAND_TEXT, self.source.now(), {})

    def is_stale(self, stamp: float) -> bool:
        """Return whether a decision of this time is too old for a command. A replay has a time of its own."""
        return not self.source.is_replay and self.source.now() - stamp > self._usual_age + _LONGEST_DELAY

    def _process(self, chunk: Chunk) -> None:
        decisions = None
        if self.decoder:
            decisions = self._decode(self.decoder, chunk)
        elif self._own_pipeline:
            for frames in filter(len, self._features_of(chunk, self._own_pipeline)):
                stamps = chunk.stamps_of(frames.samples)
                if self._feature_outlet:
                    self._feature_outlet.send(frames.values, stamps)
                for tell in self.on_frames:
                    tell(frames, stamps)
        self._n_processed += len(chunk.samples)
        self.scoreboard.update(chunk.events, decisions)
        for watcher in self.watchers:
            watcher(chunk, decisions)

    def _features_of(self, chunk: Chunk, pipeline: MarkingPipeline) -> Iterator[FrameBatch]:
        """Give the frames that a file would: a channel that has turned out to be no EEG has no part in the others'.

        Its own features have been announced already, and are missing.
        """
        source = self.source
        samples = chunk.samples
        if source.no_eeg:
            samples = samples.copy()
            samples[:, source.no_eeg] = np.nan
        if source.no_eeg and self._features and not pipeline.n_samples:
            eeg = [name for index, name in enumerate(source.ch_names) if index not in source.no_eeg]
            reference = resolved(self._features.conditioning, eeg).reference
            config = self._features.updated(conditioning={"reference": reference})
            pipeline = self.pipeline = self._own_pipeline = MarkingPipeline.for_signal(
                source.sfreq, source.ch_names, config
            )
        yield from pipeline.push(samples, chunk.events)

    def _decode(self, decoder: Decoder, chunk: Chunk) -> Decisions:
        decisions = decoder.receive(chunk.samples, chunk.events)
        if len(decisions):
            now = self.source.now()
            self._next_due = now + 1 / decoder.frame_rate
            self._usual_age = min(self._usual_age, max(now - float(chunk.stamps[-1]), 0.0))
            self._publish(decisions, chunk.stamps_of(decisions.samples))
        if len(chunk.samples) and not decoder.extractor.window_is_full:
            self._set_command(NO_COMMAND_TEXT, float(chunk.stamps[-1]), {})
        return decisions

    def _set_command(self, command: str, stamp: float, probabilities: dict[str, float]) -> None:
        if command != self.command:
            self.command = command
            if self.outlets:
                self.outlets.commands.push_sample([command], stamp)
            for tell in self.on_change:
                tell(Change(stamp, command, probabilities))

    def _set_gate(self, gate: str, stamp: float) -> None:
        if gate != self.gate:
            self.gate = gate
            if self.outlets:
                self.outlets.gate.push_sample([gate], stamp)

    def _publish(self, decisions: Decisions, stamps: list[float]) -> None:
        if self.outlets:
            self.outlets.send(decisions, stamps)
        for frame, (command, gate) in enumerate(zip(decisions.commands, decisions.gate, strict=True)):
            self._set_gate(gate or _OPEN, stamps[frame])
            if not command or self.is_holding or self.is_stale(stamps[frame]):
                command = NO_COMMAND_TEXT
            if command != self.command:
                row = decisions.probabilities[frame].tolist()
                self._set_command(command, stamps[frame], dict(zip(decisions.classes, row, strict=True)))
        if self._feature_outlet:
            self._feature_outlet.send(decisions.features, stamps)
        if self.outlets and self.source.recorder:
            self.source.recorder.write(self.outlets.header, decisions.probabilities.astype(np.float32), stamps)
        if self._csv:
            file, table = self._csv
            try:
                table.write(decisions)
                file.flush()
            except OSError as error:
                self._close_csv()
                self._cut_short.add(self._output)
                self.problems.append(f"Writing {self._output} stopped: {error.strerror}.")
                log.error(self.problems[-1])

    def _note_problem(self, recorder: Recorder | None) -> None:
        if recorder and recorder.problem and recorder.problem not in self.problems:
            self._cut_short.add(recorder.path)
            self.problems.append(recorder.problem)

    def _close_csv(self) -> None:
        with suppress(OSError):  # Every row has been flushed, or its failure reported.
            self._files.close()
        self._csv = None

    def close(self) -> None:
        open_loops.discard(self)
        self.withdraw_command()
        recorder = self.source.recorder
        self._close_csv()
        self.source.close()
        self._note_problem(recorder)
        if self.decoder:
            self.decoder.finish()
        if self.source.finished:
            self.scoreboard.finish_trial()
        if self._feature_outlet:
            time.sleep(_LINGER)
        self.outlets = self._feature_outlet = None

    @property
    def written(self) -> list[Path]:
        """The files that are whole."""
        return [path for path in (*self.source.recorded, self._output) if path and path not in self._cut_short]

    def raise_problems(self) -> None:
        """Raise an error after the run if a file was cut short, even though decoding went on."""
        if self.problems:
            raise BciStreamError(" ".join(self.problems))
