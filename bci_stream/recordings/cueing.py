"""From the markers of any format to cues: their labels, their durations, and which of them only repeat."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from bci_stream.signals.cues import KNOWN_NAMES, Vocabulary
from bci_stream.signals.events import Event, Repeats, is_moment
from bci_stream.signals.names import Spellings

LONGEST_IMAGERY = 10.0  # In seconds. What lasts longer is rather a state.


def vocabulary_for(events: Sequence[Event], mapping: Mapping[str, str] | None) -> Vocabulary:
    """Return the vocabulary of these markers. A T1 that lasts as long as a state is no cue of PhysioNet's."""
    is_lasting = any(event.duration > LONGEST_IMAGERY for event in events if event.label.upper() in ("T1", "T2"))
    return Vocabulary(mapping, (event.label for event in events), is_lasting)


def labelled(events: Sequence[Event], vocabulary: Vocabulary, classes: Collection[str]) -> list[Event]:
    """Give each marker its label, in one spelling. The markers of these classes lose a duration that is no trial's."""
    markers = Counter(event.label for event in events)
    labels = {marker: vocabulary.label(marker) for marker, _ in markers.most_common()}
    spell = Spellings([*KNOWN_NAMES, *labels.values()])
    cued = Spellings(classes)
    events = without_pulses(events, [marker for marker, label in labels.items() if label in cued])
    return [replace(event, label=spell(labels[event.label])) for event in events]


def without_pulses(events: Sequence[Event], markers: Iterable[str]) -> list[Event]:
    """Drop the durations of these markers, unless one of the same kind lasts as long as a trial."""
    brief = set(markers) - {event.label for event in events if not is_moment(event.label, event.duration)}
    return [replace(event, duration=0.0) if event.label in brief else event for event in events]


def without_repeats(
    events: Iterable[Event], classes: Collection[str], cuts: Sequence[int], sfreq: float
) -> list[Event]:
    """Keep only the first of the markers that give one cue. It takes the duration of any that has one."""
    repeats = Repeats(sfreq)
    kept: list[Event] = []
    last_cue = 0
    stretch = 0
    for event in sorted(events, key=lambda event: event.sample):
        if event.label in classes:
            if stretch != (stretch := bisect_right(cuts, event.sample)):
                repeats.restart()
            if repeats.is_repeat(event):
                kept[last_cue] = replace(kept[last_cue], duration=kept[last_cue].duration or event.duration)
                continue
            last_cue = len(kept)
        kept.append(event)
    return kept
