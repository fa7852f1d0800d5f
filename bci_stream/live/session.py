"""The live loop: from a source through the decoder to outlets, files and whoever watches."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from bci_stream.config import Config
from bci_stream.decoding.decisions import Decisions, DecisionsCsv
from bci_stream.decoding.decoder import Decoder
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.live.liblsl import now
from bci_stream.live.outlets import NO_COMMAND, DecisionOutlets, FeatureOutlet
from bci_stream.live.recorder import Recorder
from bci_stream.live.scoreboard import Scoreboard
from bci_stream.live.source import LOST, Piece, Source

log = logging.getLogger(__name__)

Watcher = Callable[[Piece, Decisions | None], None]
_POLL_SECONDS = 0.05


class Session:
    """Decodes with `decoder`, or else publishes the `features` of a config, or else only receives.

    `run` loops until the replay ends or `stopping` is set; `step` is one turn of that loop. Other threads may
    read `source.health`, `scoreboard` and `problems`, and act through `call_soon`.
    Watchers run in the loop and must be quick.
    """

    def __init__(
        self,
        source: Source,
        decoder: Decoder | None = None,
        features: Config | None = None,
        output: Path | None = None,
        record: Path | None = None,
    ) -> None:
        self.source, self.stopping = source, threading.Event()
        self.scoreboard = Scoreboard()
        self.watchers: list[Watcher] = []
        self.problems: list[str] = []
        """What went wrong with files while the run went on."""
        self._calls: deque[Callable[[], object]] = deque()
        self.decoder = decoder and decoder.for_input(source.sfreq, source.ch_names, f'stream "{source.name}"')
        self._extractor = (
            self.decoder.extractor
            if self.decoder
            else features and FeatureExtractor(source.sfreq, source.ch_names, features)
        )
        self._csv: DecisionsCsv | None = None
        self.writes_csv = output is not None
        with ExitStack() as stack:
            stack.callback(source.close)
            if self._extractor:
                frame_rate = source.sfreq / self._extractor.hop
                self._feature_outlet = FeatureOutlet(source.name, self._extractor.feature_names, frame_rate)
            if self.decoder:
                source.classes.update(self.decoder.classes)
                self._outlets = DecisionOutlets(source.name, self.decoder.classes, frame_rate)
                self._decisions_header = self._outlets.decisions.get_info().as_xml()
            source.open()
            if record:
                source.start_recording(record)
            if output and self.decoder:
                # Written in place as rows come, so that a crash keeps them.
                self._csv_file = output.open("w", encoding="utf-8", newline="")
                stack.callback(self._close_csv)
                self._csv = DecisionsCsv(self._csv_file, self.decoder.classes)
            self._resources = stack.pop_all()

    def call_soon(self, action: Callable[[], object]) -> threading.Event:
        """Have the loop's thread call this between two pieces. The event is set once it has."""
        done = threading.Event()
        self._calls.extend((action, done.set))
        return done

    def run(self) -> None:
        try:
            while not self.stopping.is_set() and not self.source.finished:
                self.step(_POLL_SECONDS)
        finally:
            self.close()

    def step(self, timeout: float) -> None:
        while self._calls:
            try:
                self._calls.popleft()()
            except BciStreamError as error:
                log.error(error)
        piece = self.source.poll(timeout)
        if piece is not None:
            self._process(piece)
        elif self.decoder and self.source.health.state == LOST:
            self._outlets.send_command(NO_COMMAND, now())
        self._note_recording_problem(self.source.recorder)

    def _process(self, piece: Piece) -> None:
        decisions = None
        if self.decoder:
            if piece.after_break:
                self.decoder.restart()
            for cue in piece.cues:
                self.decoder.cue(cue.sample, cue.duration)
            decisions = self.decoder.push(piece.samples)
            if len(decisions):
                self._publish(decisions, piece.stamps[decisions.samples - piece.first].tolist())
            elif len(piece.samples) and not self.decoder.extractor.window_is_full:
                self._outlets.send_command(NO_COMMAND, piece.stamps[-1])
        elif self._extractor:
            if piece.after_break:
                self._extractor.restart()
            if len(frames := self._extractor.push(piece.samples)):
                self._feature_outlet.send(frames.values, piece.stamps[frames.samples - piece.first].tolist())
        self.scoreboard.update(piece.cues, decisions)
        for watcher in self.watchers:
            watcher(piece, decisions)

    def _publish(self, decisions: Decisions, stamps: list[float]) -> None:
        self._outlets.send(decisions, stamps)
        self._feature_outlet.send(decisions.features, stamps)
        if self.source.recorder:
            self.source.recorder.write(self._decisions_header, decisions.probabilities.astype(np.float32), stamps)
        if self._csv:
            try:
                self._csv.write(decisions)
                self._csv_file.flush()
            except OSError as error:
                self._csv = None
                self.problems.append(f"Writing {self._csv_file.name} stopped: {error.strerror}.")
                log.error(self.problems[-1])

    def _note_recording_problem(self, recorder: Recorder | None) -> None:
        if recorder and recorder.problem and recorder.problem not in self.problems:
            self.problems.append(recorder.problem)

    def _close_csv(self) -> None:
        with suppress(OSError):  # Every row has been flushed, or its failure reported.
            self._csv_file.close()

    def close(self) -> None:
        recorder = self.source.recorder
        with self._resources:
            if recorder:
                with suppress(BciStreamError):
                    self.source.receive(0.0)  # What is still in LSL's queue belongs in the file too.
            if self.decoder:
                self._outlets.send_command(NO_COMMAND, now())
        self._note_recording_problem(recorder)

    def raise_problems(self) -> None:
        """After the run: a file that was cut short is a failure, even though decoding went on."""
        if self.problems:
            raise BciStreamError(" ".join(self.problems))
