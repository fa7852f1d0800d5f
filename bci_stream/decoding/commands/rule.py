"""What a command rule is, and a rule at run time."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.kernels import kernel
from bci_stream.pipeline.frames import FeatureFrames

NO_CLASS = -1
RELEASE = 0.5
"""The level at which a command ends. It begins at 1."""


class Forecast(NamedTuple):
    """What a budget is expected to buy: shares of the attempts, and seconds."""

    hits: float
    wrong: float
    delay: float
    switch: int | None = None
    """A class that would serve better alone, against rest."""
    switch_hits: float = 0.0


def switch_in_words(forecast: Forecast, classes: Sequence[str]) -> str:
    if forecast.switch is None:
        return ""
    return (
        f"A switch would serve better: {classes[forecast.switch]} alone against rest gives about "
        f"{forecast.switch_hits:.0%} hits. Train with --switch {classes[forecast.switch]}."
    )


class CommandDetector(Protocol):
    """The running state of a rule."""

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        """Each frame's class, or NO_CLASS. `fused` is (n_frames, n_classes): the probabilities that ignore cues."""

    def configure(self, rule: "CommandRule", ensemble: Ensemble, budget: float | None) -> None:
        """Called before the first frame, and whenever learning or the user has changed one of these."""

    def levels(self) -> FloatArray | None:
        """For the dashboard: how near each class is to being commanded, which 1 begins."""
        return None

    def threshold(self) -> float | None:
        """For the dashboard: the probability that a command needs, if that is what counts."""
        return None


class CommandRule(Protocol):
    """Probabilities in, commands out. A kind of rule derives from this; only `start` has no default.

    Like a member, a rule never changes.
    """

    @classmethod
    def feature_sets(cls, config: Config) -> Sequence[str]:
        """Those that it reads, beside the probabilities."""
        return ()

    @classmethod
    def fit(cls, training: TrainingSet) -> "CommandRule":
        return cls()

    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector: ...

    def entries(self) -> Entries:
        return {}

    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> Self:
        return cls()

    def learned(self, trial: FinishedTrial) -> Self:
        return self

    def has_budget(self, ensemble: Ensemble) -> bool:
        """Whether it keeps to a budget of false commands."""
        return False

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast | None:
        """None if it cannot tell."""
        return None

    def warnings(self, training: TrainingSet, ensemble: Ensemble) -> list[str]:
        """What the user should hear about it after training."""
        return []


def permitted(commands: IntArray, commandable: IntArray, frames: FeatureFrames) -> IntArray:
    """Whatever the rule: no command of a class that is none, and none behind a closed gate."""
    out = np.empty(len(frames.closed), np.int64)
    _permit(np.ascontiguousarray(commands, np.int64), commandable, frames.closed, out)
    return out


@kernel
def _permit(commands: IntArray, commandable: IntArray, closed: BoolArray, out: IntArray) -> None:
    for frame in range(len(closed)):
        out[frame] = NO_CLASS
        for command in commandable:
            if frame < len(commands) and commands[frame] == command and not closed[frame]:
                out[frame] = command
