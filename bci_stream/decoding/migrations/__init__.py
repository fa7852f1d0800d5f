"""Older model files as today's parts. Nothing else knows what earlier formats looked like."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import PLAIN_LEADERS
from bci_stream.decoding.adaptive.member import AdaptiveMember
from bci_stream.decoding.adaptive.trials import no_prints, prints_of
from bci_stream.decoding.generic import GENERIC
from bci_stream.decoding.member import Member
from bci_stream.decoding.model import Model
from bci_stream.decoding.stored import floats, require
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, numbered_names
from bci_stream.signals.cues import is_resting
from bci_stream.signals.units import MILLIVOLT

log = logging.getLogger(__name__)

_RENAMED_SINCE_2 = {
    "adaptive/prior/n_trials": "adaptive/prior/worth",
    "adaptive/cusum": "adaptive/doubt",
    "adaptive/n_suspect": "adaptive/n_doubted",
    "adaptive/supersedes": "adaptive/is_alone",
}
# Until version 4, the class spectra began at h = -0.5 and not at -1.5.
_N_POINTS_BEFORE_4 = 61
_N_POINTS_ADDED = 20
_POPULATION_OF_VERSION_2 = {
    "band_weights": [0.923, 1.035, 0.81, 0.435, 0.507, 0.525],
    "centre": [0.045, 2.098],
    "widths": [0.979, 0.924],
    "fading": 2.684,
    "spread": 1.488,
    "bilateral": None,
    "covariance": [[0.0] * 3] * 3,
    "switch": None,
}
"""The generic decoder's coefficients in the second release."""


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Return a header of any version as one of today's."""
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
        if isinstance(header["rule"], dict) and header["rule"].get("kind") == "budget":
            header = header | {"rule": header["rule"] | {"kind": "unmeasured budget"}}
        header = header | {"config": _with_its_population(upgraded_config(header["config"]), header["members"])}
        # Until then millivolts were not told, and rest was known only in lower case.
        commands = [label for label in header["commands"] if not is_resting(str(label))]
        header = header | {"takes_millivolts": True, "commands": commands}
    return header


def _with_its_population(config: dict[str, Any], members: list[dict[str, Any]]) -> dict[str, Any]:
    """Write out the prior that a model starts from when it first learns in use.

    Until version 4, one that was not weighed by validation started from the second release's generic decoder.
    """
    if config["evidence"].get("weighing") == "validation" or any(part["kind"] == "adaptive" for part in members):
        return config
    return config | {"parameters": config.get("parameters", {}) | {GENERIC: _POPULATION_OF_VERSION_2}}


def upgraded_config(config: Any) -> dict[str, Any]:
    """Return a config from a file of version 3 or earlier, when leaders were plain and a budget ignored the threshold.

    Any other key that such a config lacks still defaults to what was done without it.
    """
    unsaid = {"wavelet": PLAIN_LEADERS, "evidence": {"confirm": False}}
    require(isinstance(config, dict) and all(isinstance(config.get(name), dict) for name in unsaid), "settings")
    return {**config, **{name: keys | config[name] for name, keys in unsaid.items()}}


def upgraded_spectra(means: Any, version: int) -> Any:
    """Return class spectra on today's axis. Plain leaders have no exponents in the part that was added to it."""
    if version >= 4:
        return means
    stored = floats(means, (None, 2, None, _N_POINTS_BEFORE_4), "spectra")
    added = (0, 0), (0, 0), (_N_POINTS_ADDED, 0)
    density = np.pad(stored[:, 0], added, "linear_ramp")
    legendre = np.pad(stored[:, 1], added, "reflect", reflect_type="odd")
    return np.stack([density, legendre], axis=1)


def prints_without_entry(members: Sequence[Member]) -> FloatArray:
    """Return the prints of a file that stores none.

    Until version 4, only the adaptive member kept enough of its trials to know them again.
    """
    adaptive = (member for member in members if isinstance(member, AdaptiveMember))
    return next((prints_of(member.trials, member.space) for member in adaptive), no_prints())


def stored_path(path: str, version: int) -> str:
    """Return where a file of this version keeps one of today's entries."""
    if version < 4:
        path = path.replace("/d_prime", "/separation")
    return _RENAMED_SINCE_2.get(path, path) if version < 3 else path


def as_trained_on(model: Model, recording: Recording) -> Recording:
    """Return the recording as it was read when the model was trained: with the same channels, in the same unit."""
    recording = with_channels_of(model, recording)
    if not (model.takes_millivolts and recording.unit_factor == MILLIVOLT):
        return recording
    log.warning(
        f"This model is from an earlier release, and gets the numbers of {recording.name} as they are stored. "
        "If it was trained on microvolts, give --unit mV."
    )
    return replace(recording.scaled(1 / MILLIVOLT), unit_factor=1.0)


def with_channels_of(model: Model, recording: Recording) -> Recording:
    """Return the recording with the channels that the model needs, also those that are no EEG.

    A model of version 1 numbers all the columns of a board's file, whereas today only its EEG is numbered.
    """
    if (others := recording.others) is None:
        return recording
    wanted = set(map(channel_key, model.inputs))
    lacking = wanted - set(map(channel_key, recording.ch_names))
    spare = set(map(channel_key, others.ch_names))
    columns = [name for name in numbered_names(len(others.ch_names)) if name in spare]
    saw_columns = model.ch_names == columns and set(recording.ch_names) < set(columns)
    if not (saw_columns or (lacking and wanted <= spare and wanted != lacking)):
        return recording.including(model.inputs)
    log.warning(f"{recording.name} has fewer EEG channels than the model, so ch1, ch2... are taken as its columns.")
    return replace(recording, samples=others.samples, ch_names=others.ch_names, others=None)
