"""Older model files as today's parts. Nothing else knows what earlier formats looked like."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import PLAIN_LEADERS
from bci_stream.decoding.adaptive.member import AdaptiveMember
from bci_stream.decoding.checks import floats, require
from bci_stream.decoding.generic import Population
from bci_stream.decoding.member import Member
from bci_stream.decoding.seen import no_prints, prints_of

_RENAMED_SINCE_2 = {
    "adaptive/prior/n_trials": "adaptive/prior/worth",
    "adaptive/cusum": "adaptive/doubt",
    "adaptive/n_suspect": "adaptive/n_doubted",
    "adaptive/supersedes": "adaptive/is_alone",
}
# Until version 4, the class spectra began at h = -0.5 and not at -1.5.
_N_POINTS_BEFORE_4, _N_POINTS_ADDED = 61, 20
FIRST_POPULATION = Population(
    band_weights=[0.923, 1.035, 0.81, 0.435, 0.507, 0.525],
    centre=(0.045, 2.098),
    widths=(0.979, 0.924),
    fading=2.684,
    spread=1.488,
)
"""The generic decoder of format 2. A model whose config lacks `evidence.weighing` learns from it, as it did then."""


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """A header of any version as one of today's."""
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
    if header["version"] < 4:
        header = header | {"config": upgraded_config(header["config"])}
    return header


def upgraded_config(config: Any) -> dict[str, Any]:
    """A config from a file of version 3 or earlier, when leaders were plain and a budget ignored the threshold.

    Any other key that such a config lacks still defaults to what was done without it.
    """
    unsaid = {"wavelet": PLAIN_LEADERS, "evidence": {"confirm": False}}
    require(isinstance(config, dict) and all(isinstance(config.get(name), dict) for name in unsaid), "settings")
    return {**config, **{name: keys | config[name] for name, keys in unsaid.items()}}


def upgraded_spectra(means: Any, version: int) -> Any:
    """Class spectra on today's axis. Plain leaders have no exponents in the part that was added to it."""
    if version >= 4:
        return means
    stored = floats(means, (None, 2, None, _N_POINTS_BEFORE_4), "spectra")
    added = (0, 0), (0, 0), (_N_POINTS_ADDED, 0)
    density = np.pad(stored[:, 0], added, "linear_ramp")
    legendre = np.pad(stored[:, 1], added, "reflect", reflect_type="odd")
    return np.stack([density, legendre], axis=1)


def prints_without_entry(members: Sequence[Member]) -> FloatArray:
    """Until version 4, only the adaptive member kept enough of its trials to know them again."""
    adaptive = (member for member in members if isinstance(member, AdaptiveMember))
    return next((prints_of(member.trials, member.space) for member in adaptive), no_prints())


def stored_path(path: str, version: int) -> str:
    """Where a file of this version keeps one of today's entries."""
    return _RENAMED_SINCE_2.get(path, path) if version < 3 else path
