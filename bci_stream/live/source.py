"""The live input: a signal and its markers, as numbered samples in microvolts with events and breaks."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.live.backlog import Backlog, Piece
from bci_stream.live.inlet import Inlet, StreamLostError, find_streams, matching, visible_streams
from bci_stream.live.liblsl import now
from bci_stream.live.marker_inlets import MarkerInlets
from bci_stream.live.recorder import Recorder
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import eeg_channels, name_list
from bci_stream.signals.cues import BREAK, CLASSES, UNKNOWN, Vocabulary, marker_text
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import Event
from bci_stream.signals.markers import END, EventAssembler
from bci_stream.signals.timeline import Timeline
from bci_stream.signals.units import unit_correction

log = logging.getLogger(__name__)

WAITING, CONNECTED, LOST, ENDED = "waiting", "connected", "lost", "ended"
STALL_SECONDS = 2.0
_CHECK_EVERY = 0.25
_UNIT_SECONDS = 0.5


@dataclass(frozen=True)
class Health:
    state: str = WAITING
    effective_rate: float = float("nan")
    lag: float = 0.0
    """Seconds that the latest decoded sample was old."""
    n_dropped: int = 0
    n_breaks: int = 0
    n_ignored_markers: int = 0


class Source:
    """Finds the stream and reads its description. Samples flow after `open`, and come out of `poll`."""

    def __init__(
        self, selector: str, markers: Sequence[str] = (), options: ReadOptions | None = None, timeout: float = 10.0
    ) -> None:
        self._selector, self._marker_selectors = selector, markers
        options = options or ReadOptions()
        self._streams = find_streams([selector, *markers], timeout)
        self._inlet = Inlet(matching(selector, self._streams))
        description = self._inlet.description
        self.name, self.sfreq, self.is_replay = description.name, description.sfreq, description.is_replay
        self.origin = description.text("desc/bci_stream/source")
        """For our own streams: the replayed file, or the simulated subject."""
        if description.is_text or not self.sfreq:
            raise BciStreamError(
                f'Stream "{self.name}" holds text or has the nominal rate 0, so it is no regularly sampled signal. '
                "Choose the EEG stream, or set a rate in the program that sends it."
            )
        check_layout(self.sfreq, description.n_channels)
        self._header, self._layout = self._inlet.xml, _layout(description)
        self._picks, self.ch_names = eeg_channels(description.ch_names, options.channels)
        self._unit_settled = options.unit is not None or self.is_replay
        self._vocabulary, self._assembler = Vocabulary(options.events), EventAssembler()
        self.classes = {*CLASSES, *self._vocabulary.classes}
        self._timeline = Timeline(self.name, self.sfreq, self.is_replay)
        self._markers: MarkerInlets | None = None
        self.recorder: Recorder | None = None
        self.health = Health()
        self._backlog = Backlog(self.sfreq, self._picks, description.scales(options.unit), self.is_replay)
        self._n_ignored = 0
        self._state, self._connected = WAITING, True
        self._heard = self._checked = now()

    def open(self) -> None:
        """Markers first, since a replay starts as soon as its signal has a consumer."""
        self._markers = MarkerInlets([*self._marker_selectors, f"{self.name}-markers"], self._streams)
        self._inlet.open()
        self._heard = now()

    def close(self) -> None:
        try:
            if self.recorder:
                self._receive(0.0)  # What is still in LSL's queue belongs in the file too.
        finally:
            self.stop_recording()
        self._inlet.close()
        if self._markers:
            self._markers.close()

    @property
    def finished(self) -> bool:
        """Whether a replay has ended, and all its samples have been handed on."""
        return self._state == ENDED and not self._backlog

    def start_recording(self, path: Path) -> None:
        self.stop_recording()
        self.recorder = Recorder(path, self._timeline.n_samples)
        self._note_settings()

    def stop_recording(self) -> None:
        if self.recorder:
            self._note_settings()
            self.recorder.close()
        self.recorder = None

    def _note_settings(self) -> None:
        if self.recorder:
            names = [f"aux {index + 1}" for index in range(len(self._backlog.scales))]
            for index, name in zip(self._picks, self.ch_names, strict=True):
                names[index] = name
            self.recorder.note(channels=names, scales=self._backlog.scales.tolist(), classes=sorted(self.classes))

    def poll(self, timeout: float) -> Piece | None:
        """Take in what has arrived, waiting up to `timeout` if nothing is left over, and hand on one piece."""
        self._receive(0.0 if self._backlog and self._unit_settled else timeout)
        if not self._unit_settled:
            self._settle_unit()
        return self._backlog.pop() if self._backlog and self._unit_settled else None

    def _receive(self, timeout: float) -> None:
        """Move samples and markers from LSL into the recording and the backlog."""
        assert self._markers is not None
        if self._connected:
            self._receive_samples(timeout)
        arrival = now()
        thorough = arrival - self._checked > _CHECK_EVERY
        for inlet, values, stamps in self._markers.pull(thorough):
            if self.recorder:
                self.recorder.write(inlet.xml, values, stamps, inlet.offset)
            if not self.classes.issuperset(declared := inlet.description.classes):
                self.classes.update(declared)
                self._note_settings()
            for row, stamp in zip(values, stamps.tolist(), strict=True):
                self._timeline.add_marker(marker_text(row[0]), stamp, inlet.offset, arrival)
        for event in self._assembler.push(self._timeline.place_markers()):
            self._take_event(event)
        if thorough:
            self._check(arrival)
        if self._state == LOST and timeout:
            self._look_for_successor()
        elif not self._connected:
            time.sleep(timeout)

    def _receive_samples(self, timeout: float) -> None:
        try:
            values, stamps = self._inlet.pull(timeout)
        except StreamLostError:
            self._connected = False
            self._lose("is lost")
            return
        if not len(stamps):
            return
        self._heard = arrival = now()
        if self._state in (WAITING, LOST):
            if self._state == LOST:
                log.warning(f'Stream "{self.name}" is back.')
            self._state = CONNECTED
        breaks = self._timeline.add_samples(stamps, self._inlet.offset, arrival)
        if self.recorder:
            self.recorder.write(self._header, values, stamps, self._timeline.offset)
        for sample in breaks:
            self._add_break(sample)
        self._backlog.add(values, stamps + self._timeline.offset, arrival)

    def _add_break(self, sample: int) -> None:
        sample = self._backlog.add_break(sample)
        if self.recorder:
            self.recorder.note_event(Event(sample, BREAK))

    def _take_event(self, event: Event) -> None:
        label = self._vocabulary.label(event.label)
        if label == END and self.is_replay:
            self._state = ENDED
        elif label == BREAK:
            self._add_break(event.sample)
        else:
            event = replace(event, label=label)
            if self.recorder:
                self.recorder.note_event(event)
            if label in self.classes or label == UNKNOWN:
                self._backlog.cues.append(event)
            else:
                self._n_ignored += 1

    def _check(self, time_now: float) -> None:
        self._checked = time_now
        self._inlet.measure_offset()
        # A replay holds back its first sample until the markers have a consumer.
        if time_now - self._heard > STALL_SECONDS * (3 if self._state == WAITING else 1):
            self._lose("is lost: it has gone silent")
        timeline, backlog = self._timeline, self._backlog
        dropped, ignored = timeline.n_missing + backlog.n_skipped, self._n_ignored + timeline.n_unplaced
        self.health = Health(self._state, timeline.checked_rate(), backlog.lag, dropped, backlog.n_breaks, ignored)

    def _lose(self, how: str) -> None:
        if self._state in (WAITING, CONNECTED):
            log.warning(f'Stream "{self.name}" {how}. Waiting for it to return.')
            self._state = LOST
            self.health = replace(self.health, state=LOST)

    def _look_for_successor(self) -> None:
        streams = [info for info in visible_streams() if info.uid() != self._inlet.uid or not self._connected]
        try:
            found = matching(self._selector, streams)
            if found is None or (self._connected and self._inlet.has_samples()):
                return
            inlet = Inlet(found)
            if _layout(inlet.description) != self._layout:
                names = name_list(inlet.description.ch_names)
                raise BciStreamError(
                    f'Stream "{self.name}" came back with another layout ({names} at {inlet.description.sfreq:g} Hz). '
                    "Restore its channels, units and rate, or start again."
                )
            inlet.open()
        except StreamLostError:
            return
        self._inlet.close()
        self._inlet, self._connected = inlet, True
        self._timeline.reconnect()
        self._add_break(self._timeline.n_samples)

    def _settle_unit(self) -> None:
        """The first half second is held back to check its amplitude. No window is full by then."""
        if self._timeline.n_samples >= (1 if self._state == LOST else _UNIT_SECONDS * self.sfreq):
            self._backlog.scales = self._backlog.scales * unit_correction(self._backlog.peek(), f'Stream "{self.name}"')
            self._unit_settled = True
            self._note_settings()


def _layout(description: StreamDescription) -> tuple[object, ...]:
    return (
        description.sfreq,
        description.ch_names,
        description.scales(None).tolist(),
        description.text("channel_format"),
    )
