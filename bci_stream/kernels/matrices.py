"""Linear algebra for kernels."""

import math

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.kernels import inline, reordering_kernel
from bci_stream.kernels.lanes import LANES, Lanes, absolute, all_less, double, if_less, load, sqrt, store


@inline
def diagonalise(matrix: FloatArray, vectors: FloatArray) -> None:
    """Jacobi rotations, in place, of (size, size, LANES): a matrix in each lane. LAPACK's call costs more than this."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            store(vectors, (a, b), 1.0 if a == b else 0.0)
    for _ in range(30):
        done = True
        for p in range(size):
            for q in range(p + 1, size):
                first, second, entry = load(matrix, (p, p)), load(matrix, (q, q)), load(matrix, (p, q))
                is_large = if_less(1e-10 * (absolute(first) + absolute(second)), absolute(entry), 1.0, 0.0)
                if all_less(is_large, 0.5):
                    continue
                done = False
                half = 0.5 * (second - first)
                tangent = if_less(half, 0.0, -1.0, 1.0) * entry / (absolute(half) + sqrt(half * half + entry * entry))
                tangent = if_less(is_large, 0.5, 0.0, tangent)
                cos = 1.0 / sqrt(tangent * tangent + 1.0)
                sin = tangent * cos
                for k in range(size):
                    _rotate(matrix, (k, p), (k, q), cos, sin)
                    _rotate(vectors, (k, p), (k, q), cos, sin)
                for k in range(size):
                    _rotate(matrix, (p, k), (q, k), cos, sin)
        if done:
            break


@inline
def _rotate(matrix: FloatArray, first: tuple[int, int], second: tuple[int, int], cos: Lanes, sin: Lanes) -> None:
    x = load(matrix, first)
    y = load(matrix, second)
    store(matrix, first, cos * x - sin * y)
    store(matrix, second, sin * x + cos * y)


@inline
def multiply(first: FloatArray, second: FloatArray, out: FloatArray) -> None:
    """Of square matrices whose rows are padded with zeros to whole LANES. Three rows hide each other's latency."""
    size = len(first)
    for column in range(0, size, LANES):
        for top in range(0, size, 3):
            middle = min(top + 1, size - 1)
            bottom = min(top + 2, size - 1)
            upper = centre = lower = double(0.0)
            for k in range(size):
                values = load(second, (k, column))
                upper += first[np.uint64(top), np.uint64(k)] * values
                centre += first[np.uint64(middle), np.uint64(k)] * values
                lower += first[np.uint64(bottom), np.uint64(k)] * values
            store(out, (top, column), upper)
            store(out, (middle, column), centre)
            store(out, (bottom, column), lower)


@inline
def inverse_root(spare: FloatArray, least: float, out: FloatArray) -> None:
    """Of the positive definite `spare[0]`, whose eigenvalues are `least` or more. `spare` is five padded matrices.

    The coupled Newton-Schulz iteration: `root` and `inverse` approach the matrix to the powers 1/2 and -1/2. Each step
    is scaled to raise `lowest`, the root of their product's least eigenvalue, as far as it can.
    """
    size = len(out)
    norm = 0.0
    root, inverse, step, next_root, next_inverse = 0, 1, 2, 3, 4
    for a in range(size):
        for b in range(size):
            norm += spare[root, a, b] ** 2
    norm = math.sqrt(norm)
    for a in range(size):
        for b in range(size):
            spare[root, a, b] /= norm
            spare[inverse, a, b] = a == b
    lowest = math.sqrt(least / norm)
    while lowest < 1 - 1e-9:
        scale = math.sqrt(3 / (1 + lowest + lowest * lowest))
        multiply(spare[inverse], spare[root], spare[step])
        for a in range(size):
            for column in range(0, size, LANES):
                store(spare, (step, a, column), load(spare, (step, a, column)) * (-0.5 * scale * scale * scale))
            spare[step, a, a] += 1.5 * scale
        for first, second, product in ((root, step, next_root), (step, inverse, next_inverse)):
            multiply(spare[first], spare[second], spare[product])
        root, inverse, next_root, next_inverse = next_root, next_inverse, root, inverse
        lowest *= scale * (1.5 - 0.5 * (scale * lowest) ** 2)
    for a in range(size):
        for column in range(0, size, LANES):
            store(out, (a, column), load(spare, (inverse, a, column)) * (1 / math.sqrt(norm)))


@inline
def highest(values: FloatArray) -> float:
    """numba takes half a second to compile its own `max`."""
    found = values[0]
    for value in values:
        found = max(found, value)
    return float(found)


@reordering_kernel
def dot(weights: FloatArray, values: FloatArray) -> float:
    """Unlike BLAS, this rounds the same however many frames are decoded together."""
    total = 0.0
    for index in range(len(weights)):
        total += weights[index] * values[index]
    return total
