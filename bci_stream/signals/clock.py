"""The sampling clock: when each sample was taken, judged from stamps that may be late, and where samples are missing.

Samples are taken on a straight line through time, and a stamp lies on that line or above it. Late delivery lifts
the stamps for a while. Loss lifts them for good. So the line is the floor of the stamps, and a loss is a step in
that floor. Everything is causal, and independent of how the stamps are cut into chunks.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.signals import tracking
from bci_stream.signals.events import Loss

SMALLEST_LOSS = 0.2
"""A step of so many seconds is a loss. Smaller ones are followed too, but count only where stamps are exact."""
MARKER_REACH = 1.0
"""A marker further than this many seconds from every sample belongs to none."""
RATE_TOLERANCE = 0.02  # A rate that is off by more than this share is reported.
_MUCH_LOST = 0.01  # The loss of more than this share of the samples is reported.
_BLOCKS_PER_SECOND = 8
# Two steps are equal if they differ by less than so many seconds, and by less than this share of a period.
_EXACT = 2e-5
_EXACT_SHARE = 1 / 50
# Stamps count as late beyond a tolerance that follows their jitter, between these bounds in seconds.
_LEAST_TOLERANCE = 0.025
_MOST_TOLERANCE = 0.18
_FLAT = 0.03  # Late stamps whose lows agree within so many seconds have found a new floor.
_MEMORY = 10  # For so many seconds the floor is remembered, and late stamps are waited for.
_RATE_MEMORY = 40  # The rate is measured over so many seconds.
_JUMP_AHEAD = 5.0  # A step of so many seconds is not waited out.
_KEPT_SECONDS = 60.0  # Markers can be placed on samples that are up to so old.
_BURST_MARGIN = 1.2  # A stretch must be so many times as long as a burst, to be sure of holding a sample on time.
_RATE_DOUBT = 5.5  # Three standard errors of a median, in median absolute deviations: 3 × 1.253 × 1.483.
_FEW_SLOPES = 20  # With only so many slopes the doubt is doubled, since the deviation itself is then uncertain.


@dataclass(slots=True)
class _Line:
    """From sample `first` on, samples are `period` apart, and `sample` is taken at `time`."""

    first: int
    sample: int
    time: float
    period: float

    def at(self, sample: float) -> float:
        return self.time + (sample - self.sample) * self.period


class _Block(NamedTuple):
    """Describes an eighth of a second by its least late sample, and by the sample after its longest pause."""

    sample: int
    stamp: float
    paused_at: int
    pause: float


@dataclass(slots=True)
class ClockReadings:
    """Holds what some stamps have shown. Losses may lie before these samples."""

    times: FloatArray
    """When each of the samples was taken, as far as is known now."""
    losses: list[Loss] = field(default_factory=list)
    withdrawn: list[Loss] = field(default_factory=list)
    """Earlier losses that have caught up, and so were delays."""
    jumps: list[int] = field(default_factory=list)
    """The samples at which the stamps jumped back."""

    def __bool__(self) -> bool:
        return bool(self.losses or self.withdrawn or self.jumps)


class Clock:
    """Follows a signal's stamps.

    `is_trusted` is for a sender whose stamps are already right, and who marks its own losses.
    """

    def __init__(self, sfreq: float, first_sample: int = 0, is_trusted: bool = False) -> None:
        self.n_samples = self.n_settled = first_sample
        """Samples before `n_settled` have their final times."""
        self._nominal = 1 / sfreq
        self._is_trusted = is_trusted
        self._block_size = max(1, round(sfreq / _BLOCKS_PER_SECOND))
        self._tracks = np.zeros(1, tracking.TRACK)
        self._track: tracking.Track = self._tracks[0]
        self._track["nominal"] = self._nominal
        self._track["precision"] = min(_EXACT, self._nominal * _EXACT_SHARE)
        self._track["is_trusted"] = is_trusted
        self._track["block_size"] = self._block_size
        tracking.follow(self._tracks, np.empty(0), np.empty(0), 0, False)  # Loads the kernel before samples flow.
        self._lines: deque[_Line] = deque()
        self._is_erratic = False
        self._start_anew()

    def _start_anew(self) -> None:
        self._lines.clear()
        self._started_at = self._calm_from = self.n_samples
        self._begin_block()
        self._track["last"] = self._track["step"] = self._track["even_from"] = math.nan
        self._track["n_even"] = self._track["n_on_grid"] = self._track["is_exact"] = 0
        self._previous: _Block | None = None
        self._second: list[_Block] = []
        self._late: list[_Block] = []
        self._floor: deque[_Block] = deque(maxlen=_RATE_MEMORY)
        """Each second's lowest block, with its longest pause."""
        self._unreported = 0.0
        self._doubtful: deque[tuple[Loss, _Line]] = deque(maxlen=32)
        self._lost_at: deque[int] = deque(maxlen=8)
        self._tolerance = _LEAST_TOLERANCE
        self._burst = 0.0
        self.rate = math.nan
        """Samples per second between losses; NaN for the first few seconds."""
        self.rate_error = math.inf

    def _begin_block(self) -> None:
        self._track["lateness"] = math.inf
        self._track["pause"] = -math.inf
        self._track["lowest_sample"] = self._track["lowest_stamp"] = self._track["paused_at"] = 0

    @property
    def latest(self) -> float:
        """The time of the last sample."""
        return self._lines[-1].at(self.n_samples - 1)

    def push(self, stamps: FloatArray) -> ClockReadings:
        stamps = np.array(stamps, float)
        found = ClockReadings(np.empty(len(stamps)))
        index = 0
        is_judged = False
        while index < len(stamps):
            if not self._lines:
                stamps[index] = stamp = stamps.item(index) if math.isfinite(stamps[index]) else 0.0
                self._lines.append(_Line(self.n_samples, self.n_samples, stamp, self._nominal))
                self._track["last"] = stamp - self._nominal
            index, event = self._follow(stamps, found.times, index, is_judged)
            if event != tracking.GOES_ON:
                self._judge(event, stamps.item(index), found)
            elif (self.n_samples - self._started_at) % self._block_size == 0:
                self._end_block(found)
            is_judged = event != tracking.GOES_ON and bool(self._lines)
        return found

    def _follow(self, stamps: FloatArray, times: FloatArray, first: int, is_judged: bool) -> tuple[int, int]:
        """Tell the kernel what is known, let it follow the stamps from `first` on, and take back what it has found."""
        line = self._lines[-1]
        track = self._track
        track["line_sample"] = line.sample
        track["line_time"] = line.time
        track["period"] = line.period
        track["sample"] = self.n_samples
        track["started_at"] = self._started_at
        track["calm_from"] = self._calm_from
        track["is_late"] = bool(self._late)
        track["n_settled"] = self.n_settled
        track["rate"] = 0.0
        stop = tracking.follow(self._tracks, stamps, times, first, is_judged)
        line.sample = int(track["line_sample"])
        line.time = float(track["line_time"])
        line.period = float(track["period"])
        self.n_samples = int(track["sample"])
        self.n_settled = int(track["n_settled"])
        if track["rate"]:
            self.rate = float(track["rate"])
            self.rate_error = 0.0
        return stop

    def _judge(self, event: int, stamp: float, found: ClockReadings) -> None:
        """Decide whether the next sample's stamp has jumped back, or follows a loss."""
        sample = self.n_samples
        step = float(self._track["step"])
        if event == tracking.FALLS and self._has_jumped_back(stamp):
            if not self._is_trusted:
                found.jumps.append(sample)
            self._start_anew()
        elif event == tracking.LEAPS and self._is_sure_loss(step):
            self._step(sample, sample, stamp, found, is_certain=True)
            if step > SMALLEST_LOSS and not self._is_trusted:
                self._calm_from = sample + 4 * self._block_size

    def _is_sure_loss(self, step: float) -> bool:
        """Return whether a step is a loss for certain.

        Exact stamps are not late, so a step in them need not be waited out, unless that has been wrong before.
        """
        if self._is_trusted or step > _JUMP_AHEAD + self._burst:
            return True
        n_on_grid = int(self._track["n_on_grid"])
        is_exact = bool(self._track["is_exact"])
        always_on_grid = n_on_grid > self.n_samples - self._started_at > 2
        return not self._is_erratic and (always_on_grid or (is_exact and (n_on_grid > 0 or step > SMALLEST_LOSS)))

    def _has_jumped_back(self, stamp: float) -> bool:
        """Return whether the stamps have jumped back.

        Late stamps that catch up fall too, but not below where the floor has been.
        """
        floor = min(line.at(self.n_samples) for line in (self._lines[-1], *(line for _, line in self._doubtful)))
        is_floor_known = (self.n_samples - self._started_at) * self._nominal >= tracking.EXACT_FOR
        return stamp < floor - (tracking.JUMP_BACK if is_floor_known else _JUMP_AHEAD)

    def _end_block(self, found: ClockReadings) -> None:
        track = self._track
        lateness = float(track["lateness"])
        sample = int(track["lowest_sample"])
        block = _Block(sample, float(track["lowest_stamp"]), int(track["paused_at"]), float(track["pause"]))
        self._begin_block()
        if lateness > self._tolerance and sample >= self._lines[-1].first:
            # The pause that began the lateness may lie in the block before, after its sample on time.
            before = self._previous
            if not self._late and before and before.paused_at > before.sample and before.pause > block.pause:
                block = block._replace(paused_at=before.paused_at, pause=before.pause)
            self._late.append(block)
            self._resolve(found)
        else:
            self._late.clear()
            self._unreported = max(self._unreported + min(lateness, 0), 0)
            self._withdraw_what_caught_up(found)
            # Stamps that are still falling have not reached the floor.
            if lateness >= -self._tolerance and sample >= self._calm_from:
                self.n_settled = max(self.n_settled, sample + 1)
        self._previous = block
        self._second.append(block)
        if len(self._second) == _BLOCKS_PER_SECOND:
            self._end_second()

    def _lateness(self, block: _Block) -> float:
        return block.stamp - self._lines[-1].at(block.sample)

    def _resolve(self, found: ClockReadings) -> None:
        """Take late stamps as a step once they have found a new floor, or have been waited for long enough."""
        while self._late and (self._has_new_floor() or len(self._late) >= _MEMORY * _BLOCKS_PER_SECOND):
            lowest = min(self._late, key=self._lateness)
            near_floor = self._lateness(lowest) + _FLAT
            reached = next(index for index, block in enumerate(self._late) if self._lateness(block) <= near_floor)
            first = max(self._late[: reached + 1], key=lambda block: block.pause).paused_at
            later = [block for block in self._late if block.sample > lowest.sample]
            self._step(max(first, self._lines[-1].first), lowest.sample, lowest.stamp, found, is_certain=False)
            on_time = [index for index, block in enumerate(later) if self._lateness(block) <= self._tolerance]
            self.n_settled = max(self.n_settled, (later[on_time[-1]] if on_time else lowest).sample + 1)
            self._late = later[on_time[-1] + 1 :] if on_time else later

    def _has_new_floor(self) -> bool:
        """Return whether three stretches in a row, each longer than a burst, come down to the same height."""
        size = math.ceil(max(1.0, _BURST_MARGIN * self._burst) * _BLOCKS_PER_SECOND)
        if len(self._late) < 3 * size:
            return False
        heights = [self._lateness(block) for block in self._late[-3 * size :]]
        lows = [min(heights[first : first + size]) for first in range(0, 3 * size, size)]
        return max(lows) - min(lows) < _FLAT

    def _step(self, first: int, sample: int, stamp: float, found: ClockReadings, is_certain: bool) -> None:
        """Start a new line at `first`, through this sample's stamp."""
        before = self._lines[-1]
        size = stamp - before.at(sample)
        self._lines.append(_Line(first, sample, stamp, before.period))
        while (self.n_samples - self._lines[1].first) * before.period > _KEPT_SECONDS:
            self._lines.popleft()
        self._late = []
        self._unreported += size
        if not self._is_trusted and (is_certain or self._unreported > SMALLEST_LOSS):
            missing = max(1, round((size if is_certain else self._unreported) / before.period))
            loss = Loss(first, missing, 0 if is_certain else self.n_samples - first)
            found.losses.append(loss)
            self._doubtful.append((loss, before))
            self._lost_at.append(first)
            self._unreported = 0.0

    def _withdraw_what_caught_up(self, found: ClockReadings) -> None:
        line = self._lines[-1]
        while self._doubtful:
            loss, before = self._doubtful[-1]
            if (self.n_samples - loss.sample) * line.period > 2 * _MEMORY:
                self._doubtful.clear()
            elif line.time - before.at(line.sample) < min(loss.n_missing * line.period, SMALLEST_LOSS) / 2:
                self._doubtful.pop()
                found.withdrawn.append(loss)
                while len(self._lines) > 1 and line.first >= loss.sample:
                    line.first = self._lines[-2].first
                    del self._lines[-2]
                self._is_erratic = True
            else:
                break

    def _end_second(self) -> None:
        line = self._lines[-1]
        own = [block for block in self._second if block.sample >= line.first] or self._second
        lowest = min(own, key=self._lateness)
        self._floor.append(lowest._replace(pause=max(block.pause for block in self._second)))
        self._second = []
        self._unreported *= 1 - 1 / _MEMORY
        recent = list(self._floor)[-_MEMORY:]
        self._burst = sorted(block.pause for block in recent)[-min(2, len(recent))]
        if self._track["n_on_grid"] * line.period < tracking.EXACT_FOR:
            self._measure_rate()
        elif math.isnan(self.rate):
            self.rate = 1 / line.period
            self.rate_error = 0.0
        recent = [block for block in recent if block.sample >= line.first]
        if recent and not self._late:
            anchor = min(recent, key=self._lateness)
            if self._lateness(anchor) <= self._tolerance and (self.n_samples - line.sample) * line.period > _MEMORY:
                line.sample = anchor.sample
                line.time = anchor.stamp
            spread = median(map(self._lateness, recent)) - self._lateness(anchor)
            self._tolerance = min(max(3 * spread, _LEAST_TOLERANCE), _MOST_TOLERANCE)

    def _measure_rate(self) -> None:
        """Measure the rate by the floor's median slope between losses, which a late spell cannot tilt.

        The nominal rate holds unless it is clearly wrong.
        """
        points = list(self._floor)
        stretches = [sum(block.sample >= sample for sample in self._lost_at) for block in points]
        lag = max(1, len(points) // 5)
        pairs = [(points[i], points[i + lag]) for i in range(len(points) - lag) if stretches[i] == stretches[i + lag]]
        slopes = [(second.stamp - first.stamp) / (second.sample - first.sample) for first, second in pairs]
        if len(slopes) < 3 or (period := median(slopes)) <= 0:
            return
        spread = median(abs(slope - period) for slope in slopes)
        doubt = _RATE_DOUBT * spread / math.sqrt(len(slopes)) * (1 + _FEW_SLOPES / len(slopes))
        self.rate = 1 / period
        self.rate_error = doubt / period**2
        line = self._lines[-1]
        line.period = period if abs(period - self._nominal) > doubt / 2 else self._nominal

    def sample_at(self, time: float, patience: float) -> tuple[int, float] | None:
        """Return the sample nearest to a time, and how many seconds from it that is.

        None if that is not known yet: the sample is still to come, or stamps are late and may turn out to follow
        a loss. The second is waited for during `patience` seconds of signal.
        """
        line = self._lines[-1]
        end = self.n_samples
        for earlier in list(self._lines)[-2::-1]:
            if time >= (earlier.at(line.first - 1) + line.at(line.first)) / 2:
                break
            end = line.first
            line = earlier
        position = line.sample + (time - line.time) / line.period
        sample = max(round(position), line.first)
        if line is self._lines[-1] and sample >= self.n_settled:
            if (self.n_samples - 1 - sample) * line.period < patience:
                return None
            lifted = min((self._lateness(block) for block in self._late if block.sample >= sample), default=0.0)
            if lifted and patience:
                return max(round(position - lifted / line.period), self.n_settled), 0.0
        sample = min(sample, end - 1)
        return sample, abs(time - line.at(sample))


def rate_problem(clock: Clock, sfreq: float, owner: str) -> str | None:
    off = abs(clock.rate - sfreq)
    if not off > max(RATE_TOLERANCE * sfreq, 2 * clock.rate_error):
        return None
    return (
        f"{owner} has {clock.rate:.1f} samples a second, but its nominal rate is {sfreq:g} Hz. That shifts every band "
        f"by {off / sfreq:.0%}. Unless it is played at another speed on purpose, correct the rate at its source."
    )


def loss_problem(n_missing: int, n_samples: int, sfreq: float, owner: str) -> str | None:
    share = n_missing / max(n_samples + n_missing, 1)
    if share < _MUCH_LOST or n_missing < sfreq / 2:
        return None
    return f"{owner} has lost {share:.1%} of its samples. If the link is wireless, bring the receiver closer."
