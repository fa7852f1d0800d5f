"""A trained model: everything that a Decoder needs, and no running state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config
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


def bank_scores(members: Sequence[Member], values: Float32Array) -> FloatArray:
    """(n_members, n_frames, n_classes). Members that follow each other on one feature set share its projection."""
    scores = np.empty((len(members), len(values), len(members[0].calibration.mean_score)))
    feature_set = ""
    for member, out in zip(members, scores, strict=True):
        if member.feature_set != feature_set:
            feature_set, features = member.feature_set, member.projection.apply(values)
        member.scorer(features, out)
    return scores
