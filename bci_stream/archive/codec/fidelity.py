"""How close a decoded signal is to its original."""

from pathlib import Path

import numpy as np
from scipy import signal

from bci_stream.arrays import FloatArray
from bci_stream.files import replacing
from bci_stream.palette import BLUE, ORANGE
from bci_stream.reports import new_figure, png

_SHOWN_SECONDS = 4


class Fidelity:
    """Takes blocks of (n_samples, n_channels). Figures are means over the channels that are not flat."""

    def __init__(self) -> None:
        self._first: tuple[FloatArray, FloatArray] | None = None
        self._sums: list[FloatArray] = []
        self._ranges: list[FloatArray] = []

    def add(self, original: FloatArray, decoded: FloatArray) -> None:
        known = np.isfinite(original)
        self._first = self._first or (np.where(known, original, decoded), decoded)
        # Sums are taken about the first sample, so that a large offset does not cost their precision.
        x, y = (np.where(known, values - self._first[0][0].astype(float), 0) for values in (original, decoded))
        self._sums.append(np.array([term.sum(axis=0) for term in (known, x, y, x * x, y * y, x * y, (x - y) ** 2)]))
        self._ranges += [x.min(axis=0), x.max(axis=0)]

    def figures(self) -> dict[str, float]:
        """Correlation; SNR, the variance over the mean squared error; and PSNR, the squared range over it. In dB."""
        span = np.ptp(self._ranges, axis=0)
        if not span.any():
            return {"correlation": np.nan, "snr": np.nan, "psnr": np.nan}
        sums = np.sum(self._sums, axis=0)[:, span > 0]
        x, y, xx, yy, xy, error = sums[1:] / sums[0]
        error = np.maximum(error, 1e-30)
        variance = xx - x * x
        return {
            "correlation": float(np.mean((xy - x * y) / np.sqrt(np.maximum(variance * (yy - y * y), 1e-60)))),
            "snr": float(np.mean(10 * np.log10(variance / error))),
            "psnr": float(np.mean(10 * np.log10(span[span > 0] ** 2 / error))),
        }

    def plot(self, path: Path, sfreq: float, channel_name: str) -> None:
        """The first seconds of the first channel, and the first block's spectrum, averaged over channels."""
        assert self._first is not None
        figure, (trace, spectrum) = new_figure(10, 6, n_rows=2)
        for values, label, colour in zip(self._first, ("original", "decoded"), (BLUE, ORANGE), strict=True):
            shown = values[: round(_SHOWN_SECONDS * sfreq), 0]
            trace.plot(np.arange(len(shown)) / sfreq, shown, color=colour, linewidth=1, label=label)
            hertz, power = signal.welch(values, sfreq, nperseg=min(len(values), round(2 * sfreq)), axis=0)
            spectrum.plot(hertz, 10 * np.log10(power.mean(axis=1) + 1e-20), color=colour, linewidth=1)
        trace.set(xlabel="Time (s)", ylabel=f"{channel_name} (µV)")
        spectrum.set(xlabel="Frequency (Hz)", ylabel="Mean power (dB re 1 µV²/Hz)")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        with replacing(path) as temporary:
            temporary.write_bytes(png(figure))
