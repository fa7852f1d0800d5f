"""Which wavelet levels an exponent is fitted over, and how much each of them counts."""

import math
from dataclasses import dataclass

import numpy as np
import pywt

from bci_stream.arrays import FloatArray
from bci_stream.config import Wavelet
from bci_stream.errors import BciStreamError
from bci_stream.features.wavelet import wavelet_taps

# A leader takes in this many octaves above its band. Further ones add little to a signal that scales, and a faster
# amplifier would add its own noise there.
_FINER_OCTAVES = 2
_DISCRETE_MEYER_MOMENTS = 4  # PyWavelets states none for it. It sees at least this far.


@dataclass(frozen=True)
class Levels:
    """The levels of one estimator at one sampling rate. Level j covers sfreq / 2**(j+1) to sfreq / 2**j hertz."""

    settings: Wavelet
    sfreq: float
    window: int
    """In samples."""
    fitted: range
    n_finer: int
    """How many levels below the fitted ones a leader takes in, if the sampling rate has them."""

    @classmethod
    def of(cls, settings: Wavelet, sfreq: float, window: int) -> "Levels":
        """A band ends at half the sampling rate. It loses its lowest octave if that is longer than `window` samples."""
        if settings.band is None:
            finest, coarsest = settings.levels
        else:
            low, high = settings.band
            finest = max(1, round(math.log2(sfreq / high)))
            coarsest = round(math.log2(sfreq / low)) - 1
            if coarsest <= finest:
                raise BciStreamError(
                    f"At {sfreq:g} Hz the wavelet band {low:g}-{high:g} Hz holds fewer than two octaves. Widen it."
                )
            if coarsest > finest + 1 and _support(settings, coarsest) >= window:
                coarsest -= 1
        if (support := _support(settings, coarsest)) >= window:
            raise BciStreamError(
                f"Level {coarsest} of {settings.name} spans {support / sfreq:.3g} s at {sfreq:g} Hz, "
                f"but the window is {window / sfreq:.3g} s. Lengthen the window or use fewer levels."
            )
        return cls(settings, sfreq, window, range(finest, coarsest + 1), 0 if settings.is_plain else _FINER_OCTAVES)

    @property
    def pooled(self) -> range:
        """The levels whose coefficients enter the leaders: the fitted ones, and a few finer ones."""
        return range(max(1, self.fitted.start - self.n_finer), self.fitted.stop)

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies that the fitted levels cover, in hertz."""
        return self.sfreq / 2**self.fitted.stop, self.sfreq / 2**self.fitted.start

    @property
    def n_vanishing_moments(self) -> int:
        """The largest exponent that the wavelet can see."""
        return int(pywt.Wavelet(self.settings.name).vanishing_moments_psi or _DISCRETE_MEYER_MOMENTS)

    def support(self, level: int) -> int:
        """How many samples a leader of this level rests on."""
        return _support(self.settings, level)

    @property
    def length(self) -> int:
        """At how many instants the leaders of all levels lie wholly inside the window."""
        return self.window - self.support(self.fitted[-1]) + 1

    @property
    def weights(self) -> FloatArray:
        """Each fitted level's share in a fit: that of its leaders which do not overlap. Plain leaders weigh alike."""
        if self.settings.is_plain:
            return np.full(len(self.fitted), 1 / len(self.fitted))
        counts = 1 + self.length / (self.settings.intervals * 2.0 ** np.array(self.fitted))
        return np.asarray(counts / counts.sum())

    @property
    def distances(self) -> FloatArray:
        """How far each fitted level lies from their weighted mean."""
        return np.asarray(np.array(self.fitted) - np.average(self.fitted, weights=self.weights))

    @property
    def slope_weights(self) -> FloatArray:
        """The least-squares slope over the fitted levels is the sum of these times the levels' values."""
        return np.asarray(self.weights * self.distances / (self.weights @ self.distances**2))

    def __str__(self) -> str:
        """Such as "p-leaders (p = 2, integration 1) of db3 over 2-32 Hz"."""
        settings = self.settings
        leaders = "plain leaders"
        if not settings.is_plain:
            leaders = f"p-leaders (p = {settings.p:g}, integration {settings.integration:g})"
        low, high = (np.format_float_positional(edge, 3, fractional=False, trim="-") for edge in self.band)
        return f"{leaders} of {settings.name} over {low}-{high} Hz"


def _support(settings: Wavelet, level: int) -> int:
    n_taps = wavelet_taps(settings.name).shape[1]
    return int((n_taps - 1) * (2**level - 1) + 1 + (settings.intervals - 1) * 2**level)
