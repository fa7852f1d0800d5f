"""Finding the best map for every range segment of one size: exhaustively, or by the paper's genetic algorithm.

Both return, per segment, the squared error about its mean, and its (position, isometry, scale).
"""

import numpy as np

from bci_stream.archive.codec.maps import FIELD_BITS, shuffles
from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.kernels import allocating_inline, allocating_kernel, inline
from bci_stream.kernels.lanes import LANES, floor, if_less, lane, load, maximum, minimum, single

_POPULATION, _GENERATIONS, _CROSSOVER = 4, 390, 0.85
_GENE_BITS = FIELD_BITS[0] + FIELD_BITS[1]


@allocating_inline
def _domains(signal: FloatArray, size: int) -> tuple[Float32Array, Float32Array]:
    """Every contracted domain less its mean, (size, n_positions), and its energy. The last fills spare lanes."""
    n_positions = len(signal) - 2 * size + 1
    width = -(-n_positions // LANES) * LANES
    domains = np.empty((size, width), np.float32)
    energies = np.zeros(width, np.float32)
    for column in range(width):
        position = min(column, n_positions - 1)
        mean = signal[position : position + 2 * size].mean()
        for point in range(size):
            value = (signal[position + 2 * point] + signal[position + 2 * point + 1]) / 2 - mean
            domains[point, column] = value
            energies[column] += value * value
    return domains, energies


@allocating_inline
def _unshuffled(segment: FloatArray) -> Float32Array:
    """The segment less its mean, under the inverse of each isometry: cheaper than shuffling every domain."""
    result, mean, orders = np.empty((8, len(segment)), np.float32), segment.mean(), shuffles(len(segment))
    for isometry in range(8):
        for point in range(len(segment)):
            result[isometry, orders[isometry, point]] = segment[point] - mean
    return result


@inline
def _fit(
    target: Float32Array, domains: Float32Array, energies: Float32Array, position: int, step: float
) -> tuple[float, int]:
    """The squared error with the quantised least-squares scale, and that scale's code."""
    product = own = 0.0
    for point in range(len(target)):
        product += target[point] * domains[point, position]
        own += target[point] ** 2
    code = int(min(max(product / max(energies[position], 1e-12) / step + 4, 0), 7))
    scale = (code - 3.5) * step
    return max(own + scale * (scale * energies[position] - 2 * product), 0.0), code


@allocating_kernel
def exhaustive_search(signal: FloatArray, pool: FloatArray, size: int, step: float) -> tuple[FloatArray, IntArray]:
    """Ranges come from `signal` and domains from `pool`."""
    domains, energies = _domains(pool, size)
    inverse = 1 / (np.maximum(energies, np.float32(1e-12)) * np.float32(step))
    errors = np.empty(len(signal) // size)
    found = np.empty((len(signal) // size, 3), np.int64)
    for segment in range(len(errors)):
        targets = _unshuffled(signal[segment * size : (segment + 1) * size])
        least = single(np.inf)
        where = single(0.0)
        for column in range(0, len(energies), LANES):
            for pair in range(0, 8, 4):
                a = b = c = d = single(0.0)
                for point in range(size):
                    x = load(domains, (point, column))
                    a = a + targets[pair, point] * x
                    b = b + targets[pair + 1, point] * x
                    c = c + targets[pair + 2, point] * x
                    d = d + targets[pair + 3, point] * x
                for offset, product in enumerate((a, b, c, d)):
                    scale = (minimum(maximum(floor(product * load(inverse, (column,))), -4.0), 3.0) + 0.5) * step
                    error = scale * (scale * load(energies, (column,)) - 2.0 * product)
                    where = if_less(error, least, column * 8 + pair + offset, where)
                    least = minimum(error, least)
        best = 0
        for other in range(LANES):
            best = other if lane(least, other) < lane(least, best) else best
        column, isometry = divmod(int(lane(where, best)), 8)
        position = min(column + best, len(pool) - 2 * size)
        errors[segment], code = _fit(targets[isometry], domains, energies, position, step)
        found[segment] = position, isometry, code
    return errors, found


@allocating_kernel
def genetic_search(signal: FloatArray, pool: FloatArray, size: int, step: float) -> tuple[FloatArray, IntArray]:
    """Elitist, with proportional selection and one-point crossover. A gene is a position and an isometry.

    The mutation rate falls from 1/2 to one bit per gene, and rises again.
    """
    np.random.seed(0)
    domains, energies = _domains(pool, size)
    n_positions = len(pool) - 2 * size + 1
    errors = np.full(len(signal) // size, np.inf)
    found = np.empty((len(signal) // size, 3), np.int64)
    genes, parents, misfits = np.empty(_POPULATION, np.int64), np.empty(_POPULATION, np.int64), np.empty(_POPULATION)
    for segment in range(len(errors)):
        targets = _unshuffled(signal[segment * size : (segment + 1) * size])
        genes[:] = np.random.randint(0, 1 << _GENE_BITS, _POPULATION)
        elite = 0
        for generation in range(_GENERATIONS):
            for member in range(_POPULATION):
                position = (genes[member] >> 3) % n_positions
                isometry = genes[member] & 7
                misfits[member], code = _fit(targets[isometry], domains, energies, position, step)
                if misfits[member] < errors[segment]:
                    errors[segment] = misfits[member]
                    elite = genes[member]
                    found[segment] = position, isometry, code
            worst = misfits.argmax()
            genes[worst] = elite
            misfits[worst] = errors[segment]
            wheel = np.cumsum(1 / (misfits + 1e-12))
            for member in range(_POPULATION):
                parents[member] = genes[np.searchsorted(wheel, np.random.random() * wheel[-1])]
            rate = 1 / _GENE_BITS + (0.5 - 1 / _GENE_BITS) * abs(2 * generation / _GENERATIONS - 1)
            for member in range(0, _POPULATION, 2):
                tail = (1 << np.random.randint(1, _GENE_BITS)) - 1 if np.random.random() < _CROSSOVER else 0
                swapped = (parents[member] ^ parents[member + 1]) & tail
                for child in (member, member + 1):
                    genes[child] = parents[child] ^ swapped
                    for bit in range(_GENE_BITS):
                        genes[child] ^= (np.random.random() < rate) << bit
    return errors, found
