"""Linear algebra for kernels."""

import math

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.kernels import inline, reordering_kernel
from bci_stream.kernels.lanes import LANES, double, load, store


@inline
def diagonalise(matrix: FloatArray, vectors: FloatArray) -> None:
    """Jacobi rotations, in place. For matrices this small, calling LAPACK costs more than the work."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            vectors[a, b] = a == b
    for _ in range(30):
        done = True
        for p in range(size):
            for q in range(p + 1, size):
                if not abs(matrix[p, q]) > 1e-10 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                done = False
                theta = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = math.copysign(1.0, theta) / (abs(theta) + math.sqrt(theta * theta + 1))
                cos = 1 / math.sqrt(tangent * tangent + 1)
                sin = tangent * cos
                for k in range(size):
                    x, y = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = cos * x - sin * y, sin * x + cos * y
                    x, y = vectors[k, p], vectors[k, q]
                    vectors[k, p], vectors[k, q] = cos * x - sin * y, sin * x + cos * y
                for k in range(size):
                    x, y = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cos * x - sin * y, sin * x + cos * y
        if done:
            break


@inline
def multiply(first: FloatArray, second: FloatArray, out: FloatArray) -> None:
    """Of square matrices whose rows are padded with zeros to whole LANES. Two rows hide each other's latency."""
    size = len(first)
    for column in range(0, size, LANES):
        for row in range(0, size, 2):
            other = min(row + 1, size - 1)
            total = other_total = double(0.0)
            for k in range(size):
                values = load(second, (k, column))
                total += first[np.uint64(row), np.uint64(k)] * values
                other_total += first[np.uint64(other), np.uint64(k)] * values
            store(out, (row, column), total)
            store(out, (other, column), other_total)


@inline
def inverse_root(spare: FloatArray, least: float, out: FloatArray) -> None:
    """Of the positive definite `spare[0]`, whose eigenvalues are `least` or more. `spare` is five padded matrices.

    The coupled Newton-Schulz iteration: `root` and `inverse` approach the matrix to the powers 1/2 and -1/2. Each step
    is scaled to raise `lowest`, the root of their product's least eigenvalue, as far as it can.
    """
    size, norm = len(out), 0.0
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
        multiply(spare[root], spare[step], spare[next_root])
        multiply(spare[step], spare[inverse], spare[next_inverse])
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
