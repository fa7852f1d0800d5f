"""What is to happen at later samples, so that decisions do not depend on how the signal is cut into chunks."""

import heapq
import math
from collections.abc import Callable
from itertools import count

from bci_stream.signals.events import Event, Loss


class Agenda:
    """Each action is due before its event's sample plus its lateness. At one sample, they keep their order."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Callable[[], object]]] = []
        self._order = count()

    def add(self, event: Event | Loss, action: Callable[[], object]) -> None:
        heapq.heappush(self._heap, (int(event.sample + event.lateness), next(self._order), action))

    @property
    def due(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def do_until(self, sample: int) -> None:
        while self._heap and self._heap[0][0] <= sample:
            heapq.heappop(self._heap)[2]()
