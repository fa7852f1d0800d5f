"""Scores of the support vector machines, as scikit-learn's `decision_function` gives them."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.bank.scorers.common import (
    Scaling,
    centre,
    in_blocks,
    lane_sum,
    rescaled,
    scaling_of,
    squared_distances,
)
from bci_stream.decoding.stored import floats, indices, number, require
from bci_stream.kernels import Bound, allocating_kernel, inline
from bci_stream.kernels.lanes import LANES, Lanes, decay, double, load, store
from bci_stream.limits import MAX_MODEL_BYTES
from classifiers.svm import GaussianSVM, SupportVectorMachine

_KINDS = ("rbf", "linear", "poly", "sigmoid")
_GAUSSIAN, _LINEAR, _POLYNOMIAL, _SIGMOID = range(4)
# So many frames meet a block of support vectors while it is in the first-level cache.
_TILE = 16


class Machine(NamedTuple):
    """Holds a support vector machine. There is a decision for each pair of classes, positive in favour of the first."""

    scaling: Scaling
    vectors: FloatArray
    """(n_blocks, width, LANES)."""
    weights: FloatArray
    """(n_blocks, n_pairs, LANES)."""
    intercepts: FloatArray
    kind: int
    gamma: float
    shift: float
    degree: int
    sharpness: float


def scorer(estimator: SupportVectorMachine | GaussianSVM, n_features: int, n_classes: int) -> Bound:
    scaling = scaling_of(estimator, n_features)
    svc = estimator.machine_
    if isinstance(estimator, GaussianSVM):
        rows = floats(estimator.rows_, (None, scaling.width), "support vectors")
        vectors = rows[indices(svc.support_, (None,), len(rows), "support vectors")]
        kind = _GAUSSIAN
        gamma = estimator.gamma_
    else:
        vectors = floats(svc.support_vectors_, (None, scaling.width), "support vectors")
        require(svc.kernel in _KINDS, "kernel's settings")
        kind = _KINDS.index(svc.kernel)
        gamma = svc.gamma
    weights, intercepts = _pairwise(svc, len(vectors), n_classes)
    machine = Machine(
        scaling,
        in_blocks(vectors),
        in_blocks(weights),
        intercepts,
        kind,
        number(gamma, "kernel's settings"),
        number(svc.coef0, "kernel's settings"),
        int(indices(svc.degree, (), 16, "kernel's settings")),
        number(estimator.sharpness_, "kernel's settings"),
    )
    return Bound(_score, machine)


def _pairwise(svc: Any, n_vectors: int, n_classes: int) -> tuple[FloatArray, FloatArray]:
    """Return the weights (n_vectors, n_pairs) and intercepts, from libsvm's packed layout."""
    n_pairs = n_classes * (n_classes - 1) // 2
    duals = floats(svc.dual_coef_, (n_classes - 1, n_vectors), "support vectors")
    intercepts = floats(svc.intercept_, (n_pairs,), "support vectors")
    counts = indices(svc.n_support_, (n_classes,), n_vectors + 1, "support vectors")
    require(counts.sum() == n_vectors and 8 * n_vectors * n_pairs <= MAX_MODEL_BYTES, "support vectors")
    if n_classes == 2:  # Here scikit-learn has turned the signs.
        return -duals.T, -intercepts
    owners = np.repeat(np.arange(n_classes), counts)
    weights = np.zeros((n_vectors, n_pairs))
    for pair, (first, second) in enumerate(combinations(range(n_classes), 2)):
        weights[owners == first, pair] = duals[second - 1, owners == first]
        weights[owners == second, pair] = duals[first, owners == second]
    return weights, intercepts


@allocating_kernel
def _score(machine: Machine, features: FloatArray, out: FloatArray) -> None:
    rows = rescaled(machine.scaling, features)
    n_pairs = len(machine.intercepts)
    spare = np.empty(LANES)
    decisions = np.empty(n_pairs)
    for first in range(0, len(rows), _TILE):
        n_frames = min(_TILE, len(rows) - first)
        sums = np.zeros((n_frames, n_pairs, LANES))
        for block in range(len(machine.vectors)):
            for frame in range(n_frames):
                values = _similarities(machine, block, rows[first + frame], spare)
                for pair in range(n_pairs):
                    total = load(sums, (frame, pair)) + values * load(machine.weights, (block, pair))
                    store(sums, (frame, pair), total)
        for frame in range(n_frames):
            for pair in range(n_pairs):
                decisions[pair] = machine.intercepts[pair] + lane_sum(load(sums, (frame, pair)))
            _per_class(decisions, machine.sharpness, out[first + frame])


@inline
def _similarities(machine: Machine, block: int, row: FloatArray, spare: FloatArray) -> Lanes:
    """Return the machine's kernel between `row` and each of a block's vectors."""
    if machine.kind == _GAUSSIAN:
        return decay(machine.gamma * squared_distances(machine.vectors, block, row))
    products = double(0.0)
    for index in range(len(row)):
        products += load(machine.vectors, (block, index)) * row[index]
    if machine.kind == _LINEAR:
        return products
    products = machine.gamma * products + machine.shift
    if machine.kind == _POLYNOMIAL:
        power = double(1.0)
        for _ in range(machine.degree):
            power = power * products
        return power
    store(spare, (0,), products)
    for position in range(LANES):
        spare[position] = math.tanh(spare[position])
    return load(spare, (0,))


@inline
def _per_class(decisions: FloatArray, sharpness: float, scores: FloatArray) -> None:
    """Turn the pairs' decisions into class scores.

    Of several classes, each gets its wins, and under a third of a vote for its margins.
    """
    n_classes = len(scores)
    for label in range(n_classes):
        wins = 0
        margin = 0.0
        for other in range(n_classes):
            if other != label:
                low = min(label, other)
                high = max(label, other)
                decision = decisions[low * (2 * n_classes - low - 3) // 2 + high - 1]
                wins += (decision >= 0) == (label == low)
                margin += decision if label == low else -decision
        scores[label] = sharpness * (margin / 2 if n_classes == 2 else wins + margin / (3 * (abs(margin) + 1)))
    centre(scores)
