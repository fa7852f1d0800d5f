"""Second-order sections, (n_sections, 6), in closed form.

The filters are those of scipy.signal, whose import would take a third of a command's start-up.
"""

import math

import numpy as np

from bci_stream.arrays import FloatArray


def band_pass(band: tuple[float, float], order: int, sfreq: float) -> FloatArray:
    """Butterworth's, by the bilinear transform."""
    low, high = (math.tan(math.pi * edge / sfreq) for edge in band)
    width = high - low
    pairs: list[tuple[complex, ...]] = []
    for number in range(1 - order % 2, order, 2):
        half = -np.exp(1j * math.pi * number / (2 * order)) * width / 2
        poles = half + np.array([1, -1]) * np.sqrt(half**2 - low * high)
        pairs += [(pole, pole.conjugate()) for pole in poles] if number else [tuple(poles)]
    sections = []
    for first, second in pairs:  # Each is width * s / (s - first) / (s - second), with s = (z - 1) / (z + 1).
        denominator = np.convolve([1 - first, -1 - first], [1 - second, -1 - second]).real
        sections.append(np.append([width, 0, -width], denominator) / denominator[0])
    return np.array(sections)


def high_pass(cutoff: float, sfreq: float) -> FloatArray:
    """Of the first order."""
    warped = math.tan(math.pi * cutoff / sfreq)
    return np.divide([[1, -1, 0, 1 + warped, warped - 1, 0]], 1 + warped)


def notch(frequency: float, width: float, sfreq: float) -> FloatArray:
    gain, cosine = 1 / (1 + math.tan(math.pi * width / sfreq)), math.cos(2 * math.pi * frequency / sfreq)
    return np.array([[gain, -2 * gain * cosine, gain, 1, -2 * gain * cosine, 2 * gain - 1]])


def steady_states(sections: FloatArray) -> FloatArray:
    """(n_sections, 2): where a constant input of 1 leaves the transposed direct form II."""
    outputs = np.cumprod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1))
    inputs = np.append(1, outputs[:-1])
    return np.column_stack([outputs - sections[:, 0] * inputs, sections[:, 2] * inputs - sections[:, 5] * outputs])
