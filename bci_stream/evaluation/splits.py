"""Splits of a study into training and test trials. Trials are never divided, and never shuffled."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_stream.arrays import BoolArray, IntArray
from bci_stream.decoding.table import MIN_TRIALS, FrameTable
from bci_stream.errors import BciStreamError
from bci_stream.training.study import Study
from classifiers.base import trial_folds

Scheme = Literal["auto", "test", "runs", "folds"]
_FIRST_SIZE, _LAST_SHARE = 10, 0.8


@dataclass(frozen=True)
class Split:
    train: IntArray
    test: IntArray
    n_overlapping: int = 0
    """How many test trials hold signal that earlier ones hold too."""


def _runs(study: Study) -> list[BoolArray]:
    return [study.recording_of == run for run in np.unique(study.recording_of)]


def _split(study: Study, is_test: BoolArray) -> Split:
    """A trial that shares samples with a test trial is not trained on."""
    test = np.flatnonzero(is_test)
    return Split(np.flatnonzero(~study.places.touching(is_test)), test, len(test) - len(study.places.apart(test)))


def _folds(study: Study, n_folds: int) -> list[BoolArray]:
    """Trials that share samples go together, unless they are too many for one fold."""
    order, source = study.places.order, study.places.source
    fold = np.zeros(len(order), int)
    for number, (_, test) in enumerate(trial_folds(study.labels[order], np.arange(len(order)), n_folds)):
        fold[order[test]] = number
    fold = np.where(np.bincount(source)[source] <= len(order) / n_folds / 2, fold[source], fold)
    return [fold == number for number in np.unique(fold)]


def own_splits(study: Study) -> tuple[str, list[Split]]:
    """Leave one run out if each leaves enough of every class to train on; else folds."""
    trains = (_split(study, run).train for run in _runs(study))
    left = [np.bincount(study.labels[train], minlength=len(study.classes)).min() for train in trains]
    return make_splits(study, "runs" if min(left) >= MIN_TRIALS else "folds")


def make_splits(study: Study, scheme: Scheme) -> tuple[str, list[Split]]:
    """The splits, and their description. "auto" is the test set if there is one, else runs, else folds."""
    everything = np.arange(len(study.trials))
    runs = _runs(study)
    if scheme == "auto":
        return make_splits(study, "test") if study.held_out.any() else own_splits(study)
    if scheme == "test":
        if not study.held_out.any():
            raise BciStreamError("There is no labelled test trial. Give --test FILE, or true labels with --labels.")
        name, tests = "a given test set", [study.held_out]
    elif scheme == "runs":
        if len(runs) < 2:
            raise BciStreamError("Leaving one run out needs two files or more. Use --split folds.")
        name, tests = f"each of {len(runs)} runs left out", runs
    else:
        study.check_enough(everything, MIN_TRIALS + 1)
        n_folds = study.config.training.folds
        fewest = int(np.bincount(study.labels).min())
        while fewest - -(-fewest // n_folds) < MIN_TRIALS:
            n_folds += 1
        tests = _folds(study, n_folds)
        name = f"{len(tests)} folds in time order"
    splits = [_split(study, test) for test in tests]
    for split in splits:
        study.check_enough(split.train)
    return name, splits


def shortened_splits(study: Study, splits: list[Split]) -> dict[int, list[Split]]:
    """For a learning curve: the same tests after the first 0, 10, 20, 40... training trials, where those suffice."""
    shortened, size = {0: [Split(split.train[:0], split.test) for split in splits]}, _FIRST_SIZE
    while size <= _LAST_SHARE * min(len(split.train) for split in splits):
        counts = [np.bincount(study.labels[split.train[:size]], minlength=len(study.classes)) for split in splits]
        if np.min(counts) >= MIN_TRIALS:
            shortened[size] = [Split(split.train[:size], split.test) for split in splits]
        size *= 2
    return shortened


def stretches(table: FrameTable, split: Split) -> list[slice]:
    """Per recording, the rows from the first test trial to the last. Each is decoded as a stream of its own."""
    rows = np.flatnonzero(np.isin(table.owner, split.test))
    is_cut = np.diff(table.recording[rows]) != 0
    if not table.paradigm.is_time_locked:
        # Evidence that no cue resets must not run through the training trials between two tests.
        is_cut |= np.diff(rows) > 1
    parts = np.split(rows, np.flatnonzero(is_cut) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]
