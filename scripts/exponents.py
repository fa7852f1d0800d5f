"""How far the exponents lie from the truth on known processes, and how they scatter beside those of pymultifracs.

Usage: python scripts/exponents.py [RECORDING]. Needs the extra `peers`. With a recording, it also shows whether that
gives the same exponents at other sampling rates.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymultifracs
from pymultifracs.simul import fbm, mrw
from scipy import signal

from bci_stream import Config, FeatureExtractor, load_config, read_recording
from bci_stream.arrays import FloatArray

SFREQ = 256
WINDOW = 8
RATES = (128, 250, 500, 1000)
_N_WINDOWS = 600
_PEAKS = ("holder/{}/peak", "legendre/{}/peak")


class Process(NamedTuple):
    name: str
    c1: float
    c2: float
    windows: FloatArray
    """(n_samples, n_windows), independent of each other."""


def known_processes(n_windows: int) -> Iterator[Process]:
    np.random.seed(0)  # pymultifracs draws from NumPy's global generator.
    n_samples = WINDOW * SFREQ

    def motion(hurst: float) -> FloatArray:
        return np.column_stack([fbm(shape=n_samples + 1, H=hurst) for _ in range(n_windows)])

    yield Process("white noise", -0.5, 0, np.random.normal(size=(n_samples, n_windows)))
    yield Process("fractional Gaussian noise", -0.2, 0, np.diff(motion(0.8), axis=0))
    for hurst in (0.3, 0.7):
        yield Process("fractional Brownian motion", hurst, 0, motion(hurst)[1:])
    walks = [mrw(shape=n_samples, H=0.7, lam=np.sqrt(0.08), L=n_samples) for _ in range(n_windows)]
    yield Process("multifractal random walk", 0.74, -0.08, np.column_stack(walks))


def by_channel(samples: FloatArray, sfreq: float, config: Config, *patterns: str) -> list[FloatArray]:
    """Each channel's mean of the features that these patterns name, such as "scaling/{}/c1"."""
    names = list(map(str, range(samples.shape[1])))
    extractor = FeatureExtractor(sfreq, names, config.updated(conditioning={"channels": [], "reference": "none"}))
    means = dict(zip(extractor.feature_names, extractor.push(samples).values.mean(axis=0), strict=True))
    return [np.array([means[pattern.format(name)] for name in names]) for pattern in patterns]


def peers_c1(windows: FloatArray) -> FloatArray:
    """The same wavelet, order, integration and levels. Its weighted fit scatters less than its plain one."""
    leaders = pymultifracs.wavelet_analysis(windows, "db3").integrate(1).get_leaders(2)
    analysis = pymultifracs.mfa(leaders, [(3, 6)], weighted="Nj", n_cumul=2, estimates="c")
    return np.asarray(np.ravel(analysis.cumulants.c1) - 1)


def truth_table() -> None:
    print("| process | true c1; c2 | c1 | scatter, to pymultifracs' | c2 | peaks | `bank` | `states` |")
    print("| --- | --- |" + " ---: |" * 6)
    config = load_config("multifractal", window=WINDOW)
    for process in known_processes(_N_WINDOWS):
        c1, c2 = by_channel(process.windows, SFREQ, config, "scaling/{}/c1", "scaling/{}/c2")
        cells = [
            f"{process.c1:g}; {process.c2:g}",
            f"{c1.mean() - process.c1:+.3f} ± {c1.std():.3f}",
            f"{c1.std() / peers_c1(process.windows).std():.2f}",
            f"{c2.mean() - process.c2:+.3f} ± {c2.std():.3f}",
        ]
        for preset in (config, load_config("bank"), load_config("states")):
            peaks = by_channel(process.windows, SFREQ, preset, *_PEAKS)
            cells.append("; ".join(f"{peak.mean() - process.c1:+.2f}" for peak in peaks))
        print(f"| {process.name} | {' | '.join(cells)} |")


def c1_by_rate(samples: FloatArray, sfreq: float) -> FloatArray:
    """(n_rates, n_channels), for the same samples at each of RATES."""
    config = load_config("multifractal", window=WINDOW, hop=1.0, features=["scaling"])
    resampled = (signal.resample_poly(samples, rate, round(sfreq), padtype="line") for rate in RATES)
    return np.array(
        [by_channel(one, rate, config, "scaling/{}/c1")[0] for one, rate in zip(resampled, RATES, strict=True)]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    truth_table()
    for path in sys.argv[1:]:
        recording = read_recording(path)
        exponents = c1_by_rate(recording.data.astype(float), recording.sfreq)
        print(f"\n{recording.name}: c1 is {exponents.mean(axis=1).round(3)} at {RATES} Hz.")
        print(f"A channel's c1 differs between these rates by at most {np.ptp(exponents, axis=0).max():.3f}.")
