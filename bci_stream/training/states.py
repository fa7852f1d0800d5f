"""What differs when the classes are lasting states: where the labels come from, and what the gate lets pass."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.features.quality import learn_bounds, widest_bounds
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import REST, UNKNOWN, class_order, is_routine
from bci_stream.training.runs import Run

log = logging.getLogger(__name__)


def with_state_cues(recordings: list[Recording], config: Config) -> list[Recording]:
    """Unless some cue is labelled already, each annotation that lasts for a window or more names a state."""
    if not config.evidence.states or any(cue.label != UNKNOWN for one in recordings for cue in one.cues):
        return recordings
    long = (event.label for one in recordings for event in one.events if event.duration >= config.window)
    counts = Counter(label for label in long if _can_be_state(label))
    states = [label for label, count in counts.items() if count >= MIN_TRIALS]
    if len(states) < 2:  # Training then says what is lacking.
        states = list(counts)
    if rare := class_order(counts.keys() - states):
        log.warning(f"{name_list(rare)}: fewer than {MIN_TRIALS} annotations each, so these are not taken as states.")
    if states:
        log.info(f"By their annotations, the states are {name_list(class_order(states))}. --events chooses others.")
    return [one.with_classes(states) for one in recordings]


def _can_be_state(label: str) -> bool:
    return label == REST or not (label == UNKNOWN or is_routine(label) or label.casefold().startswith("bad"))


def gate_bounds(runs: Sequence[Run], config: Config) -> FloatArray:
    """Learn the gate's bounds. A seizure may be ten times as strong as the rest, so what is usual in a state passes."""
    parts = [np.concatenate([run.measures for run in runs])]
    if config.evidence.states:
        own = (run.measures_during([span]) for run in runs for trial, span in run.trials if trial.usable)
        parts += [part for part in own if np.isfinite(part).all(axis=(1, 2)).any()]
    return widest_bounds([learn_bounds(part, config.rescale) for part in parts])
