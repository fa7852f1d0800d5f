"""Accuracy with no calibration, with few trials, and with learning in use.

Usage: python scripts/few_trials.py DATA_FOLDER. docs/results.md says what the folder holds.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from data_sets import Subject, grouped, physionet, print_table, subjects
from joblib import Parallel, delayed

from bci_stream.arrays import BoolArray
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model import untrained_model
from bci_stream.evaluation.splits import Split, make_splits
from bci_stream.evaluation.validation import FUSED, cross_validate
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import UNKNOWN, class_order
from bci_stream.training.subject_data import SubjectData

SIZES = (10, 20, 40, 80)
FISTS_AND_FEET = "fists and feet"
RECOVERY = 60
"""Trials after the swap that are not scored."""


def correct(decoder: Decoder, runs: list[Recording], learn: bool = False) -> BoolArray:
    """For each trial, or each test trial of a recording that marks some. What is learned goes on to the next run."""
    found = []
    for run in runs:
        playing = decoder.for_recording(run, learn)
        final = {trial: label for part in playing.play(run) for trial, label in part.by_trial().items()}
        scored = run.test_trials or final.keys()
        trials = [trial for trial in run.trials(decoder.config.trial_length) if trial.usable and trial.number in scored]
        found += [final[trial.number] == trial.label for trial in trials]
        decoder = playing
    return np.array(found)


def swapped(run: Recording) -> Recording:
    order = np.arange(len(run.ch_names))
    pair = find_channels(["C3", "C4"], run.ch_names)
    order[pair] = pair[::-1]
    return replace(run.picked(order.tolist()), ch_names=run.ch_names)


def measure(subject: Subject) -> tuple[str, dict[str, float]]:
    first, tests = subject.recordings[0], subject.tests or subject.recordings
    classes = class_order({cue.label for cue in first.cues} - {UNKNOWN})
    generic = Decoder(untrained_model(first.sfreq, first.ch_names, classes, subject.config()))
    figures = {"generic": correct(generic, tests).mean()}
    if subject.data_set == FISTS_AND_FEET:
        return subject.data_set, figures

    # The last run before the test, which for IV-2b is the only training run that had feedback.
    training = subject.recordings[-1:] if subject.data_set == "IV-2b" else subject.recordings
    study = SubjectData(training, subject.config(), subject.tests)
    splits = make_splits(study, "auto")[1]
    for size in (size for size in SIZES if size < len(splits[0].train)):
        shorter = [Split(split.train[:size], split.test) for split in splits]
        figures[f"default after {size} trials"] = cross_validate(study, shorter, n_jobs=1)[FUSED].correct.mean()

    taught = generic.learned_from(subject.recordings[-1]) if subject.tests else generic
    figures["generic with --learn"] = correct(taught, tests, learn=True).mean()
    if subject.data_set == "IV-2b":
        after = correct(taught, [swapped(run) for run in tests], learn=True)
        figures[f"the same, from trial {RECOVERY + 1}"] = correct(taught, tests, learn=True)[RECOVERY:].mean()
        figures[f"the same, from trial {RECOVERY + 1}, with C3 and C4 swapped"] = after[RECOVERY:].mean()
    return subject.data_set, figures


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    everyone = [*subjects(folder), *physionet(folder, FISTS_AND_FEET, (6, 10, 14))]
    print_table(grouped(Parallel(-1)(map(delayed(measure), everyone))))
