"""Older model files as today's parts. Nothing else knows what earlier formats looked like."""

from typing import Any

from bci_stream.config import Config
from bci_stream.decoding.checks import require
from bci_stream.decoding.generic import Population
from bci_stream.signals.cues import CLASSES, REST

_RENAMED_SINCE_2 = {
    "adaptive/prior/n_trials": "adaptive/prior/worth",
    "adaptive/cusum": "adaptive/doubt",
    "adaptive/n_suspect": "adaptive/n_doubted",
    "adaptive/supersedes": "adaptive/is_alone",
}
_KEYS_SINCE_3: dict[str, Any] = {
    "members": True,
    "rescale": True,
    "training": {"joint"},
    "evidence": {"rule", "weighing", "states"},
    "protocol": {"feedback"},
}
FIRST_POPULATION = Population(
    band_weights=[0.923, 1.035, 0.81, 0.435, 0.507, 0.525],
    centre=(0.045, 2.098),
    widths=(0.979, 0.924),
    fading=2.684,
    spread=1.488,
)
"""The generic decoder of format 2. A model whose config lacks `evidence.weighing` learns from it, as it did then."""


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """A header of any version as one of today's. A key that a config lacks defaults to what was done without it."""
    if header["version"] < 2:
        header = {"commands": None, "intent_features": None, "adaptive": False} | header
    if header["version"] < 3:
        require(isinstance(header["members"], list), "members")
        members = [
            {"kind": "bank", "name": f"{feature_set}/{classifier}", "folder": f"members/{index}/"}
            for index, (feature_set, classifier) in enumerate(header["members"])
        ]
        if header["adaptive"]:
            members.append({"kind": "adaptive", "name": "adaptive", "folder": "adaptive/"})
        kind = "discriminant" if header["intent_features"] else "threshold"
        rule = {"kind": kind, "name": "commands", "folder": "intent/"}
        header = header | {"members": members, "rule": rule, "commands": header["commands"] or header["classes"]}
    return header


def stored_path(path: str, version: int) -> str:
    """Where a file of this version keeps one of today's entries."""
    return _RENAMED_SINCE_2.get(path, path) if version < 3 else path


def in_oldest_version(header: dict[str, Any], config: Config) -> dict[str, Any]:
    """A model that needs nothing newer is written as version 2, so that the release before this one opens it too."""
    settings = config.model_dump(mode="json", exclude=_KEYS_SINCE_3)
    kinds = {part["kind"] for part in (*header["members"], header["rule"])}
    has_own_classes = not set(config.protocol.classes) <= {*CLASSES, "fists", REST}
    if kinds != {"bank", "threshold"} or has_own_classes or Config.model_validate(settings) != config:
        return header
    members = [member["name"].split("/", 1) for member in header["members"]]
    older = header | {"version": 2, "config": settings, "members": members, "intent_features": None, "adaptive": False}
    return {key: value for key, value in older.items() if key != "rule"}
