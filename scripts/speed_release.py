"""This checkout beside an earlier commit, on PhysioNet's 64 channels: a hop, `predict`, `train`, and their memory.

Usage: python scripts/speed_release.py DATA_FOLDER COMMIT. It needs git. The two take turns; the best round counts.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

ROOT = Path(__file__).resolve().parents[1]
HOP = """
import sys, time, numpy, bci_stream
decoder, samples = bci_stream.Decoder.load(sys.argv[1]), bci_stream.read_recording(sys.argv[2]).data
hops = numpy.split(samples[: 1900 * decoder.extractor.hop].astype("f4"), 1900)
times = []
for _ in range(5):
    start = time.perf_counter()
    for hop in hops:
        decoder.push(hop)
    times.append((time.perf_counter() - start) / len(hops))
print(min(times))
"""


class Version:
    def __init__(self, source: Path, folder: Path) -> None:
        self._folder = folder
        self._environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder / "kernels")}
        self.figures: dict[str, tuple[float, float]] = {}
        """Seconds, and the peak megabytes of the main process."""

    def forget_kernels(self) -> None:
        shutil.rmtree(self._folder / "kernels", ignore_errors=True)

    def measure(self, name: str, *words: object) -> None:
        """A program that prints only a number has timed itself."""
        start, peak, output = time.perf_counter(), 0, self._folder / "output"
        with output.open("w") as file:
            command = [sys.executable, *map(str, words)]
            process = psutil.Popen(command, cwd=self._folder, env=self._environment, stdout=file, stderr=file)
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.02)
        seconds = time.perf_counter() - start
        if process.returncode:
            sys.exit(output.read_text())
        with suppress(ValueError):
            seconds = float(output.read_text().splitlines()[-1])
        self.figures[name] = min(self.figures.get(name, (seconds, peak / 2**20)), (seconds, peak / 2**20))


def unpacked(commit: str, folder: Path) -> Path:
    packed = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder)
    (folder / "configs").rename(folder / "bci_stream/presets")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "bci_stream"], check=True)
    return folder


def main(data: Path, commit: str) -> None:
    runs, ours = [data.resolve() / f"physionet-mi/S007R{run:02}.edf" for run in (4, 8, 12)], ("-m", "bci_stream")
    predict = (*ours, "predict", "generic", runs[2], "-o", "decisions.csv")
    steps = [
        ("the first `predict generic`", 2, predict),
        ("a later one", 3, predict),
        ("", 1, (*ours, "train", *runs[:2], "--config", "bank", "-o", "bank.bci")),
        ("`train` on three runs", 3, (*ours, "train", *runs, "-o", "default.bci")),
        *((f"a hop of `{name}`", 2, ("-c", HOP, f"{name}.bci", runs[2])) for name in ("default", "bank")),
    ]
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        now, then = Version(ROOT, Path(first)), Version(unpacked(commit, Path(second, "source")), Path(second))
        for name, n_rounds, words in steps:
            for version in (now, then) * n_rounds:
                if name == steps[0][0]:
                    version.forget_kernels()
                version.measure(name, *words)
    print(f"| | now / {commit} | ratio | peak memory (MB) | ratio |\n| --- | ---: | ---: | ---: | ---: |")
    for name in filter(None, now.figures):
        (seconds, memory), (old_seconds, old_memory) = now.figures[name], then.figures[name]
        factor, unit = (1e6, "µs") if seconds < 0.01 else (1, "s")
        times = f"{factor * seconds:.3g} / {factor * old_seconds:.3g} {unit} | {seconds / old_seconds:.2f}"
        print(f"| {name} | {times} | {memory:.0f} / {old_memory:.0f} | {memory / old_memory:.2f} |")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])
