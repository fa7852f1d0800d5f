"""Scores of the perceptron."""

from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.bank.scorers.common import Scaling, centre, rescaled, scaling_of
from bci_stream.decoding.stored import floats, number
from bci_stream.kernels import Bound, allocating_kernel
from bci_stream.kernels.matrices import dot
from classifiers.perceptron import Perceptron


class Network(NamedTuple):
    """Holds a perceptron with one hidden layer. Its weights have a row per unit."""

    scaling: Scaling
    hidden_weights: FloatArray
    hidden_biases: FloatArray
    output_weights: FloatArray
    output_biases: FloatArray
    sharpness: float


def scorer(estimator: Perceptron, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    layers = estimator.layers_
    hidden_weights = floats(layers[0], (scaling.width, None), "layers").T.copy()
    size = len(hidden_weights)
    network = Network(
        scaling,
        hidden_weights,
        floats(layers[1], (1, size), "layers")[0],
        floats(layers[2], (size, n_classes), "layers").T.copy(),
        floats(layers[3], (1, n_classes), "layers")[0],
        number(estimator.sharpness_, "layers"),
    )
    return Bound(_score, network)


@allocating_kernel
def _score(network: Network, features: FloatArray, out: FloatArray) -> None:
    rows = rescaled(network.scaling, features)
    hidden = np.empty(len(network.hidden_biases))
    for frame in range(len(rows)):
        for unit in range(len(hidden)):
            total = network.hidden_biases[unit] + dot(network.hidden_weights[unit], rows[frame])
            hidden[unit] = total / (1 + abs(total))
        for label in range(len(network.output_biases)):
            total = network.output_biases[label] + dot(network.output_weights[label], hidden)
            out[frame, label] = network.sharpness * total / (1 + abs(total))
        centre(out[frame])
