"""Causal conditioning ahead of the features: channel choice, filters, reference and spatial filters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Conditioning, Config
from bci_stream.errors import BciStreamError
from bci_stream.features.filters import Filters, band_name, band_sections, notch_section
from bci_stream.features.layout import Layout
from bci_stream.features.montage import derivations, resolved
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import LANES, lane_zeros
from bci_stream.limits import MAX_CHANNELS
from bci_stream.signals.channels import plain_name

_NOTCH_WIDTH = 4.0
_BANDPASS_ORDER = 4
_LEAST_PASSED = 0.5  # A band is removed if the filters pass less than this share of its power.


class _Mixing(NamedTuple):
    """Subtract the mean of the first `n_averaged` channels, then apply a sparse matrix in CSR form."""

    n_averaged: int
    starts: IntArray
    sources: IntArray
    weights: FloatArray
    out: FloatArray
    means: FloatArray


class _Selection(NamedTuple):
    sources: IntArray
    """For each output, the input that has the largest weight in it."""
    out: FloatArray


class Conditioner:
    """`picks` are the inputs in use, laid out as `inputs`. `outputs` describes the conditioned signal."""

    def __init__(
        self, sfreq: float, ch_names: Sequence[str], hop: float, settings: Conditioning, spatial: FloatArray | None
    ) -> None:
        self.settings = settings = resolved(settings, ch_names)
        derived = derivations(settings, ch_names)
        average = settings.reference == "average"
        if average and len(ch_names) < 2:
            raise BciStreamError('A common average of one channel is zero. Set reference = "none".')
        used = [index for weights in derived.values() for index in weights]
        picks = list(range(len(ch_names))) if average else list(dict.fromkeys(used))
        self.picks = np.array(picks, np.int64)
        self.inputs = Layout.of(sfreq, [ch_names[index] for index in picks], hop)

        mix = np.zeros((len(derived), len(ch_names)))
        for row, weights in zip(mix, derived.values(), strict=True):
            row[list(weights)] = list(weights.values())
        names = tuple(map(plain_name, derived))
        if spatial is not None:
            spatial = np.asarray(spatial, float)
            if spatial.ndim != 2 or spatial.shape[1] != len(names) or not 0 < len(spatial) <= MAX_CHANNELS:
                raise BciStreamError(f"Spatial filters need the shape (n_filters, {len(names)}), not {spatial.shape}.")
            mix = spatial @ mix
            names = tuple(f"CSP{number + 1}" for number in range(len(spatial)))
        self.outputs = replace(self.inputs, ch_names=names)
        self.derivations = matrix = mix[:, picks]
        """(n_outputs, n_inputs): the weights of the inputs in each output, apart from a common average."""
        self._mixing = None
        if settings.reference != "none" or spatial is not None:
            rows, sources = np.nonzero(matrix)
            starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
            mixed = lane_zeros((self.outputs.n_groups, self.outputs.n_rows), np.float64)
            n_averaged = len(picks) if average else 0
            means = np.zeros(self.outputs.n_rows)
            self._mixing = _Mixing(n_averaged, starts, sources.copy(), matrix[rows, sources], mixed, means)
            self._mix = Bound(_mix, self._mixing)
            self._selection = _Selection(np.abs(matrix).argmax(axis=1), lane_zeros(mixed.shape[:-1], np.float64))
            self._select = Bound(_select, self._selection)

        self.sections = np.vstack([np.empty((0, 6)), *_filters(settings, sfreq).values()])
        self._filters = Filters(self.inputs, [self.sections]) if len(self.sections) else None

    def push(self, signal: FloatArray, n_rows: int) -> FloatArray:
        if self._filters is not None:
            signal = self._filters.push(signal, n_rows)[0]
        if self._mixing is None:
            return signal
        self._mix(signal, n_rows)
        return self._mixing.out

    def unfiltered(self, signal: FloatArray, n_rows: int) -> FloatArray:
        """Each output's own input as it came. Filters and references would hide that its samples repeat."""
        if self._mixing is None:
            return signal
        self._select(signal, n_rows)
        return self._selection.out

    def restart(self) -> None:
        if self._filters is not None:
            self._filters.restart()


def _filters(settings: Conditioning, sfreq: float) -> dict[str, FloatArray]:
    """Return the second-order sections of each filter, by its key in the config."""
    filters = {}
    if settings.dc_cutoff >= sfreq / 2:
        raise BciStreamError(f"dc_cutoff must be below half the sampling rate, which is {sfreq:g} Hz.")
    if settings.dc_cutoff:
        filters["dc_cutoff"] = scipy.signal.butter(1, settings.dc_cutoff, "highpass", fs=sfreq, output="sos")
    # Mains at the Nyquist frequency or beyond is the amplifier's to remove, so one config suits all rates.
    if notches := [mains for mains in settings.notch if mains + _NOTCH_WIDTH / 2 < sfreq / 2]:
        filters["notch"] = np.vstack([notch_section(mains, _NOTCH_WIDTH, sfreq) for mains in notches])
    if settings.bandpass:
        filters["bandpass"] = band_sections(settings.bandpass, _BANDPASS_ORDER, sfreq)
    return filters


def refuse_removed_bands(config: Config, sfreq: float) -> None:
    """Refuse a config that measures a band which its own conditioning takes out."""
    filters = _filters(config.conditioning, sfreq)
    for table, band in ((table, band) for table, bands in config.measured_bands.items() for band in bands):
        hertz = np.linspace(*band)
        passed = {key: np.abs(scipy.signal.freqz_sos(sos, hertz, fs=sfreq)[1]) ** 2 for key, sos in filters.items()}
        if band[1] < sfreq / 2 and (share := np.prod([*passed.values()], axis=0).mean()) < _LEAST_PASSED:
            key = min(passed, key=lambda key: passed[key].mean())
            raise BciStreamError(
                f"conditioning.{key} removes the band {band_name(band)} Hz, and leaves only {share:.0%} of its power. "
                f"Change that filter, or take the band out of {table}.bands."
            )


@kernel
def _select(selection: _Selection, signal: FloatArray, n_rows: int) -> None:
    sources, out = selection
    for channel in range(len(sources)):
        group, position = divmod(np.uint64(sources[channel]), np.uint64(LANES))
        for row in range(n_rows):
            out[channel // LANES, row, channel % LANES] = signal[group, row, position]


@kernel
def _mix(mixing: _Mixing, signal: FloatArray, n_rows: int) -> None:
    n_averaged, starts, sources, weights, out, means = mixing
    for row in range(n_rows):
        means[row] = 0.0
    for source in range(n_averaged):
        for row in range(n_rows):
            means[row] += signal[source // LANES, row, source % LANES] / n_averaged
    for channel in range(len(starts) - 1):
        for row in range(n_rows):
            total = 0.0
            for entry in range(starts[channel], starts[channel + 1]):
                group, position = divmod(np.uint64(sources[np.uint64(entry)]), np.uint64(LANES))
                total += weights[np.uint64(entry)] * (signal[group, row, position] - means[row])
            out[channel // LANES, row, channel % LANES] = total
