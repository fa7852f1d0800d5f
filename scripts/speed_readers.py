"""Whether reading is linear: each format at a usual size (8 channels for 2 minutes) and at ten times that.

Usage: python scripts/speed_readers.py. It needs the extra `dev`, and pandas is the peer.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bci_stream import read_recording

SFREQ, USUAL = 250, 30_000
NAMES = ["Fp1", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]


def table(n_rows: int) -> Any:
    frame = pd.DataFrame(np.random.default_rng(0).normal(0, 20, (n_rows, len(NAMES))).round(2), columns=NAMES)
    rows = np.arange(n_rows)
    return frame.assign(time=rows / SFREQ, trial=rows // 2000, side=np.array(["left", "rest"])[rows // 1000 % 2])


def write_sd_card(frame: Any, path: Path) -> None:
    counts = (frame[NAMES].to_numpy() * 45).astype(int) & 0xFFFFFF
    np.savetxt(path, np.c_[np.arange(len(counts)) % 256, counts], ["%02X"] + ["%06X"] * len(NAMES), ",")


def write_bci2000(frame: Any, path: Path) -> None:
    header = (
        "HeaderLen= 300 SourceCh= 8 StatevectorLen= 2\n[ State Vector Definition ]\nTargetCode 8 0 0 0\n"
        f"[ Parameter Definition ]\nSource int SamplingRate= {SFREQ}\n"
    )
    path.write_bytes(header.ljust(300).encode() + frame[[*NAMES, "trial"]].to_numpy().astype("<i2").tobytes())


FORMATS: dict[str, tuple[Callable[[Any, Path], object], Callable[[Path], object] | None]] = {
    "signal.csv": (lambda frame, path: frame[NAMES].to_csv(path, index=False), pd.read_csv),
    "table.csv": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
    "table.parquet": (lambda frame, path: frame.to_parquet(path), pd.read_parquet),
    "table.xlsx": (lambda frame, path: frame.to_excel(path), lambda path: pd.read_excel(path, engine="calamine")),
    "labelled.npz": (lambda frame, path: np.savez(path, X=frame[NAMES], y=frame["trial"] % 2, fs=SFREQ), None),
    "sd-card.txt": (write_sd_card, None),
    "bci2000.dat": (write_bci2000, None),
}


def seconds(read: Callable[[Path], object], path: Path, n_runs: int) -> float:
    times = []
    for _ in range(n_runs):
        start = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    logging.disable(logging.WARNING)
    print(
        "| file | usual (s) | ten times (s) | ratio | ten times, against pandas |\n| --- | ---: | ---: | ---: | ---: |"
    )
    with TemporaryDirectory() as folder:
        for name, (write, peer) in FORMATS.items():
            path, times = Path(folder) / name, []
            n_runs = 1 if name.endswith(".xlsx") else 5
            for n_rows in (USUAL, 10 * USUAL):
                write(table(n_rows), path)
                times.append(seconds(lambda file: read_recording(file, sfreq=SFREQ).data, path, n_runs))
            against = f"{times[1] / seconds(peer, path, n_runs):.1f}" if peer else ""
            print(f"| {name} | {times[0]:.3f} | {times[1]:.2f} | {times[1] / times[0]:.1f} | {against} |", flush=True)


if __name__ == "__main__":
    main()
