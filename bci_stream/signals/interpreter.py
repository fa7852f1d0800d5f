"""What a live signal and its markers mean: from what streams deliver to samples, events and gaps."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bci_stream.arrays import FloatArray
from bci_stream.signals.clock import ClockReadings, loss_problem, rate_problem
from bci_stream.signals.cues import BREAK, CLASSES, UNKNOWN, Vocabulary, is_routine
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.events import AnyEvent, Event, Loss, Repeats
from bci_stream.signals.markers import END, MarkerReader, as_loss
from bci_stream.signals.names import Spellings
from bci_stream.signals.timeline import Timeline, Warnings
from bci_stream.signals.triggers import StreamTriggers

log = logging.getLogger(__name__)

_MOST_NAMED = 5  # So many markers that are no cue are named in a warning,
_MOST_COUNTED = 1000  # and so many are counted by name.
_LOSS_JUDGED_FROM = 20.0  # The share of lost samples is judged after so many seconds.
_LONGEST_LOSS = 60.0  # In seconds.


class RawChunk(NamedTuple):
    """Holds rows of one stream, as they came. Adding `offset` to the stamps gives the local clock, according to LSL."""

    stream: StreamDescription
    values: NDArray[Any]
    stamps: FloatArray
    offset: float
    arrival: float


class _Row(NamedTuple):
    raw: RawChunk
    position: int
    event: Event | None


@dataclass(slots=True)
class StreamEvents:
    """Holds what has become known. Each event has its sample, which may lie in the past."""

    events: list[AnyEvent] = field(default_factory=list)
    """Markers, breaks and losses. A loss is followed by a break at the same sample."""
    spare_events: list[tuple[str, Event]] = field(default_factory=list)
    """The events of streams that give no cues, each with its stream's name."""
    withdrawn: list[Loss] = field(default_factory=list)
    marker_rows: list[tuple[StreamDescription, NDArray[Any], float]] = field(default_factory=list)
    """Each row of a marker stream, with its time on the local clock."""
    has_ended: bool = False

    def __bool__(self) -> bool:
        return bool(self.has_ended or self.events or self.spare_events or self.withdrawn or self.marker_rows)


_NOTHING = StreamEvents()


class Interpreter:
    """Takes in raw chunks, and gives what has become known through `take`. `channels` are the user's names, if any."""

    def __init__(self, signal: StreamDescription, vocabulary: Vocabulary, channels: Sequence[str] | None) -> None:
        self._signal = signal
        self._vocabulary = vocabulary
        self._owner = f'Stream "{signal.name}"'
        self._timeline = Timeline[_Row](signal.name, signal.sfreq, signal.is_replay, signal.marks_losses)
        self._triggers = StreamTriggers(signal.triggers(channels), signal.ch_names, signal.sfreq)
        self._readers: dict[StreamDescription, MarkerReader] = {}
        self._repeats = Repeats(signal.sfreq, are_settled=signal.is_replay)
        self._warnings = Warnings()
        self._new = StreamEvents()
        self.classes = {*CLASSES, *vocabulary.classes}
        self.ignored = Counter[str]()
        """The markers that were no cue, and that we do not know."""
        self.n_missing = 0
        self.cue_stream: str | None = None
        """If set, only this stream gives cues. Those of others, and of triggers, are only recorded."""

    @property
    def n_samples(self) -> int:
        return self._timeline.clock.n_samples

    @property
    def rate(self) -> float:
        return self._timeline.clock.rate

    @property
    def n_unplaced(self) -> int:
        return self._timeline.n_unplaced

    def reconnect(self) -> None:
        self._place(at_last=True)
        self._timeline.reconnect()
        self._new.events.append(Event(self.n_samples, BREAK))

    def add_samples(self, raw: RawChunk) -> FloatArray:
        """Take in samples, and return when each was taken, on the local clock."""
        found = self._timeline.add_samples(raw.stamps, raw.offset, raw.arrival)
        if found:
            self._add_findings(found)
        for sample, text in self._triggers.push(raw.values):
            self._route(self._signal.name, Event(sample, text))
        return found.times

    def _add_findings(self, found: ClockReadings) -> None:
        for loss in found.losses:
            self._add_loss(loss)
        self._new.events += [Event(at, BREAK) for at in (*(loss.sample for loss in found.losses), *found.jumps)]
        self._new.withdrawn += found.withdrawn
        self.n_missing -= sum(map(self._counted, found.withdrawn))
        if found.jumps:
            self._warnings.warn("jump", f"The stamps of {self._owner} have jumped back. Decoding restarts there.")

    def add_markers(self, raw: RawChunk) -> None:
        stream = raw.stream
        if stream not in self._readers:
            self._readers[stream] = MarkerReader(stream)
            self.classes.update(stream.classes)
        stamps = raw.stamps.tolist()
        events = dict(self._readers[stream].push(raw.values, stamps))
        for position, stamp in enumerate(stamps):
            row = _Row(raw, position, events.get(position))
            self._timeline.add_marker(stream.name, row, stamp, raw.offset, raw.arrival)

    def take(self, at_last: bool = False) -> StreamEvents:
        """Return what has become known since the last call.

        `at_last` says that no more samples are to be waited for.
        """
        if self._timeline.has_markers:
            self._place(at_last)
        if not self._new:
            return _NOTHING
        new = self._new
        self._new = StreamEvents()
        return new

    def check(self) -> None:
        """Warn, once each, of a wrong rate and of heavy loss."""
        sfreq = self._signal.sfreq
        if problem := rate_problem(self._timeline.clock, sfreq, self._owner):
            self._warnings.warn("rate", problem)
        if self.n_samples > _LOSS_JUDGED_FROM * sfreq and (
            problem := loss_problem(self.n_missing, self.n_samples, sfreq, self._owner)
        ):
            self._warnings.warn("much lost", problem)

    def _place(self, at_last: bool) -> None:
        for time, row in self._timeline.date_markers(at_last, lambda row: row.event is not None):
            self._new.marker_rows.append((row.raw.stream, row.raw.values[row.position], time))
        for sample, row in self._timeline.place_markers(at_last):
            assert row.event is not None
            self._route(row.raw.stream.name, replace(row.event, sample=sample))

    def _route(self, stream: str, event: Event) -> None:
        label = self._labelled(event).label
        # What a bridge or a replay says of the signal itself holds, whoever gives the cues.
        is_of_signal = label in (BREAK, END) or as_loss(event) is not None
        if self.cue_stream in (None, stream) or is_of_signal:
            self._add_event(event)
        else:
            self._new.spare_events.append((stream, replace(event, label=label)))

    def _labelled(self, event: Event) -> Event:
        """Give a marker its label, as the class of that name is spelled. A model's own class needs no translating."""
        spell = Spellings(sorted(self.classes))
        is_class = event.label in spell and not self._vocabulary.is_mapped(event.label)
        label = event.label if is_class else self._vocabulary.label(event.label)
        return replace(event, label=label if label in self.classes else spell(label))

    def is_cue(self, event: Event) -> bool:
        return event.label in self.classes or event.label == UNKNOWN

    def _add_event(self, event: Event) -> None:
        event = self._labelled(event)
        if loss := as_loss(event):
            self._add_loss(loss)
        elif event.label == BREAK:
            self._new.events.append(Event(event.sample, BREAK))
        elif event.label == END:
            self._new.has_ended = self._signal.is_replay
        elif self.is_cue(event):
            if not self._repeats.is_repeat(event):
                self._new.events.append(event)
        else:
            self._new.events.append(event)
            if not is_routine(event.label):
                self._ignore(event.label)

    def _ignore(self, label: str) -> None:
        if label not in self.ignored and len(self.ignored) < _MOST_NAMED and label:
            shown = label[:60]
            log.warning(f"The marker {shown!r} is no cue. If it should be, map it to a class with --events.")
        self.ignored[label if label in self.ignored or len(self.ignored) < _MOST_COUNTED else "..."] += 1

    def _add_loss(self, loss: Loss) -> None:
        self._new.events.append(loss)
        self.n_missing += self._counted(loss)
        self._warnings.warn("loss", f"{self._owner} has lost samples, or its stamps have jumped ahead.")

    def _counted(self, loss: Loss) -> int:
        """Return how many samples count as lost. A gap of more than a minute is rather a jump of the clock."""
        return loss.n_missing if loss.n_missing < _LONGEST_LOSS * self._signal.sfreq else 0
