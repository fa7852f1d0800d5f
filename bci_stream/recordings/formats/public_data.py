"""Public data sets by name: `physionet:SUBJECT[:RUNS]` and `moabb:DATASET:SUBJECT`. Downloads are cached."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from bci_stream.errors import BciStreamError, missing_extra
from bci_stream.recordings.formats.by_name import read_file
from bci_stream.recordings.joining import concatenated
from bci_stream.recordings.mne_objects import recording_of
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import CLASSES

_LEFT_RIGHT_IMAGERY = "4,8,12"


@contextmanager
def _downloading() -> Iterator[None]:
    try:
        with redirect_stdout(sys.stderr):  # MNE reports progress on standard output, where results go.
            yield
    except OSError as error:
        raise BciStreamError(
            f"It is not in the cache, and the download failed ({type(error).__name__}). Check the network, or "
            "copy the files into MNE's data folder (the variable MNE_DATA, else ~/mne_data)."
        ) from error


def read_physionet(name: str, options: ReadOptions) -> Recording:
    match = re.fullmatch(r"physionet:(\d+)(?::(\d+(?:,\d+)*))?", name, re.IGNORECASE)
    runs = [int(run) for run in (match[2] or _LEFT_RIGHT_IMAGERY).split(",")] if match else []
    if not match or not 1 <= int(match[1]) <= 109 or not all(1 <= run <= 14 for run in runs):
        raise BciStreamError("Write physionet:SUBJECT (1 to 109) or physionet:SUBJECT:RUN,RUN (1 to 14).")
    with _downloading():
        paths = mne.datasets.eegbci.load_data(int(match[1]), runs, update_path=False, verbose="info")
    return concatenated([read_file(Path(path), options) for path in paths])


def read_moabb(name: str, options: ReadOptions) -> Recording:
    match = re.fullmatch(r"moabb:(\w+):(\d+)", name, re.IGNORECASE)
    if not match:
        raise BciStreamError("Write moabb:DATASET:SUBJECT, such as moabb:BNCI2014_004:1.")
    try:
        from moabb import datasets
        from moabb.datasets import fake
    except ImportError:
        raise missing_extra("It needs MOABB", "moabb") from None
    kind = getattr(datasets, match[1], getattr(fake, match[1], None))
    if not isinstance(kind, type):
        raise BciStreamError(f"MOABB has no data set {match[1]}.")
    dataset = kind()
    subject = int(match[2])
    if subject not in dataset.subject_list:
        raise BciStreamError(f"Its subjects are {name_list([str(number) for number in dataset.subject_list])}.")
    with _downloading():
        loops = dataset.get_data([subject])[subject]
    return concatenated([_moabb_run(raw, dataset, options) for runs in loops.values() for raw in runs.values()])


def _moabb_run(raw: Any, dataset: Any, options: ReadOptions) -> Recording:
    """MOABB annotates each trial's task period with its class. Its trigger channel only repeats that."""
    recording = recording_of(raw, options)
    events = [event for event in recording.events if event.label in dataset.event_id]
    return replace(recording, events=events, classes=(*CLASSES, *dataset.event_id))
