"""Splits of a subject's trials for training and testing. Trials are never divided, and never shuffled."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_stream.arrays import BoolArray, IntArray
from bci_stream.decoding.table import MIN_TRIALS, FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.training.subject_data import SubjectData
from classifiers.base import trial_folds

Scheme = Literal["auto", "test", "runs", "folds"]
_FIRST_SIZE = 10  # A learning curve doubles the training trials from so many,
_LAST_SHARE = 0.8  # up to this share of all of them.


@dataclass(frozen=True)
class Split:
    train: IntArray
    test: IntArray
    n_overlapping: int = 0
    """How many test trials hold signal that earlier ones hold too."""


def _runs(data: SubjectData) -> list[BoolArray]:
    return [data.recording_of == run for run in np.unique(data.recording_of)]


def _split(data: SubjectData, is_test: BoolArray) -> Split:
    """Make the split that tests these trials. A trial that shares samples with a test trial is not trained on."""
    test = np.flatnonzero(is_test)
    return Split(np.flatnonzero(~data.places.touching(is_test)), test, len(test) - len(data.places.apart(test)))


def _folds(data: SubjectData, n_folds: int) -> list[BoolArray]:
    """Return the test trials of each fold.

    Trials that share samples go together, unless they are too many for one fold.
    """
    order = data.places.order
    source = data.places.source
    fold = np.zeros(len(order), int)
    for number, (_, test) in enumerate(trial_folds(data.labels[order], np.arange(len(order)), n_folds)):
        fold[order[test]] = number
    fold = np.where(np.bincount(source)[source] <= len(order) / n_folds / 2, fold[source], fold)
    return [fold == number for number in np.unique(fold)]


def own_splits(data: SubjectData) -> tuple[str, list[Split]]:
    """Leave one run out if each leaves enough of every class to train on, and otherwise use folds."""
    trains = (_split(data, run).train for run in _runs(data))
    left = [np.bincount(data.labels[train], minlength=len(data.classes)).min() for train in trains]
    return make_splits(data, "runs" if min(left) >= MIN_TRIALS else "folds")


def make_splits(data: SubjectData, scheme: Scheme) -> tuple[str, list[Split]]:
    """Return the splits, and their description. "auto" is the test set if there is one, else runs, else folds."""
    everything = np.arange(len(data.trials))
    runs = _runs(data)
    if scheme == "auto":
        return make_splits(data, "test") if data.held_out.any() else own_splits(data)
    if scheme == "test":
        if not data.held_out.any():
            raise BciStreamError("There is no labelled test trial. Give --test FILE, or true labels with --labels.")
        name = "a given test set"
        tests = [data.held_out]
    elif scheme == "runs":
        if len(runs) < 2:
            raise BciStreamError("Leaving one run out needs two files or more. Use --split folds.")
        name = f"each of {len(runs)} runs left out"
        tests = runs
    else:
        data.check_enough(everything, MIN_TRIALS + 1)
        n_folds = data.config.training.folds
        fewest = int(np.bincount(data.labels).min())
        while fewest - -(-fewest // n_folds) < MIN_TRIALS:
            n_folds += 1
        tests = _folds(data, n_folds)
        name = f"{len(tests)} folds in time order"
    splits = [_split(data, test) for test in tests]
    for split in splits:
        data.check_enough(split.train)
    return name, splits


def shortened_splits(data: SubjectData, splits: list[Split]) -> dict[int, list[Split]]:
    """Return the splits of a learning curve: the same tests after the first 0, 10, 20, 40... training trials, where
    those suffice.
    """
    shortened = {0: [Split(split.train[:0], split.test) for split in splits]}
    size = _FIRST_SIZE
    while size <= _LAST_SHARE * min(len(split.train) for split in splits):
        counts = [np.bincount(data.labels[split.train[:size]], minlength=len(data.classes)) for split in splits]
        if np.min(counts) >= MIN_TRIALS:
            shortened[size] = [Split(split.train[:size], split.test) for split in splits]
        size *= 2
    return shortened


def stretches(table: FrameTable, split: Split) -> list[slice]:
    """Return each recording's rows from the first test trial to the last. Each is decoded as a stream of its own."""
    rows = np.flatnonzero(np.isin(table.owner, split.test))
    is_cut = np.diff(table.recording[rows]) != 0
    if not table.paradigm.is_time_locked:
        # Evidence that no cue resets must not run through the training trials between two tests.
        is_cut |= np.diff(rows) > 1
    parts = np.split(rows, np.flatnonzero(is_cut) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]
