"""The signal and its markers on one clock, this machine's, whichever clocks their senders use."""

import logging
import math
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import Generic, NamedTuple, TypeVar

from bci_stream.arrays import FloatArray
from bci_stream.signals.clock import MARKER_REACH, RATE_TOLERANCE, Clock, ClockReadings
from bci_stream.signals.markers import MAX_LATENESS

log = logging.getLogger(__name__)

_BLOCK = 0.5  # Of each so many seconds, the least late arrival is kept.
_MEMORY = 10.0  # The floor passes through the lowest arrival of the last so many seconds.
_SLOPE_MEMORY = 30.0  # Its slope is measured over so many seconds.
_STEEPEST = 0.05  # A sender's clock is followed if it loses up to so many seconds a second.
# A first sample stamped further than this from its arrival is stamped by another clock than LSL's. Once the signal
# flows at the pace of real time, the limits are closer.
_PLAUSIBLE_AT_FIRST = 10.0
_PLAUSIBLE_AGES = (-1.0, 3.0)
# How far a marker may be stamped from its arrival: while the signal flows in real time, and otherwise.
_PLAUSIBLE_LEAD = 3.0
_POSSIBLE_LEAD = 120.0
_LEAST_DRIFT = 0.03  # A drift of fewer seconds is not corrected.
_PATIENCE = 4.0  # A marker waits for so many seconds of signal while the stamps are late.
_RECENT = 2.0  # The pace of the signal is judged over so many seconds.
_MOST_OFF_PACE = 0.25  # In real time, the samples' age changes by less than so many seconds a second.
_PROMPT = 0.1  # A marker that is stamped within so many seconds of its arrival may be on the LSL clock.
_MAX_WAITING = 100_000
_Payload = TypeVar("_Payload")


class Arrival(NamedTuple):
    time: float
    age: float


class AgeFloor:
    """Follows the line under the recent ages.

    Delays only add to an age, so this is what a sample without delay would have.
    """

    def __init__(self) -> None:
        self.slope = 0.0
        """The age grows by so many seconds a second."""
        self._lowest: deque[Arrival] = deque(maxlen=round(_SLOPE_MEMORY / _BLOCK))
        """The least late arrival of each block of time."""
        self._block_end = -math.inf
        self._rise = 0.0
        self._anchor = Arrival(0.0, math.inf)

    @property
    def is_settled(self) -> bool:
        """Whether the slope rests on enough time to be told to the user."""
        return len(self._lowest) > _MEMORY / _BLOCK

    def push(self, arrival: Arrival) -> float:
        """Return the floor at this arrival."""
        if arrival.time >= self._block_end:
            self._fit(arrival.time)
            self._lowest.append(arrival)
            self._block_end = arrival.time + _BLOCK
        self._lowest[-1] = min(self._lowest[-1], arrival, key=self._height)
        self._anchor = min(self._anchor, arrival, key=self._height)
        return self._anchor.age + self._rise * (arrival.time - self._anchor.time)

    def _height(self, arrival: Arrival) -> float:
        return arrival.age - self._rise * arrival.time

    def _fit(self, time: float) -> None:
        """Fit the median slope, which neither a late spell nor a step can tilt. A falling floor is followed anyway."""
        points = list(self._lowest)
        pairs = zip(points, points[max(1, len(points) // 4) :], strict=False)
        slopes = [(second.age - first.age) / (second.time - first.time) for first, second in pairs]
        if len(slopes) >= 3:
            self.slope = median(slopes)
            doubt = median(abs(slope - self.slope) for slope in slopes) * 2 / math.sqrt(len(slopes))
            self._rise = min(self.slope, _STEEPEST) if self.slope > doubt else 0.0
        recent = (point for point in points if point.time > time - _MEMORY)
        self._anchor = min(recent, key=self._height, default=Arrival(0.0, math.inf))


class _Undated(NamedTuple):
    stream: str
    stamp: float
    local: float
    arrival: float


class Warnings:
    """Gives each kind of warning once."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def warn(self, kind: str, message: str) -> None:
        if kind not in self._given:
            self._given.add(kind)
            log.warning(message)


class Timeline(Generic[_Payload]):
    """Puts a signal and its markers on the local clock.

    `is_replay` says that stamps may run faster or slower than the clock. For `is_trusted`, see Clock.
    """

    def __init__(self, name: str, sfreq: float, is_replay: bool = False, is_trusted: bool = False) -> None:
        self._name = name
        self._sfreq = sfreq
        self._is_replay = is_replay
        self._is_trusted = is_trusted
        self.clock = Clock(sfreq, 0, is_trusted)
        self.n_unplaced = 0
        self._warnings = Warnings()
        self._undated: deque[tuple[_Undated, _Payload]] = deque(maxlen=_MAX_WAITING)
        self._waiting: deque[tuple[float, _Payload]] = deque(maxlen=_MAX_WAITING)
        self._leads: dict[str, float] = {}
        """How far ahead of its arrival each stream's last marker was; 0 if its stamp was believed."""
        self._lsl_offset = self._correction = 0.0
        self._has_samples = False
        self._forget_ages()

    def _forget_ages(self) -> None:
        self._floor = AgeFloor()
        self._recent: deque[Arrival] = deque()
        self._latency: float | None = None
        self._is_fresh = True

    def reconnect(self) -> None:
        """Begin anew.

        A new connection may have a new clock, and markers sent ahead by the old one will find no sample.
        """
        self.clock = Clock(self._sfreq, self.clock.n_samples, self._is_trusted)
        self._waiting.clear()
        self._has_samples = False
        self._forget_ages()

    @property
    def offset(self) -> float:
        """Added to the signal's stamps, this gives the local clock."""
        return self._lsl_offset + self._correction

    def add_samples(self, stamps: FloatArray, lsl_offset: float, arrival: float) -> ClockReadings:
        """Take in stamps, and return what they show, in local times.

        `lsl_offset` is what LSL says takes the sender's clock to ours.
        """
        first = self.clock.n_samples
        found = self.clock.push(stamps)
        self._lsl_offset = lsl_offset
        self._has_samples = True
        before = 0
        if found and (leaps := found.jumps + [loss.sample for loss in found.losses if loss.n_missing > self._sfreq]):
            before = min(max(max(leaps) - first, 0), len(stamps))
            found.times[:before] += self.offset
            self._forget_ages()
        if not self._is_replay:
            sent = arrival - lsl_offset
            first_age = sent - found.times.item(min(before, len(stamps) - 1))
            self._follow_sender(first_age, Arrival(arrival, sent - stamps.item(-1)))
        if offset := self.offset:
            found.times[before:] += offset
        return found

    def _follow_sender(self, first_age: float, arrival: Arrival) -> None:
        """Correct a sender whose stamps are on another clock, or drift. The quickest arrival tells by how much."""
        recent = self._recent
        recent.append(arrival)
        while len(recent) > 3 and recent[1].time < arrival.time - _RECENT:
            recent.popleft()
        age = self._floor.push(arrival)
        if self._is_fresh:
            self._is_fresh = False
            self._correction = 0.0
            if min(abs(first_age), abs(age)) > _PLAUSIBLE_AT_FIRST:
                self._adopt_other_clock(age)
        elif self._latency is None and self._is_in_real_time():
            if _PLAUSIBLE_AGES[0] < age < _PLAUSIBLE_AGES[1]:
                self._latency = age
            else:
                self._adopt_other_clock(age)
        if self._latency is not None and self._is_in_real_time():
            drift = age - self._latency
            self._correction = drift if abs(drift) > _LEAST_DRIFT else 0.0
            if abs(slope := self._floor.slope) > RATE_TOLERANCE and self._floor.is_settled:
                self._warnings.warn(
                    "pace",
                    f'Stream "{self._name}" sends {abs(slope):.1%} {"fewer" if slope > 0 else "more"} samples a second '
                    "than its stamps say. That shifts every band by as much. Correct the rate at its source.",
                )

    def _adopt_other_clock(self, age: float) -> None:
        self._latency = 0.0
        self._correction = age
        self._warnings.warn(
            "signal",
            f'Stream "{self._name}" is not stamped by the LSL clock (it is {abs(age):.0f} s off). '
            "Its clock is estimated from the samples' arrival, so markers are less exact.",
        )

    def _is_in_real_time(self) -> bool:
        """Return whether samples come at the pace of real time, which they do not in a backlog or from a sender that
        plays fast.
        """
        recent = self._recent
        if len(recent) < 3 or (span := recent[-1].time - recent[0].time) < 1:
            return False
        return abs(recent[-1].age - recent[0].age) < _MOST_OFF_PACE * span

    @property
    def has_markers(self) -> bool:
        """Whether any marker waits for its time or its sample."""
        return bool(self._undated or self._waiting)

    def add_marker(self, stream: str, payload: _Payload, stamp: float, lsl_offset: float, arrival: float) -> None:
        self._undated.append((_Undated(stream, stamp, stamp + lsl_offset, arrival), payload))

    def date_markers(
        self, at_last: bool = False, needs_sample: Callable[[_Payload], bool] = lambda _: True
    ) -> list[tuple[float, _Payload]]:
        """Return the local time of each marker added since the last call. That waits for the signal's first sample.

        Those that need a sample then wait for `place_markers`.
        """
        dated = []
        while self._undated and (self._has_samples or at_last):
            marker, payload = self._undated.popleft()
            time = self._signal_time(marker) if self._has_samples else marker.local - self.offset
            if needs_sample(payload):
                self._waiting.append((time, payload))
            dated.append((time + self.offset, payload))
        return dated

    def _signal_time(self, marker: _Undated) -> float:
        """Return the marker's time on the signal's own clock."""
        by_sender = marker.local - self._lsl_offset
        if self._is_replay:
            return by_sender
        arrived = marker.arrival - self.offset
        by_us = marker.local - self.offset
        # The marker may share the signal's wrong or drifting clock, or be on the LSL clock. The nearer one holds.
        readings = [by_sender]
        if abs(self._correction) > 1:
            readings += [marker.stamp, by_us]
        elif abs(by_us - arrived) < _PROMPT:
            readings += [by_us]
        time = min(readings, key=lambda reading: abs(reading - arrived))
        lead = time - arrived
        last_lead = self._leads.get(marker.stream)
        is_live = self._is_in_real_time() and marker.arrival - self._recent[-1].time < _RECENT
        ahead = _PLAUSIBLE_LEAD if is_live else _POSSIBLE_LEAD
        behind = MAX_LATENESS if last_lead == 0 or not is_live else _PLAUSIBLE_LEAD
        earliest, latest = sorted((arrived, self.clock.latest))
        is_off_as_before = last_lead and abs(lead - last_lead) < 1
        if earliest - behind < time < latest + ahead and not is_off_as_before:
            if abs(lead) < _PLAUSIBLE_LEAD:
                self._leads[marker.stream] = 0.0
            return time
        self._leads[marker.stream] = lead
        self._warnings.warn(
            f"markers {marker.stream}",
            f'The markers of "{marker.stream}" are not stamped by the LSL clock (they are {abs(lead):.0f} s '
            "off). They are placed by their arrival instead.",
        )
        return arrived

    def place_markers(self, at_last: bool = False) -> list[tuple[int, _Payload]]:
        """Return each waiting marker whose sample is now known, with that sample.

        `at_last` waits for no late stamps.
        """
        placed = []
        for _ in range(len(self._waiting) if self._has_samples else 0):
            time, payload = marker = self._waiting.popleft()
            found = self.clock.sample_at(time, 0 if at_last else _PATIENCE) if math.isfinite(time) else (0, math.inf)
            if found is None:
                self._waiting.append(marker)
            elif found[1] < MARKER_REACH:
                placed.append((found[0], payload))
            else:
                self.n_unplaced += 1
                self._warnings.warn(
                    "unplaced", "Some markers are stamped where the signal has no sample, and are ignored."
                )
        return sorted(placed, key=lambda marker: marker[0])
