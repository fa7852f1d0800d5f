"""Stored recordings through the feature extractor, and frames as CSV."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from joblib import effective_n_jobs

from bci_stream.config import Config
from bci_stream.decoding.number_text import csv_rows
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.files import replacing
from bci_stream.recordings.recording import Recording

_BLOCK_FEATURES = 2**20


def recording_frames(extractor: FeatureExtractor, recording: Recording) -> Iterator[Frames]:
    """The frames of a recording that has the extractor's channels, a bounded number at a time."""
    size = extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)
    for after_break, block in recording.blocks(size):
        if after_break:
            extractor.restart()
        yield extractor.push(block)


def no_frames_error(recording: Recording, extractor: FeatureExtractor) -> BciStreamError:
    return BciStreamError(
        f"{recording.name} has no unbroken stretch as long as the window, {extractor.window / recording.sfreq:g} s."
    )


def write_frames(
    path: Path, recording: Recording, config: Config, n_jobs: int, on_samples: Callable[[int], None]
) -> None:
    """A row per frame: `time`, then the features. Spelling numbers is most of the work, so threads share it."""
    extractor = FeatureExtractor(recording.sfreq, recording.ch_names, config)
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *extractor.feature_names])
    n_threads, n_frames = effective_n_jobs(n_jobs or 1), 0
    pending: deque[Future[np.ndarray]] = deque()
    with replacing(path) as temporary, temporary.open("wb") as file, ThreadPoolExecutor(n_threads) as pool:
        file.write(header.getvalue().encode())
        for frames in recording_frames(extractor, recording):
            pending.append(pool.submit(csv_rows, frames.samples / recording.sfreq, frames.values))
            if len(pending) > n_threads:
                file.write(pending.popleft().result().data)
            n_frames += len(frames)
            on_samples(extractor.n_samples)
        file.writelines(future.result().data for future in pending)
        if not n_frames:
            raise no_frames_error(recording, extractor)
