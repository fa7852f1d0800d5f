"""Signals to compare a recording with: its phase-randomised copies, and processes whose exponent is known."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.paradigms import Span
from bci_stream.recordings.recording import Recording
from bci_stream.signals.filling import without_gaps

_LONGEST_PIECE = 64.0  # In seconds. Over longer times, no brain keeps one spectrum.


def pieces(recording: Recording, span: Span) -> list[Span]:
    """Cut a span at the recording's breaks, and into equal parts of at most about a minute."""
    breaks = recording.breaks[bisect_right(recording.breaks, span[0]) : bisect_left(recording.breaks, span[1])]
    found: list[Span] = []
    for start, stop in pairwise([span[0], *breaks, span[1]]):
        n_parts = math.ceil((stop - start) / (_LONGEST_PIECE * recording.sfreq))
        found += pairwise(np.linspace(start, stop, n_parts + 1).astype(int).tolist())
    return found


def random_phases(n_copies: int, n_samples: int, random: np.random.Generator) -> NDArray[np.complex64]:
    """Return a factor of modulus 1 for each frequency: (n_copies, n_frequencies). The mean keeps its phase."""
    angles = random.uniform(0, 2 * np.pi, (n_copies, n_samples // 2 + 1))
    angles[:, 0] = 0
    return np.asarray(np.exp(1j * angles), np.complex64)


def phase_randomised(samples: FloatArray, phases: NDArray[np.complex64]) -> Float32Array:
    """Return copies with the same power spectrum and nothing else (Theiler et al. 1992). Time is the last axis.

    The line between the ends is set aside meanwhile, since the jump from the last sample to the first would leak into
    every frequency.
    """
    line = np.linspace(samples[..., 0], samples[..., -1], samples.shape[-1], axis=-1, dtype=np.float32)
    spectrum = scipy.fft.rfft((samples - line).astype(np.float32))
    return np.asarray(scipy.fft.irfft(spectrum * phases, samples.shape[-1]) + line)


def randomised_within(recording: Recording, spans: Sequence[Span]) -> Recording:
    """Return a recording in which each span is a copy of its own. Channels share the phases, and so stay correlated."""
    random = np.random.default_rng(0)
    samples = recording.data.copy()
    parts = [piece for span in spans for piece in pieces(recording, span)]
    for start, stop in parts:
        piece = samples[start:stop]
        filled = np.array([without_gaps(channel) for channel in piece.T])
        copy = phase_randomised(filled, random_phases(1, len(piece), random)).T
        piece[:] = np.where(np.isfinite(piece), copy, np.nan)
    return replace(recording, samples=samples, breaks=[*recording.breaks, *(start for start, _ in parts)], losses=())


def known_process(exponent: float, n_samples: int, random: np.random.Generator) -> FloatArray:
    """Return fractional Brownian motion or, below 0, its increments. Circulant embedding makes either exact."""
    hurst = exponent % 1
    lags = np.abs(np.r_[0 : n_samples + 1, 1 - n_samples : 0]).astype(float)
    covariance = 0.5 * ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + np.abs(lags - 1) ** (2 * hurst))
    amplitudes = np.sqrt(np.abs(scipy.fft.rfft(covariance)))
    noise = scipy.fft.irfft(amplitudes * scipy.fft.rfft(random.normal(size=2 * n_samples)))[:n_samples]
    return np.asarray(noise.cumsum() if exponent > 0 else noise)
