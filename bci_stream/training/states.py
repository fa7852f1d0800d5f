"""Which annotations name lasting states, and which stretches of signal belong to each."""

import heapq
import logging
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

from bci_stream.config import Config
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import KNOWN_NAMES, REST, UNKNOWN, are_imagery, class_order, is_routine, marks_bad
from bci_stream.signals.events import Event
from bci_stream.signals.names import Spellings

log = logging.getLogger(__name__)


def with_state_cues(recordings: list[Recording], config: Config) -> list[Recording]:
    """Give the states of a config for states their cues."""
    if not config.evidence.states:
        return recordings
    return [_resuming(one, config.window) for one in annotations_as_cues(recordings, config.window, MIN_TRIALS)]


def annotations_as_cues(recordings: list[Recording], seconds: float, least_count: int) -> list[Recording]:
    """Let each annotation that lasts so many seconds name a state, unless the user has chosen the classes."""
    if any(one.has_chosen_classes for one in recordings):
        return recordings
    cued = {cue.label for one in recordings for cue in one.cues} - {UNKNOWN}
    long = sorted(event.label for one in recordings for event in one.events if event.duration >= seconds)
    counts = Counter(filter(_can_be_state, map(Spellings([*KNOWN_NAMES, *cued, *long]), long)))
    states = [label for label, count in counts.items() if count >= least_count or label in cued]
    if len(states) < 2 and not cued:  # Training then says what is lacking.
        states = list(counts)
    if rare := class_order(counts.keys() - states):
        log.warning(f"{name_list(rare)}: fewer than {least_count} annotations each, so these are not taken as states.")
    if states and (set(states) - cued or not are_imagery(states)):
        log.info(f"By their annotations, the states are {name_list(class_order(states))}. --events chooses others.")
    return [one.with_classes(states) for one in recordings]


def _can_be_state(label: str) -> bool:
    return label == REST or not (label == UNKNOWN or is_routine(label) or marks_bad(label))


def _resuming(recording: Recording, window: float) -> Recording:
    """Let a state go on after a break, and after a shorter annotation within it, such as an arousal within sleep.

    Each moment belongs to the shortest annotation that covers it. A remainder that is shorter than the window goes.
    """
    sfreq = recording.sfreq
    cues = [cue for cue in recording.cues if cue.duration]
    ends = [cue.end(sfreq, 0.0, recording.losses) for cue in cues]
    cuts = set(recording.cuts)
    edges = sorted({*(cue.sample for cue in cues), *ends, *cuts})
    covering: list[tuple[float, int]] = []
    owners = []
    n_begun = 0
    n_cuts = 0
    for start, stop in pairwise(edges):
        n_cuts += start in cuts
        while n_begun < len(cues) and cues[n_begun].sample <= start:
            heapq.heappush(covering, (round(cues[n_begun].duration), -n_begun))
            n_begun += 1
        while covering and ends[-covering[0][1]] <= start:
            heapq.heappop(covering)
        if covering:
            owners.append(((-covering[0][1], n_cuts), start, stop))
    pieces = []
    for (number, _), group in groupby(owners, key=lambda owner: owner[0]):
        spans = list(group)
        start = spans[0][1]
        stop = spans[-1][2]
        if (start, stop) == (cues[number].sample, ends[number]):
            pieces.append(cues[number])
        elif stop - start > window * sfreq:
            pieces.append(Event(start, cues[number].label, (stop - start) / sfreq))
    divided = set(cues)
    return replace(recording, events=[*(event for event in recording.events if event not in divided), *pieces])
