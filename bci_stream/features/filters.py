"""Causal recursive filters that start, and restart, without a transient from the signal's offset."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.features.layout import Layout
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import absolute, all_less, if_less, lane_zeros, load, store

# No EEG moves by 0.1 V in one sample. Such a jump would ring for many seconds, so it restarts the filter.
_JUMP = 1e5
# Keeps the state of a flat channel from decaying into denormal numbers, which are slow.
BIAS = 1e-20


@lru_cache(maxsize=256)
def band_sections(band: tuple[float, float], order: int, sfreq: float) -> FloatArray:
    """Design a Butterworth band pass as second-order sections, (n_sections, 6)."""
    if band[1] >= sfreq / 2:
        raise BciStreamError(
            f"The band {band_name(band)} Hz needs a sampling rate above {2 * band[1]:g} Hz, "
            f"and the signal has {sfreq:g} Hz. Choose lower bands in the config."
        )
    return np.asarray(scipy.signal.butter(order, band, "bandpass", fs=sfreq, output="sos"))


def notch_section(frequency: float, width: float, sfreq: float) -> FloatArray:
    """Design a notch that is `width` hertz wide as one second-order section, (1, 6)."""
    return np.hstack(scipy.signal.iirnotch(frequency, frequency / width, fs=sfreq))[None]


def band_name(band: tuple[float, float]) -> str:
    return f"{band[0]:g}-{band[1]:g}"


class _Cascades(NamedTuple):
    sections: FloatArray
    """(n_cascades, n_sections, 8): b0 b1 b2 1 a1 a2, and the state for a constant 1."""
    state: FloatArray
    previous: FloatArray
    """The last sample; NaN after a restart."""
    out: FloatArray


class Filters:
    """Cascades of equally many second-order sections, each applied to the same signal."""

    def __init__(self, layout: Layout, cascades: Sequence[FloatArray]) -> None:
        sections = np.array([np.hstack([sos, scipy.signal.sosfilt_zi(sos)]) for sos in cascades])
        self._cascades = _Cascades(
            sections=sections,
            state=lane_zeros((layout.n_groups, *sections.shape[:2], 2), np.float64),
            previous=lane_zeros((layout.n_groups,), np.float64),
            out=lane_zeros((len(cascades), layout.n_groups, layout.n_rows), np.float64),
        )
        self._filter = Bound(_filter, self._cascades)
        self.restart()

    def restart(self) -> None:
        self._cascades.previous[:] = np.nan

    def push(self, signal: FloatArray, n_rows: int) -> FloatArray:
        """Returns (n_cascades, n_groups, rows, LANES), valid until the next push."""
        self._filter(signal, n_rows)
        return self._cascades.out


class BandFilters(Filters):
    """For several families, of which the first that asks has a hop filtered."""

    def __init__(self, layout: Layout, bands: Sequence[tuple[float, float]], order: int) -> None:
        super().__init__(layout, [band_sections(band, order, layout.sfreq) for band in bands])
        self._step = -1

    def at_step(self, step: int, signal: FloatArray, n_rows: int) -> FloatArray:
        if step != self._step:
            self._step = step
            self._filter(signal, n_rows)
        return self._cascades.out


@kernel
def _filter(cascades: _Cascades, signal: FloatArray, n_rows: int) -> None:
    """Transposed direct form II."""
    sections, state, previous, out = cascades
    n_cascades, n_sections = sections.shape[:2]
    for group in range(signal.shape[0]):
        for row in range(n_rows):
            x = load(signal, (group, row))
            jump = absolute(x - load(previous, (group,)))
            store(previous, (group,), x)
            if not all_less(jump, _JUMP):
                for c in range(n_cascades):
                    for s in range(n_sections):
                        for k in range(2):
                            kept = load(state, (group, c, s, k))
                            store(state, (group, c, s, k), if_less(jump, _JUMP, kept, x * sections[c, s, 6 + k]))
            for c in range(n_cascades):
                y = x
                for s in range(n_sections):
                    u = y + BIAS
                    y = sections[c, s, 0] * u + load(state, (group, c, s, 0))
                    first = sections[c, s, 1] * u + load(state, (group, c, s, 1)) - sections[c, s, 4] * y
                    second = sections[c, s, 2] * u - sections[c, s, 5] * y
                    store(state, (group, c, s, 0), first)
                    store(state, (group, c, s, 1), second)
                store(out, (c, group, row), y)
