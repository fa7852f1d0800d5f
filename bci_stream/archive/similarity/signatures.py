"""What a recording is reduced to for comparison: per channel, a short vector of each kind."""

import numpy as np
from scipy.linalg import solve_toeplitz

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import PLAIN_LEADERS, Conditioning, Config, Wavelet
from bci_stream.errors import BciStreamError
from bci_stream.features.dimension import fractal_dimension
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.kernels import allocating_kernel
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key

Signature = dict[str, Float32Array]
"""A vector for each channel, by the channel's key."""

WINDOW = 6.0
AR_ORDER = 4
N_CEPSTRAL = 10
# Archives hold signatures, and compare new ones with them. So each key that they rest on is written out here.
_CUMULANTS = Config(
    features=("cumulants",),
    window=WINDOW,
    hop=WINDOW,
    conditioning=Conditioning(channels=(), dc_cutoff=0, notch=(50, 60), bandpass=None, reference="none"),
    wavelet=Wavelet(name="db6", band=(2, 64), **PLAIN_LEADERS),
)
# log2 of the upper edges of the five octaves from 64 Hz down to 2 Hz.
_OCTAVES = np.arange(6, 1, -1)
# The amplitude counts as much as two of the five entries that describe the shape.
_IMPORTANCE = np.sqrt([2, 1, 1, 1, 1, 1])


def signatures(recording: Recording) -> dict[str, Signature]:
    """Each kind of signature, from the recording's unbroken 6 s windows. A flat or missing channel has none."""
    sfreq = recording.sfreq
    n_channels = len(recording.ch_names)
    extractor = FeatureExtractor(sfreq, list(map(str, range(n_channels))), _CUMULANTS)
    assert extractor.leaders is not None
    alive, dimensions, cumulants = [], [], []
    autocovariance = np.zeros((n_channels, AR_ORDER + 1))
    for windows in recording.epochs(extractor.window):
        usable = np.isfinite(windows).all(axis=1) & (windows.max(axis=1) > windows.min(axis=1))
        windows = np.where(usable[:, None], windows, 0)
        alive.append(usable)
        cumulants.append(extractor.push(windows.reshape(-1, n_channels)).values)
        dimensions.append(_fit_windows(windows, autocovariance))
    if not alive or not (kept := np.concatenate(alive)).any():
        raise BciStreamError(f"{recording.name} has no unbroken {WINDOW:g} s of signal that is not flat.")

    octaves = np.log2(sfreq) - np.array(extractor.leaders.levels.fitted)
    per_window = np.concatenate(cumulants).reshape(len(kept), len(octaves), 3, n_channels)
    # Levels cover other frequencies at other rates, so they are interpolated onto the same five octaves.
    onto = np.array([np.interp(_OCTAVES, octaves[::-1], row[::-1]) for row in np.eye(len(octaves))])
    series = np.concatenate(dimensions)
    result = {kind: Signature() for kind in ("cumulants", "dimension", "ar")}
    for channel in np.flatnonzero(kept.any(axis=0)).tolist():
        key = channel_key(recording.ch_names[channel])
        rows = kept[:, channel]
        vectors = {
            "cumulants": _cumulant_vector(per_window[rows, :, :, channel].mean(axis=0).T @ onto),
            "dimension": series[rows, channel],
            "ar": cepstrum(autocovariance[channel]),
        }
        for kind, vector in vectors.items():
            result[kind].setdefault(key, vector.astype(np.float32))
    return result


def _cumulant_vector(cumulants: FloatArray) -> FloatArray:
    """From (3, n_octaves): the mean first cumulant, its steps between octaves, and the mean log of the second.

    The finest octave's second cumulant is that of a bare coefficient, the same for any noise, and is left out.
    """
    first, second, _ = cumulants
    return np.array([first.mean(), *np.diff(first), np.log2(second[1:] + 1e-6).mean()])


def entry_weights(kind: str, values: Float32Array) -> Float32Array | None:
    """For cumulants, whose entries differ in kind: one over each entry's spread among the stored vectors."""
    if kind != "cumulants":
        return None
    spread = values.reshape(-1, len(_IMPORTANCE)).std(axis=0, dtype=float)
    return np.asarray(_IMPORTANCE / np.maximum(spread, 0.01), np.float32)


@allocating_kernel
def _fit_windows(windows: Float32Array, autocovariance: FloatArray) -> FloatArray:
    """The dimension of each window and channel. Also adds the windows' lagged products to `autocovariance`."""
    n_windows, length, n_channels = windows.shape
    dimensions = np.empty((n_windows, n_channels))
    x = np.empty(length)
    for window in range(n_windows):
        for channel in range(n_channels):
            for sample in range(length):
                x[sample] = windows[window, sample, channel]
            x -= x.mean()
            dimensions[window, channel] = fractal_dimension(x)
            for lag in range(AR_ORDER + 1):
                autocovariance[channel, lag] += np.dot(x[lag:], x[: length - lag])
    return dimensions


def cepstrum(autocovariance: FloatArray) -> FloatArray:
    """The cepstral coefficients of the Yule-Walker model: the power sums of its poles, over their order."""
    poles = np.roots([1, *-solve_toeplitz(autocovariance[:-1], autocovariance[1:])])
    orders = np.arange(1, N_CEPSTRAL + 1)
    return np.asarray(np.sum(poles ** orders[:, None], axis=1).real / orders)
