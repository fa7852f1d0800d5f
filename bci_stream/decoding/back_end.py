"""From frames to probabilities and commands: the members, the ensemble and the command rule, as the user set them."""

import logging
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import MAX_BUDGET
from bci_stream.decoding.commands.rule import Forecast, permitted
from bci_stream.decoding.commands.threshold import start_commander
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.evidence import CUED, UNCUED
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.member import Members
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from classifiers import FUSION_RULES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choices:
    """What the user may change during a run. None leaves it to the model."""

    fusion: str | None = None
    members: tuple[str, ...] | None = None
    false_per_minute: float | None = None


class BackEnd:
    def __init__(self, model: Model, hop: int, choices: Choices) -> None:
        self._members = Members(model.members, model.config, model.sfreq, hop)
        self.commander = start_commander(model.rule, model.config, model.sfreq, hop)
        self._commandable = np.flatnonzero(np.isin(model.classes, model.commands))
        self._configure(model, choices)

    def _configure(self, model: Model, choices: Choices) -> None:
        self.model, self.choices, config = model, choices, model.config
        members = {member.name: member.calibration for member in model.members}
        self.ensemble = Ensemble(members, choices.fusion or config.fusion, config.evidence, choices.members)
        budget = choices.false_per_minute or config.evidence.false_per_minute
        self.budget = budget if model.rule.has_budget(self.ensemble) else None
        self.commander.configure(model.rule, self.ensemble, self.budget)

    def set_fusion(self, rule: str, members: tuple[str, ...] | None) -> None:
        names = list(self.ensemble.members)
        if rule not in FUSION_RULES or members == () or not set(members or ()) <= set(names):
            raise BciStreamError(
                f"Choose a rule among {', '.join(FUSION_RULES)}, and members among {', '.join(names)}."
            )
        self._configure(self.model, Choices(rule, members, self.choices.false_per_minute))

    def set_budget(self, false_per_minute: float) -> None:
        if self.budget is None:
            raise BciStreamError("This model has not learned rest, so it has no budget. Train it again, with pauses.")
        if not 0 < false_per_minute <= MAX_BUDGET:
            raise BciStreamError(f"The budget must be above 0 and at most {MAX_BUDGET:g}, not {false_per_minute:g}.")
        self._configure(self.model, Choices(self.choices.fusion, self.choices.members, false_per_minute))

    def adopt(self, model: Model) -> None:
        """The same model after it has learned."""
        was_superseded = self.ensemble.is_superseded
        self._members.adopt(model.members)
        self._configure(model, self.choices)
        if self.ensemble.is_superseded and not was_superseded:
            log.warning(
                "The decoder has been wrong too often for chance, so it sets aside what it knew and learns anew. "
                "Check whether the cap has moved, or electrodes were swapped."
                + ("" if self.budget else " Commands follow a fixed threshold.")
            )

    def forecast(self) -> Forecast | None:
        """A rule's forecast knows nothing of a threshold that must confirm its commands."""
        if not self.budget or self.model.config.evidence.confirm:
            return None
        return self.model.rule.forecast(self.ensemble, self.budget)

    def push(self, frames: FeatureFrames) -> tuple[FloatArray, FloatArray, IntArray]:
        """Fused probabilities (n_frames, n_classes), the members' (n_frames, n_members, n_classes), and commands."""
        members = self._members.push(frames)
        fused = self.ensemble.fuse(members)
        commands = permitted(self.commander.push(frames, fused[:, UNCUED]), self._commandable, frames)
        return fused[:, CUED], members[:, :, CUED].swapaxes(0, 1), commands
