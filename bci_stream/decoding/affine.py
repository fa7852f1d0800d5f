"""Linear scores, as the linear classifiers, the adaptive member and the rest detector give them."""

import math
from typing import NamedTuple

from bci_stream.arrays import FloatArray
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.matrices import dot


class Affine(NamedTuple):
    """Holds a linear classifier's weights for raw features, already centred over the classes."""

    weights: FloatArray
    """(n_classes, n_features)."""
    offsets: FloatArray


def affine_scorer(affine: Affine) -> Bound:
    return Bound(_score, affine)


@kernel
def _score(affine: Affine, features: FloatArray, out: FloatArray) -> None:
    for frame in range(len(features)):
        for label in range(len(affine.offsets)):
            value = affine.offsets[label] + dot(affine.weights[label], features[frame])
            out[frame, label] = value if math.isfinite(value) else 0.0
