"""The speed of the feature engine and of the full bank, as ratios to their peers in one run.

Usage: python scripts/speed.py [PLOT.png]. Needs the extra `peers`. See speed_bank.py for the bank's data.
"""

import sys
import warnings
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pymultifracs
import pywt
from ezmsg.sigproc.bandpower import bandpower
from ezmsg.sigproc.spectrogram import SpectrogramSettings
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal
from speed_bank import bank_table
from threadpoolctl import threadpool_limits
from timing import Step, side_by_side

from bci_stream.arrays import FloatArray
from bci_stream.config import load_config
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.legendre import Q
from bci_stream.kernels import kernel
from bci_stream.kernels.lanes import LANES, load, store
from bci_stream.palette import colour
from bci_stream.reports import new_figure, png

SFREQ, HOP = 256, 16
BANDS = [(8.0, 12.0), (16.0, 24.0)]
# For each channel: 280 for the transform and the leaders, 590 for their powers, 260 for the window's sums, 220 for the
# Legendre vectors, 190 for smoothing the density, and 60 for the cumulants.
OPERATIONS_PER_SAMPLE = 1600


def eeg_like(n_samples: int, n_channels: int) -> FloatArray:
    noise = np.random.default_rng(0).normal(0, 5, (n_samples, n_channels))
    return np.asarray(signal.lfilter([1], [1, -0.95], noise, axis=0), np.float32, order="C")


def hops(n_channels: int, hop: int = HOP) -> Callable[[], FloatArray]:
    return cycle(np.split(eeg_like(100 * hop, n_channels), 100)).__next__


def ours(
    n_channels: int = 64, sfreq: int = SFREQ, gain: float = 1, preset: str = "multifractal", **overrides: Any
) -> Step:
    extractor = FeatureExtractor(sfreq, list(map(str, range(n_channels))), load_config(preset, **overrides))
    for _ in range(2):
        extractor.push(eeg_like(extractor.window, n_channels))
    chunks = cycle(np.split(gain * eeg_like(100 * extractor.hop, n_channels), 100))
    return lambda: extractor.push(next(chunks))


def wavedec(n_channels: int = 64, window: float = 3) -> Step:
    """Channels first and float32, which is the quickest way to call it."""
    samples = np.ascontiguousarray(eeg_like(round(window * SFREQ), n_channels).T)
    return lambda: pywt.wavedec(samples, "db3", level=5)


def multifracs() -> Step:
    samples, q = eeg_like(3 * SFREQ, 64).astype(float), np.sort(Q).astype(float)

    def step() -> object:
        leaders = pymultifracs.wavelet_analysis(samples, "db3", j2=5).get_leaders(np.inf)
        return pymultifracs.mfa(leaders, [(1, 5)], q=q, estimates="m", check_regularity=False).spectrum.Dq

    return step


def scipy_band_power(n_channels: int) -> Step:
    """Stateful sosfilt, and a moving mean kept as one sum per hop."""
    sections = [signal.butter(2, band, "bandpass", fs=SFREQ, output="sos") for band in BANDS]
    states, sums = [np.zeros((2, 2, n_channels)) for _ in BANDS], np.ones((SFREQ // HOP, len(BANDS), n_channels))
    chunk, slots = hops(n_channels), cycle(sums)

    def step() -> object:
        samples, slot = chunk(), next(slots)
        for band, sos in enumerate(sections):
            filtered, states[band] = signal.sosfilt(sos, samples, axis=0, zi=states[band])
            slot[band] = np.einsum("ij,ij->j", filtered, filtered)
        return np.log(sums.sum(axis=0) / SFREQ)

    return step


def ezmsg_band_power(n_channels: int) -> Step:
    transformer, chunk = (
        bandpower(SpectrogramSettings(window_dur=1.0, window_shift=HOP / SFREQ), BANDS),
        hops(n_channels),
    )
    axes = {"time": AxisArray.TimeAxis(fs=SFREQ)}
    return lambda: transformer(AxisArray(chunk(), dims=["time", "ch"], axes=axes))


@kernel
def multiply_adds(values: FloatArray, n_rounds: int) -> None:
    """Ten independent chains of float32 multiply-adds on 16 lanes: all that the core can do."""
    x = load(values, (0,))
    a, b, c, d, e, f, g, h, i, j = x, x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7, x + 8, x + 9
    for _ in range(n_rounds):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        f, g, h, i, j = f * x + x, g * x + x, h * x + x, i * x + x, j * x + x
    store(values, (1,), a + b + c + d + e + f + g + h + i + j)


def table() -> None:
    steps = {"standard": ours(), "pymultifracs": multifracs(), "pywt.wavedec": wavedec()}
    steps |= {
        "30 s window": ours(window=30),
        "640 channels": ours(640),
        "3 channels": ours(3),
        "flat channels": ours(gain=0),
    }
    steps |= {"default preset": ours(preset="default"), "default preset, flat": ours(preset="default", gain=0)}
    ratios = [("pymultifracs", "standard"), ("standard", "pywt.wavedec")]
    ratios += [(name, "standard") for name in ("30 s window", "640 channels", "3 channels", "flat channels")]
    ratios += [("default preset, flat", "default preset")]
    for count in (3, 64):
        own = f"band power, {count} channels"
        steps[own] = ours(count, features=["bandpower"], window=1)
        for peer, make in (("SciPy", scipy_band_power), ("ezmsg", ezmsg_band_power)):
            steps[f"{peer}, {count} channels"] = make(count)
            ratios.append((f"{peer}, {count} channels", own))
    steps |= {f"1,024 channels at 1 kHz, {name}": ours(1024, 1000, preset=name) for name in ("multifractal", "default")}
    times = side_by_side(steps | {"peak": lambda: multiply_adds(np.full((2, LANES), 0.5, np.float32), 100_000)})
    medians = {name: float(np.median(values)) for name, values in times.items()}
    print("| this | against | µs per hop | ratio |\n| --- | --- | ---: | ---: |")
    for first, second in ratios:
        ratio = medians[first] / medians[second]
        print(f"| {first} | {second} | {medians[first]:,.1f} / {medians[second]:,.1f} | {ratio:,.2f} |")
    for name in ("standard", "30 s window"):
        slow = np.percentile(times[name], 99)
        print(
            f"| {name}, 99th percentile | its median | {slow:.1f} / {medians[name]:.1f} | {slow / medians[name]:.2f} |"
        )
    for name in list(steps)[-2:]:
        print(f"| {name} | real time | {times[name].mean():,.0f} / 62,000 | {times[name].mean() / 62_000:.3f} |")
    rate, peak = 64 * HOP * OPERATIONS_PER_SAMPLE / medians["standard"], 100_000 * 20 * LANES / medians["peak"]
    print(f"| standard | the core's peak | {rate / 1000:.0f} / {peak / 1000:.0f} GFLOP/s | {rate / peak:.2f} |")


def plot(path: Path) -> None:
    figure, all_axes = new_figure(9, 3.2, n_columns=2)
    sweeps = (
        ("window", "Window (s), at 64 channels", [1, 3, 10, 30, 100]),
        ("n_channels", "Channels, at 3 s", [1, 4, 16, 64, 256, 1024]),
    )
    for axes, (key, label, values) in zip(all_axes, sweeps, strict=True):
        for index, (name, make) in enumerate(
            (("bci-stream: every feature", ours), ("pywt.wavedec: the transform alone", wavedec))
        ):
            times = side_by_side({str(value): make(**{key: value}) for value in values}, 2)  # type: ignore[operator]
            axes.loglog(values, [np.median(one) for one in times.values()], "o-", color=colour(index), label=name)
        axes.set(xlabel=label, ylabel="µs per hop", ylim=(5, 20_000))
        axes.set_xticks(values, list(map(str, values)))
        axes.set_yticks([10, 100, 1000, 10_000], ["10", "100", "1,000", "10,000"])
        axes.minorticks_off()
    all_axes[0].legend(frameon=False)
    path.write_bytes(png(figure))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        table()
        if len(sys.argv) > 1:
            plot(Path(sys.argv[1]))
    print()
    bank_table()
