"""The Graz protocol as a list of phases."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_stream.config import Protocol
from bci_stream.recordings.simulator import balanced_order

Kind = Literal["baseline", "cross", "beep", "arrow", "imagery", "rest"]
_GRAZ_CODES = {"cross": "768", "imagery": "781", "rest": "800"}


@dataclass(frozen=True)
class Phase:
    kind: Kind
    seconds: float
    trial: int = -1
    label: str = ""

    @property
    def marker(self) -> str | None:
        return self.label if self.kind == "arrow" else _GRAZ_CODES.get(self.kind)


def graz_phases(settings: Protocol, random: np.random.Generator, baseline: bool = True) -> list[Phase]:
    phases = [Phase("baseline", settings.baseline if baseline else min(settings.baseline, 3.0))]
    order = balanced_order(settings.classes, settings.trials_per_class * len(settings.classes), random)
    for trial, label in enumerate(order):
        parts: dict[Kind, float] = {
            "cross": settings.beep_at,
            "beep": settings.cue_at - settings.beep_at,
            "arrow": settings.arrow,
            "imagery": settings.imagery - settings.arrow,
            "rest": random.uniform(*settings.rest),
        }
        phases += [Phase(kind, seconds, trial, label) for kind, seconds in parts.items()]
    return phases
