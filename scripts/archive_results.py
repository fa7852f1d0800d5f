"""The archive tools' figures in docs/results.md: similarity, compression and patterns on public recordings.

Usage: python scripts/archive_results.py DATA_FOLDER. Needs the extra `peers`.
"""

import lzma
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pywt
from scipy.signal import resample_poly
from statsmodels.tsa.ar_model import AutoReg, ar_select_order
from threadpoolctl import threadpool_limits

from bci_stream.archive.codec.fidelity import Fidelity
from bci_stream.archive.codec.ifs_file import DEFAULT_SIZES, compress, decompress
from bci_stream.archive.patterns.discovery import Target, collect_epochs, discover, p_values, shares
from bci_stream.archive.patterns.epochs import EpochSettings
from bci_stream.archive.similarity.distances import Metric, distance_matrix
from bci_stream.archive.similarity.report import agreement, find_clusters
from bci_stream.archive.similarity.signatures import AR_ORDER, signatures
from bci_stream.archive.similarity.store import open_archive
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.signals.events import Event
from bci_stream.training.trainer import train

MEASURES: list[tuple[str, Metric]] = [
    ("cumulants", "euclidean"),
    ("dimension", "euclidean"),
    ("dimension", "nmi"),
    ("ar", "euclidean"),
    ("ar", "nmi"),
]


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def bonn(folder: Path, sets: str) -> list[Recording]:
    return [read_recording(path, sfreq=173.61) for name in sets for path in sorted((folder / "bonn" / name).iterdir())]


def index(paths: list[Recording], database: Path) -> None:
    with open_archive(database, create=True) as archive:
        for recording in paths:
            archive.add(recording.name, "", Path(recording.name).name[:4], signatures(recording))


def similarity(folder: Path, scratch: Path) -> None:
    runs = [read_recording(path) for path in sorted(folder.glob("physionet-mi/*.edf"))]
    index(runs, scratch / "runs.db")
    index(bonn(folder, "ZFS"), scratch / "bonn.db")
    with open_archive(scratch / "runs.db") as physionet, open_archive(scratch / "bonn.db") as segments:
        for kind, metric in MEASURES:
            nearest = [
                (own, physionet.nearest(physionet.signature(own, kind), kind, metric)) for own in physionet.entries()
            ]
            n_same = sum(own.label == next(other.label for other, _ in found if other != own) for own, found in nearest)
            entries = segments.entries()
            matrix = distance_matrix(segments.vectors(entries, kind), len(entries), metric)
            agreed = agreement(find_clusters(matrix, 3).clusters, [Path(entry.file).parent.name for entry in entries])
            assert agreed is not None
            row(
                kind,
                metric,
                f"{n_same} of {len(runs)}",
                f"{agreed.adjusted_rand:.3f}",
                len(find_clusters(matrix).medoids),
            )

    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    channels = [channel.astype(float) for run in runs[:6] for channel in run.data.T]
    ours = seconds(lambda: index([read_recording(run.name) for run in runs[:6]], scratch / "timed.db"))
    selected = seconds(lambda: [ar_select_order(x, 12, "aic").model.fit().params for x in channels])
    fixed = seconds(lambda: [AutoReg(x, AR_ORDER).fit().params for x in channels])
    print(f"Indexing {ours:.2f} s. statsmodels: {selected / ours:.1f} times that with AIC, {fixed / ours:.1f} without.")


def wavelet_coder(recording: Recording, n_bytes: int) -> Fidelity:
    """CDF 9/7, a dead-zone quantiser with a step relative to each channel's deviation, and LZMA."""
    data = recording.data.astype(float)
    bands = pywt.wavedec((data - data.mean(axis=0)) / data.std(axis=0), "bior4.4", "periodization", 6, axis=0)
    low, high = 1e-3, 1e2
    for _ in range(14):
        step = (low * high) ** 0.5
        codes = np.concatenate([np.trunc(band / step + 0.35 * np.sign(band)).T.ravel() for band in bands])
        size = len(lzma.compress(codes.astype(np.int8 if np.abs(codes).max() < 128 else np.int16).tobytes()))
        low, high = (step, high) if size + 8 * data.shape[1] > n_bytes else (low, step)
    decoded = pywt.waverec(
        [high * np.trunc(band / high + 0.35 * np.sign(band)) for band in bands], "bior4.4", "periodization", axis=0
    )
    fidelity = Fidelity()
    fidelity.add(data, decoded[: len(data)] * data.std(axis=0) + data.mean(axis=0))
    return fidelity


def compression(folder: Path, scratch: Path) -> None:
    stages, file = resample_poly(read_recording(folder / "sleep/example_stages.npz").data, 2, 1), scratch / "a.ifs"
    states = [read_recording(folder / "chbmit/chb01_03_NonSeizure.edf")]
    states += [Recording(stages[:, [stage]], 256, ["EEG"]) for stage in (0, 3)]
    variants: list[tuple[Any, ...]] = [
        (DEFAULT_SIZES, 1.35),
        ((32, 16), 1.35),
        ((32, 16), 1.08),
        ((16,), 1.35),
        ((32,), 1.35),
        ((16,), 1.35, "genetic"),
    ]
    for variant in variants:
        cells, peer, start = [], [], time.perf_counter()
        for recording in states:
            compress(recording, file, *variant, n_jobs=1, on_block=(fidelity := Fidelity()).add)  # type: ignore[misc]
            figures, size = fidelity.figures(), file.stat().st_size
            cells.append(
                f"{figures['correlation']:.3f}, {figures['snr']:.1f} dB, {8 * size / recording.data.size:.2f} bits"
            )
            peer.append((recording, size))
        row(variant, *cells, f"{time.perf_counter() - start:.1f} s")
        if variant is variants[0]:
            row(
                "wavelets",
                *("{correlation:.3f}, {snr:.1f} dB".format(**wavelet_coder(*pair).figures()) for pair in peer),
            )

    def through_codec(recording: Recording) -> Recording:
        compress(recording, file)
        return decompress(file)

    graz = read_recording(folder / "bci2-iii/BCIcomp2dataset3.mat")
    paths = sorted(folder.glob("physionet-mi/*.edf"))
    pairs = {"II-III": [([graz.only_trials(0, 140)], graz.only_trials(140, None))]}
    pairs["PhysioNet"] = [
        ([read_recording(path) for path in paths[at : at + 2]], read_recording(paths[at + 2]))
        for at in range(0, len(paths), 3)
    ]
    for name, subjects in pairs.items():
        right = []
        for training, test in subjects:
            plain, coded, coded_test = train(training), train(list(map(through_codec, training))), through_codec(test)
            decided = [
                list(decoder.predict(one).by_trial().values())
                for decoder, one in ((plain, test), (plain, coded_test), (coded, coded_test))
            ]
            right.append(np.mean(np.array(decided) == [cue.label for cue in test.cues], axis=1))
        row(name, *(f"{share:.1%}" for share in np.mean(right, axis=0)))


def patterns(folder: Path) -> None:
    segments, target = bonn(folder, "NFS"), Target("seizure", 0, files=["*/S/*"])
    chb = [read_recording(path) for path in sorted(folder.glob("chbmit/*.edf"))]
    chb[1] = replace(chb[1], events=[Event(256, "seizure", 40)])
    columns = [read_recording(path, sfreq=100).data for path in sorted(folder.glob("michigan-seizure/*.inp"))]
    michigan = Recording(
        np.hstack(columns[:10] + columns[12:]), 100, list(map(str, range(19))), [Event(35_000, "seizure", 150)]
    )
    cases = [("Bonn", "log-power", segments[::2], segments[1::2]), ("Bonn", "power", segments[::2], segments[1::2])]
    for name, features, seen, tested in (
        *cases,
        ("CHB-MIT", "log-power", chb, chb),
        ("Michigan", "log-power", [michigan], [michigan]),
    ):
        settings = EpochSettings.model_validate({"features": features})
        found, epochs = (
            discover(collect_epochs(seen, settings, target), settings, "seizure", (8, 16, 32)),
            collect_epochs(tested, settings, target),
        )
        clusterings = found.assign(epochs.values)
        cells = [
            "{:.1%} / {:.1%}".format(
                *(share[one.indicative].sum() for share in shares(clusters, one.k, epochs.is_target))
            )
            for one, clusters in zip(found.sets, clusterings, strict=True)
        ]
        row(name, features, *cells, np.concatenate(p_values(epochs, clusterings, (8, 16, 32))).min())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as temporary, threadpool_limits(1):
        similarity(Path(sys.argv[1]), Path(temporary))
        compression(Path(sys.argv[1]), Path(temporary))
        patterns(Path(sys.argv[1]))
