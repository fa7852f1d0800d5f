"""What a command rule is, and a rule at run time."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol, Self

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
"""A command ends when its score has fallen to this share."""


class Forecast(NamedTuple):
    """Says what a budget is expected to buy: shares of the attempts, and seconds."""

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
    """Holds the running state of a rule."""

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        """Return each frame's class, or NO_CLASS.

        `fused` is (n_frames, n_classes): the probabilities that ignore cues.
        """

    def configure(self, rule: "CommandRule", ensemble: Ensemble, budget: float | None) -> None:
        """Take on new settings.

        This is called before the first frame, and whenever learning or the user has changed one.
        """

    def levels(self) -> FloatArray | None:
        """Return how near each class is to being commanded, for the dashboard. A command begins at 1."""
        return None

    def threshold(self) -> float | None:
        """Return the probability that a command needs, for the dashboard, or None if that is not what counts."""
        return None


class CommandRule(Protocol):
    """Turns probabilities into commands. A kind of rule derives from this, and only `start` has no default.

    Like a member, a rule never changes.
    """

    is_measured: ClassVar[bool] = False
    """Whether training is to call `measured`, for which the members must decode all of the training's frames."""

    @classmethod
    def feature_sets(cls, config: Config) -> Sequence[str]:
        """Return the feature sets that the rule reads beside the probabilities."""
        return ()

    @classmethod
    def fit(cls, training: TrainingSet) -> "CommandRule":
        return cls()

    def measured(self, training: TrainingSet, fused: FloatArray) -> Self:
        """Finish the fit. `fused` holds the probabilities that ignore cues, at the training's `rows`."""
        return self

    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector: ...

    def entries(self) -> Entries:
        return {}

    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> Self:
        return cls()

    def learned(self, trial: FinishedTrial) -> Self:
        return self

    def has_budget(self, ensemble: Ensemble) -> bool:
        """Return whether it keeps to a budget of false commands."""
        return False

    def forecast(self, ensemble: Ensemble, budget: float) -> Forecast | None:
        """Return what the budget is expected to buy, or None if the rule cannot tell."""
        return None

    def warnings(self, training: TrainingSet, ensemble: Ensemble) -> list[str]:
        """Return what the user should hear about it after training."""
        return []


def permitted(commands: IntArray, commandable: IntArray, frames: FeatureFrames) -> IntArray:
    """Remove the commands of classes that are none, and those behind a closed gate, whatever the rule."""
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
