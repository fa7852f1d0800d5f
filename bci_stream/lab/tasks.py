"""What a subject can be asked to imagine, by the titles under which a subject's folder keeps the choice."""

from collections.abc import Sequence

from bci_stream.config import Config
from bci_stream.decoding.generic import KNOWN
from bci_stream.signals.cues import REST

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
