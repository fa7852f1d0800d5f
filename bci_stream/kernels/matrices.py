"""Linear algebra for kernels."""

import math

from bci_stream.arrays import FloatArray
from bci_stream.kernels import inline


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
