"""The spectra that people look at: wider and finer than the classifiers' vectors, and averaged per class."""

from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.config import Config

H_AXIS = np.linspace(-1.5, 2.5, 81)
SPECTRUM_TITLES = (("Hölder density", "Density"), ("Legendre spectrum", "D(h)"))
_SHORTEST_WINDOW = 2.0
_LOWEST_FREQUENCY = 4.0
_HIGHEST_DC_CUTOFF = 1.0


def viewing_config(config: Config) -> Config:
    """The config's reference, wavelet and bands, set to give both spectra on H_AXIS and band power.

    Filters that would bend the exponents are left out. Plain leaders keep them, as their stored class spectra did.
    """
    band = config.wavelet.band
    unbent = {"bandpass": None, "dc_cutoff": min(config.conditioning.dc_cutoff, _HIGHEST_DC_CUTOFF)}
    return config.updated(
        conditioning={} if config.wavelet.is_plain else unbent,
        wavelet={"band": band and (min(band[0], _LOWEST_FREQUENCY), band[1])},
        features=["HS", "LS", "bandpower"],
        window=max(config.window, _SHORTEST_WINDOW),
        spectrum={"range": H_AXIS[[0, -1]].tolist(), "points": len(H_AXIS)},
        bandpower={"window": config.bandpower.window or config.window},
    )


def both_spectra(values: Float32Array, n_channels: int) -> Float32Array:
    """A frame of the viewing config as (2, n_channels, len(H_AXIS)): the Hölder density, then D(h)."""
    return values[: 2 * len(H_AXIS) * n_channels].reshape(2, len(H_AXIS), n_channels).swapaxes(1, 2)


@dataclass(frozen=True)
class ClassSpectra:
    """`means` is (n_classes, 2, n_channels, len(H_AXIS)), over the second halves of the trials."""

    ch_names: list[str]
    means: FloatArray


def where_defined(means: FloatArray) -> FloatArray:
    """Return 1 where all classes' spectra, (n_classes, ..., len(H_AXIS)), exist, and NaN elsewhere.

    A Legendre spectrum is a dimension, so it ends where it falls below 0. Beyond that it is only a tangent's course.
    """
    return np.where(np.all(means >= 0, axis=0), 1.0, np.nan)
