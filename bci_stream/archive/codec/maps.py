"""The affine maps of the codec, and their attractor.

A frame of one channel is cut into range segments. Each is its mean, plus a scale times a domain segment of
twice its length, which is averaged in pairs, shuffled by an isometry, and has its own mean removed.
"""

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.kernels import allocating_kernel

FRAME = 1024
SIZE, POSITION, ISOMETRY, SCALE, MEAN = range(5)
"""The columns of an array of maps. SCALE and MEAN are quantised."""
FIELD_BITS = (10, 3, 3, 5)
MAP_BITS = sum(FIELD_BITS)
N_MEANS = 2 ** FIELD_BITS[-1]
SCALE_STEPS = np.array([0.45, 0.35, 0.25, 0.125])
"""A frame's scales are one of these times -3.5 to 3.5. With the last, every map is a contraction."""
_MOST_ITERATIONS = 64
_SETTLED = 1e-3


def isometries(size: int) -> IntArray:
    """(8, size): for each point of the range, the point of the contracted domain that it takes (equations 6 to 13)."""
    whole = np.arange(size)
    first, second = np.split(whole, 2)
    middle = np.r_[whole[: size // 4], whole[size // 4 : 3 * size // 4][::-1], whole[3 * size // 4 :]]
    halves = [
        (first, second),
        (first, second[::-1]),
        (first[::-1], second),
        (second[::-1], first),
        (second, first[::-1]),
    ]
    halves += [(second[::-1], first[::-1]), (first[::-1], second[::-1])]
    return np.array([*map(np.concatenate, halves), middle])


# By the number of halvings from 128, padded to one array that kernels can hold as a constant.
MAX_SIZE = 128
MIN_SIZE = 4
_SHUFFLES = np.array([np.pad(isometries(MAX_SIZE >> n), ((0, 0), (0, MAX_SIZE - (MAX_SIZE >> n)))) for n in range(6)])


@allocating_kernel
def shuffles(size: int) -> IntArray:
    halvings: int = round(np.log2(MAX_SIZE / size))
    return _SHUFFLES[halvings, :]


@allocating_kernel
def attractor(maps: IntArray, scale_step: float) -> tuple[FloatArray, bool]:
    """Iterate the maps from a zero signal. Returns the frame, in steps of the means, and whether it has settled."""
    signal = np.zeros(maps[:, SIZE].sum())
    domain = np.empty(MAX_SIZE)
    for _ in range(_MOST_ITERATIONS):
        change = 0.0
        start = 0
        for index in range(len(maps)):
            size, position, mean = maps[index, SIZE], maps[index, POSITION], 0.0
            for point in range(size):
                domain[point] = (signal[position + 2 * point] + signal[position + 2 * point + 1]) / 2
                mean += domain[point] / size
            shuffle = shuffles(size)[maps[index, ISOMETRY]]
            scale = (maps[index, SCALE] - 3.5) * scale_step
            for point in range(size):
                value = maps[index, MEAN] + scale * (domain[shuffle[point]] - mean)
                change = max(change, abs(value - signal[start + point]))
                signal[start + point] = value
            start += size
        if change < _SETTLED:
            return signal, True
    return signal, False
