"""The live input: it passes what a receiver brings to the interpreter, the recorder and the backlog."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.live.backlog import Backlog, Chunk
from bci_stream.live.recorder import Provenance, Recorder
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import channel_key
from bci_stream.signals.cues import BREAK, Vocabulary
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import AnyEvent, Event, Loss
from bci_stream.signals.interpreter import Interpreter, RawChunk, StreamEvents
from bci_stream.signals.roles import AUX, describe_others, other_content, split_channels
from bci_stream.signals.trials import EventKind, kind_of
from bci_stream.signals.units import is_flat, unit_correction

log = logging.getLogger(__name__)

WAITING = "waiting"
CONNECTED = "connected"
LOST = "lost"
ENDED = "ended"
STALL_SECONDS = 2.0  # A stream that is silent for this long is lost.
_CHECK_EVERY = 0.25  # In seconds: how often the stream's health is judged.
_JUDGED_SECONDS = 0.5  # This much signal tells its unit, and which channels are EEG.


class Receiver(Protocol):
    """Brings the live loop its samples and markers. It hands on what arrives, and neither interprets nor records it."""

    description: StreamDescription
    """The description of the signal's stream."""
    is_connected: bool
    """False once the signal's sender is known to have gone."""

    in_sight: list[str]
    """The names of other programs' streams that were there when the signal was found."""

    @property
    def marker_streams(self) -> dict[str, bool]:
        """The marker streams in sight by name, each with whether it is attached."""

    def now(self) -> float:
        """Return the local clock, in seconds."""

    def open(self) -> None:
        """Let the samples flow from here on."""

    def samples(self, timeout: float) -> RawChunk | None:
        """Return all of the signal that has arrived, waiting up to `timeout` for a first sample."""

    def markers(self) -> list[RawChunk]: ...

    def reconnect(self) -> bool:
        """Look for the successor of a signal that has gone or is silent. True if samples now come from one."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Health:
    state: str = WAITING
    effective_rate: float = float("nan")
    lag: float = 0.0
    """The latest decoded sample was so many seconds old."""
    n_dropped: int = 0
    n_breaks: int = 0
    n_ignored_markers: int = 0
    ignored_markers: tuple[str, ...] = ()
    """The most common of the markers that were ignored."""
    marker_streams: dict[str, bool] = field(default_factory=dict)
    """The marker streams in sight by name, each with whether it is attached."""


class Source:
    """Turns what a receiver brings into chunks.

    Samples flow after `open`, and come out of `poll` in microvolts, with their cues and gaps.
    """

    no_eeg: Sequence[int] = ()
    """The positions among `ch_names` of the channels whose first values have shown them to be no EEG."""

    def __init__(self, receiver: Receiver, options: ReadOptions | None = None) -> None:
        self._receiver = receiver
        self._options = options or ReadOptions()
        self._signal = signal = receiver.description
        self.name = signal.name
        self.sfreq = signal.sfreq
        self.now = receiver.now
        self.origin = signal.text("desc/bci_stream/source")
        """For our own streams, this names the replayed file, the board, or the simulated subject."""
        self.is_replay = signal.is_replay
        if signal.is_text or not self.sfreq:
            raise BciStreamError(
                f'Stream "{self.name}" holds text or has the nominal rate 0, so it is no regularly sampled signal. '
                "Choose the EEG stream, or set a rate in the program that sends it."
            )
        check_layout(self.sfreq, signal.n_channels)
        self._roles = split_channels(signal.ch_names, self._options.channels)
        if self._options.keep:
            self._roles = self._roles.keeping(self._options.keep, f'stream "{self.name}"')
        self.ch_names = list(self._roles.eeg)
        self._interpreter = Interpreter(signal, Vocabulary(self._options.events), self._options.channels)
        self.classes = self._interpreter.classes
        scales = signal.scales(self._options.unit)
        self._backlog = Backlog(self.sfreq, list(self._roles.eeg.values()), scales, signal.is_replay, self.now)
        self._n_cleared: int | None = None if signal.is_replay else 0
        """Until the signal has been judged, only so many samples may be handed on; after that, None."""
        self.recorder: Recorder | None = None
        self.recorded: list[Path] = []
        self.provenance = Provenance()
        self.health = Health()
        self.in_sight = receiver.in_sight
        self._converts_millivolts = True
        self._state = WAITING
        self._n_breaks = self._n_noted_classes = 0
        self._heard = self._checked = self.now()

    def take_cues_only_from(self, stream: str) -> "Source":
        self._interpreter.cue_stream = stream
        return self

    def include(self, names: Sequence[str], takes_millivolts: bool = False) -> None:
        """Hand on these channels too, even if they are no EEG. Call this before `open`.

        For a model that `takes_millivolts`, a signal that looks like those is handed on as it comes.
        """
        self._converts_millivolts = not takes_millivolts
        lacking = set(map(channel_key, names)) - set(map(channel_key, self.ch_names))
        for name, index in (self._roles.others | self._signal.aliases).items():
            if channel_key(name) in lacking:
                self.ch_names.append(name)
                self._backlog.choose([*self._backlog.picks, index], self._backlog.scales)

    def open(self) -> None:
        self._receiver.open()
        self._heard = self.now()
        if not any(self._receiver.marker_streams.values()) and not self._signal.triggers(self._options.channels):
            log.info("No stream of cues is attached so far. If there is one, name it with --markers.")

    def close(self) -> None:
        try:
            if self.recorder:
                self._receive(0.0)  # What is still in the queues belongs in the file too.
        finally:
            self.stop_recording()
            self._receiver.close()

    @property
    def finished(self) -> bool:
        """Whether a replay has ended, and all its samples have been handed on."""
        return self._state == ENDED and not self._backlog

    def start_recording(self, path: Path) -> None:
        self.stop_recording()
        self.recorder = Recorder(path, self._interpreter.n_samples, self.now)
        self.recorded.append(path)
        self.recorder.note(**self.provenance._asdict())
        self._note_settings()

    def stop_recording(self) -> None:
        if self.recorder:
            self._take(self._interpreter.take(at_last=True))
            self._note_settings()
            self.recorder.close()
        self.recorder = None

    def _note_settings(self) -> None:
        self._n_noted_classes = len(self.classes)
        if self.recorder:
            names = {index: name for name, index in self._roles.eeg.items()}
            names |= {index: AUX + name for name, index in self._roles.others.items()}
            channels = [names[index] for index in sorted(names)]
            self.recorder.note(channels=channels, scales=self._backlog.scales.tolist(), classes=sorted(self.classes))

    def poll(self, timeout: float) -> Chunk | None:
        """Take in what has arrived, waiting up to `timeout` if nothing is left over, and hand on one chunk."""
        self._receive(0.0 if self._has_chunk() else timeout)
        if self._n_cleared is not None and not self._has_chunk():
            self._judge_signal()
        return self._backlog.pop() if self._has_chunk() else None

    def _has_chunk(self) -> bool:
        return bool(self._backlog) if self._n_cleared is None else self._backlog.n_out < self._n_cleared

    def _receive(self, timeout: float) -> None:
        if raw := self._receiver.samples(timeout):
            self._add_samples(raw)
        elif not self._receiver.is_connected:
            self._lose("is lost")
        for markers in self._receiver.markers():
            self._interpreter.add_markers(markers)
        if new := self._interpreter.take(at_last=self._state == LOST):
            self._take(new)
        if (time_now := self.now()) - self._checked > _CHECK_EVERY:
            self._check(time_now)
        if self._state == LOST and timeout and self._receiver.reconnect():
            self._interpreter.reconnect()
            self._state = WAITING
            self._heard = self.now()
            log.warning(f'Stream "{self.name}" is back.')

    def _add_samples(self, raw: RawChunk) -> None:
        if self._state == LOST:
            log.warning(f'Stream "{self.name}" is back.')
        if self._state != ENDED:
            self._state = CONNECTED
        self._heard = raw.arrival
        times = self._interpreter.add_samples(raw)
        if self.recorder:
            self.recorder.write_signal(self._signal, raw.values, times, raw.stamps)
        self._backlog.add(raw.values, times, raw.arrival)

    def _take(self, new: StreamEvents) -> None:
        """Pass on what the interpreter has found, and record it as the decoder will get it."""
        events = list(map(self._announce, new.events))
        self._n_breaks -= len(new.withdrawn)
        if new.has_ended:
            self._state = ENDED
        if self.recorder:
            if len(self.classes) > self._n_noted_classes:
                self._note_settings()
            self.recorder.write_events(replace(new, events=events))

    def _announce(self, event: AnyEvent) -> AnyEvent:
        """Hand the backlog an event that concerns the pipeline, and return it as the pipeline will get it."""
        if isinstance(event, Loss):
            return self._backlog.add_loss(event)
        kind = kind_of(event)
        if kind is EventKind.CUT:
            self._n_breaks += 1
            return Event(self._backlog.add_break(event.sample), BREAK)
        # Only a replay may change the decoder's settings.
        is_wanted = {EventKind.CUE: self._interpreter.is_cue(event), EventKind.SETTING: self.is_replay}
        return self._backlog.add_event(event) if is_wanted.get(kind, True) else event

    def _check(self, time_now: float) -> None:
        self._checked = time_now
        # A replay holds back its first sample until the markers have a consumer.
        if time_now - self._heard > STALL_SECONDS * (3 if self._state == WAITING else 1):
            self._lose("is lost: it has gone silent")
        interpreter = self._interpreter
        interpreter.check()
        self.health = Health(
            state=self._state,
            effective_rate=interpreter.rate,
            lag=self._backlog.lag,
            n_dropped=interpreter.n_missing + self._backlog.n_skipped,
            n_breaks=self._n_breaks,
            n_ignored_markers=interpreter.ignored.total() + interpreter.n_unplaced,
            ignored_markers=tuple(label for label, _ in interpreter.ignored.most_common(8)),
            marker_streams=self._receiver.marker_streams,
        )

    def _lose(self, how: str) -> None:
        if self._state in (WAITING, CONNECTED):
            log.warning(f'Stream "{self.name}" {how}. Waiting for it to return.')
            self._state = LOST
            self.health = replace(self.health, state=LOST)

    def _judge_signal(self) -> None:
        """Judge the signal.

        The first half second of real signal is held back, to tell its unit and which channels are EEG.
        """
        backlog = self._backlog
        n_received = self._interpreter.n_samples
        n_needed = 1 if self._state == LOST else _JUDGED_SECONDS * self.sfreq
        if n_received - backlog.n_out < n_needed:
            return
        names = list(self._roles.eeg)
        samples = backlog.peek()[:, : len(names)]
        changed = np.any(np.nan_to_num(samples) != np.nan_to_num(samples[0]), axis=1)
        samples = samples[max(changed.argmax() - 1, 0) :]
        if len(samples) < n_needed:
            return
        if is_flat(samples):
            self._n_cleared = n_received
            return
        others = {} if self._options.channels or self._options.keep else other_content(samples, names)
        if others:
            log.warning(describe_others(others, names, f'stream "{self.name}"'))
        self.no_eeg = sorted(others)
        for position in others:
            self._roles.others[names[position]] = self._roles.eeg.pop(names[position])
        if self._options.unit is None:
            eeg = np.delete(samples, list(others), axis=1)
            factor = unit_correction(eeg, f'Stream "{self.name}"', self._converts_millivolts)
            backlog.choose(backlog.picks, backlog.scales * factor)
            if factor != 1 and backlog.n_out:  # The flat start was handed on in the old unit.
                self._take(StreamEvents([Event(backlog.n_out, BREAK)]))
        self._n_cleared = None
        self._note_settings()
