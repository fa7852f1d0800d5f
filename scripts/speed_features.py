"""The classic feature families beside antropy and mne-features, and how `features` and `inspect` grow with the files.

Usage: python scripts/speed_features.py. It needs the extra `peers`.
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import antropy
import numpy as np
import psutil
from mne_features.univariate import compute_pow_freq_bands
from speed import SFREQ, eeg_like, ours
from threadpoolctl import threadpool_limits
from timing import side_by_side

from bci_stream import Config, simulate

_USUAL_FILES = 3


def families() -> None:
    """Each computes one frame of 64 channels, on a window of 3 s."""
    window = np.ascontiguousarray(eeg_like(3 * SFREQ, 64).T, float)
    bands = np.array(Config().bandpower.bands)
    peers = {
        "relative": ("mne-features", lambda: compute_pow_freq_bands(SFREQ, window, bands, psd_method="fft")),
        "hjorth": ("antropy", lambda: antropy.hjorth_params(window)),
        "entropy": ("antropy", lambda: antropy.perm_entropy(window, normalize=True)),
    }
    print("| feature set | peer | µs per hop, the peer's / ours | ratio |\n| --- | --- | ---: | ---: |")
    for name, (peer, step) in peers.items():
        theirs, own = map(np.median, side_by_side({peer: step, name: ours(features=[name])}).values())
        print(f"| `{name}` | {peer} | {theirs:,.0f} / {own:.1f} | {theirs / own:.0f} |", flush=True)


def seconds_and_megabytes(folder: Path, *words: object) -> tuple[float, float]:
    start = time.perf_counter()
    command = [sys.executable, "-m", "bci_stream", *map(str, words)]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"This failed: {command}")
    return time.perf_counter() - start, peak / 2**20


def growth() -> None:
    """Each subject has three runs of the simulated subject, with 8 channels and 16 trials."""
    commands = {
        "features --per trial": ("features", "--per", "trial", "-o", "table.csv"),
        "features --per frame": ("features", "--per", "frame", "-o", "table.parquet"),
        "inspect": ("inspect", "-o", "report.html"),
    }
    print(f"| command | seconds, {10 * _USUAL_FILES} / {_USUAL_FILES} files | ratio | peak memory (MB) | ratio |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with TemporaryDirectory() as name:
        folder = Path(name)
        files = [f"sub-{seed // _USUAL_FILES}_run-{seed}_raw.fif" for seed in range(10 * _USUAL_FILES)]
        for seed, file in enumerate(files):
            simulate(16, seed=seed).to_mne().save(folder / file, verbose="error")
        for title, words in commands.items():
            # The first run may have to compile.
            _, usual, many = (
                seconds_and_megabytes(folder, *words, *files[:count], "--config", "multifractal")
                for count in (1, _USUAL_FILES, len(files))
            )
            cells = (
                f"{large:.0f} / {small:.0f} | {large / small:.1f}" for large, small in zip(many, usual, strict=True)
            )
            print(f"| `{title}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        families()
    print()
    growth()
