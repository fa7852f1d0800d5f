"""A protocol as the window edits it, and as a subject's folder and a study keep it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from bci_stream.config import Config, load_config, preset_names
from bci_stream.errors import BciStreamError
from bci_stream.lab.tasks import OWN, TASKS, with_task
from bci_stream.signals.cues import REJECTED, UNKNOWN, Vocabulary


class Plan(BaseModel):
    """What is left empty is as in the config that `start` was given."""

    protocol: str = ""
    """The task's title."""
    trials_per_class: Annotated[int, Field(ge=0, le=1000)] = 0
    own_classes: list[str] = []
    pictures: dict[str, str] = {}
    """For a class that is cued by one, its file."""
    timing: dict[Literal["baseline", "cue_at", "imagery", "shortest_rest", "longest_rest"], float] = {}
    feedback: Literal["", "real", "none", "sham"] = ""
    preset: str = ""

    @property
    def plan(self) -> "Plan":
        return Plan(**{name: getattr(self, name) for name in Plan.model_fields})

    def applied_to(self, config: Config) -> Config:
        usual = config.protocol
        if self.preset in preset_names():
            config = load_config(self.preset, protocol=usual.model_dump())
        classes = tuple(self.own_classes) if self.protocol == OWN else TASKS.get(self.protocol, usual.classes)
        for label in classes:
            if (meaning := Vocabulary().label(label)) != label or meaning in (UNKNOWN, REJECTED):
                raise BciStreamError(f"As a marker, {label} means {meaning}. Give the class another name.")
        times = timing_of(config) | self.timing
        protocol: dict[str, Any] = {name: times[name] for name in ("baseline", "cue_at", "imagery")}
        protocol |= {
            "rest": (times["shortest_rest"], times["longest_rest"]),
            "beep_at": max(times["cue_at"] - (usual.cue_at - usual.beep_at), 0),
            "arrow": min(usual.arrow, times["imagery"]),
            "trials_per_class": self.trials_per_class or usual.trials_per_class,
            "feedback": self.feedback or usual.feedback,
        }
        return with_task(config.updated(protocol=protocol), classes)


def timing_of(config: Config) -> dict[Any, float]:
    protocol = config.protocol
    times = {name: getattr(protocol, name) for name in ("baseline", "cue_at", "imagery")}
    return times | dict(zip(("shortest_rest", "longest_rest"), protocol.rest, strict=True))
