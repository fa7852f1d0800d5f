"""How old samples are when they arrive. A sender whose clock runs slow makes that grow for ever."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

# In seconds.
_BLOCK, _MEMORY, _SLOPE_MEMORY = 0.5, 10.0, 30.0
_STEEPEST = 0.05


class Arrival(NamedTuple):
    time: float
    age: float


class AgeFloor:
    """The line under the recent ages. Delays only add to an age, so this is what a sample without delay would have."""

    def __init__(self) -> None:
        self.slope = 0.0
        """Seconds of age a second."""
        self._lowest: deque[Arrival] = deque(maxlen=round(_SLOPE_MEMORY / _BLOCK))
        """Of each block of time."""
        self._block_end, self._rise, self._anchor = -math.inf, 0.0, Arrival(0.0, math.inf)

    @property
    def is_settled(self) -> bool:
        """Whether the slope rests on enough time to be told to the user."""
        return len(self._lowest) > _MEMORY / _BLOCK

    def push(self, arrival: Arrival) -> float:
        """The floor at this arrival."""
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
        """The median slope, which neither a late spell nor a step can tilt. A falling floor is followed anyway."""
        points = list(self._lowest)
        pairs = zip(points, points[max(1, len(points) // 4) :], strict=False)
        slopes = [(second.age - first.age) / (second.time - first.time) for first, second in pairs]
        if len(slopes) >= 3:
            self.slope = median(slopes)
            doubt = median(abs(slope - self.slope) for slope in slopes) * 2 / math.sqrt(len(slopes))
            self._rise = min(self.slope, _STEEPEST) if self.slope > doubt else 0.0
        recent = (point for point in points if point.time > time - _MEMORY)
        self._anchor = min(recent, key=self._height, default=Arrival(0.0, math.inf))
