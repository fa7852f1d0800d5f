"""What a subject is asked to imagine, and with which timing, as the window edits it and as folders keep it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from bci_stream.config import Config, load_config, preset_names
from bci_stream.decoding.generic import KNOWN
from bci_stream.errors import BciStreamError
from bci_stream.signals.cues import REJECTED, REST, UNKNOWN, Vocabulary

SCREENING = "Screening: find the best task (6 min)"
OWN = "Other classes"
TASKS: dict[str, tuple[str, ...]] = {
    "Left and right hand": ("left", "right"),
    "Both fists and feet": ("feet", "fists"),
    "Left hand and feet": ("left", "feet"),
    "Right hand and feet": ("right", "feet"),
    "Left hand and both fists": ("left", "fists"),
    "Right hand and both fists": ("right", "fists"),
    "Left hand, right hand and feet": ("left", "right", "feet"),
    "Left hand, right hand, feet and tongue": ("left", "right", "feet", "tongue"),
    "A switch: left hand or rest": ("left", REST),
    "A switch: right hand or rest": ("right", REST),
    "A switch: both fists or rest": ("fists", REST),
    "A switch: feet or rest": ("feet", REST),
}
_TRIALS_PER_CLASS = 9
_LONGEST = {"baseline": 10.0, "beep_at": 1.0, "cue_at": 2.0, "arrow": 1.25, "imagery": 4.0}
_LONGEST_REST = (1.5, 2.5)


def title_of(classes: Sequence[str]) -> str | None:
    return next((title for title, own in TASKS.items() if set(own) == set(classes)), None)


def with_task(config: Config, classes: Sequence[str]) -> Config:
    switch = classes[0] if tuple(classes[1:]) == (REST,) else config.evidence.switch
    return config.updated(protocol={"classes": classes}, evidence={"switch": switch if switch in classes else None})


def for_screening(config: Config) -> Config:
    """Every known class, with trials that are short enough for about six minutes."""
    times = {name: min(getattr(config.protocol, name), longest) for name, longest in _LONGEST.items()}
    rest = tuple(map(min, config.protocol.rest, _LONGEST_REST))
    protocol = times | {"classes": KNOWN, "trials_per_class": _TRIALS_PER_CLASS, "rest": rest}
    return config.updated(protocol=protocol, evidence={"switch": None})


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
