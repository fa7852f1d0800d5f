"""A trained model: everything that a Decoder needs, and no running state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.intent import Intent
from bci_stream.decoding.member import Member
from bci_stream.decoding.spectra import ClassSpectra


@dataclass(frozen=True)
class Model:
    config: Config
    sfreq: float
    ch_names: list[str]
    """The channels of the training recording."""
    inputs: list[str]
    """Those of them that the features rest on."""
    classes: list[str]
    members: list[Member]
    spatial_filters: FloatArray | None
    spectra: ClassSpectra | None
    gate_bounds: FloatArray | None = None
    intent: Intent | None = None
    """Without one, commands follow the config's threshold."""
    commands: list[str] | None = None
    """The classes that can be commands; None for all."""
    adaptive: Adaptive | None = None
    """With one, `members` may be empty."""


def projected(members: Sequence[Member], values: Float32Array) -> dict[str, FloatArray]:
    """Each feature set's features. Its members share one projection."""
    projections = {member.feature_set: member.projection for member in members}
    return {name: projection.apply(values) for name, projection in projections.items()}


def bank_scores(members: Sequence[Member], features: dict[str, FloatArray]) -> FloatArray:
    """(n_members, n_frames, n_classes), from the `projected` features."""
    scores = np.empty((len(members), len(features[members[0].feature_set]), len(members[0].calibration.mean_score)))
    for member, out in zip(members, scores, strict=True):
        member.scorer(features[member.feature_set], out)
    return scores
