"""Which classes are commands, and the trials of rest that a switch needs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci_stream.arrays import IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import REST, RESTING, UNKNOWN
from bci_stream.signals.events import Event

# In seconds: from a trial's end to a rest trial that is made of the pause after it, and the shortest such trial.
_LEAD, _SHORTEST = 0.5, 1.0


def commandable_classes(classes: Sequence[str], config: Config) -> IntArray:
    switch = config.evidence.switch
    imagery = [label for label in classes if label not in RESTING]
    if switch is not None and switch not in imagery:
        raise BciStreamError(f"The switch must be one of the classes of imagery, {', '.join(imagery)}, not {switch}.")
    return np.array([classes.index(label) for label in ([switch] if switch else imagery)], int)


def with_rest_cues(recordings: list[Recording], config: Config) -> list[Recording]:
    """For a switch whose recordings cue nothing else, the pauses become the trials of the second class."""
    labels = {cue.label for recording in recordings for cue in recording.cues} - {UNKNOWN}
    if labels != {config.evidence.switch}:
        return recordings
    return [_pauses_as_trials(recording, config) for recording in recordings]


def _pauses_as_trials(recording: Recording, config: Config) -> Recording:
    spans = [(one.start, one.stop) for one in recording.trials(config.trial_length) if one.label not in RESTING]
    sfreq, cues = recording.sfreq, []
    for (first, end), (following, _) in pairwise([*spans, (recording.n_samples, 0)]):
        start = end + round(_LEAD * sfreq)
        if (length := min(following - start, end - first) / sfreq) >= _SHORTEST:
            cues.append(Event(start, REST, length))
    others = [event for event in recording.events if event.label != REST]
    return replace(recording, events=[*others, *cues], test_trials=frozenset()).with_classes([REST])
