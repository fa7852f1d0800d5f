"""The journal in our XDF recordings: how the live run saw the stream.

Each entry is a JSON object, and its keys tell its kind:

- `model`, `preset`, `version`: the model's file or "generic", its preset or "custom", and the version of bci-stream.
- `channels`, `scales`, `classes`: the names, the microvolts per value, and the labels that are cues.
- `sample`, `label`, `duration`, `late`: an event or a break, and how many samples late it was known.
- `sample`, `missing`, `late`: a loss of so many samples.
- `withdrawn`: the loss at this sample has caught up, and is no break.
- `sample`, `marker`, `duration`, `stream`: a marker of a stream that gave no cues.

Reading follows it, and places nothing a second time. That is why `predict` gives what was given live. Version 1
has only the entries with `channels`, `scales`, `classes` and `label`, which mean what they do in version 2.
"""

import json
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import BREAK, UNKNOWN, Vocabulary
from bci_stream.signals.events import Event, Loss

log = logging.getLogger(__name__)


@dataclass
class Journal:
    channels: list[str] | None = None
    scales: list[float] | None = None
    classes: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    spare: dict[str, list[Event]] = field(default_factory=dict)
    """The events of the marker streams that were recorded but gave no cues, by stream."""

    def applied_to(self, recording: Recording, options: ReadOptions, was_decoded: bool) -> Recording:
        vocabulary = Vocabulary(options.events)
        classes = [*recording.classes, *self.classes]

        def has_cues(events: list[Event]) -> bool:
            return any(vocabulary.label(event.label) in (*classes, *vocabulary.classes, UNKNOWN) for event in events)

        events = list(self.events)
        cued = [name for name, spare in self.spare.items() if has_cues(spare)]
        if len(cued) == 1 and not has_cues(events):
            use = " for training, but not for repeating the live decisions" if was_decoded else ""
            log.warning(f'{recording.name} had no cues live. Those of the stream "{cued[0]}" are used{use}.')
            never = recording.n_samples if was_decoded else 0
            events += [replace(event, lateness=never) for event in self.spare[cued[0]]]
        names = self.channels or recording.ch_names
        return replace(recording, ch_names=names, events=events, losses=self.losses, classes=classes)


def read_journal(texts: Iterable[str]) -> Journal:
    journal = Journal()
    for entry in map(json.loads, texts):
        journal.channels = entry.get("channels", journal.channels)
        journal.scales = entry.get("scales", journal.scales)
        journal.classes += entry.get("classes", [])
        if "label" in entry:
            journal.events.append(Event(entry["sample"], entry["label"], entry["duration"], entry.get("late", 0)))
        elif "marker" in entry:
            event = Event(entry["sample"], entry["marker"], entry["duration"])
            journal.spare.setdefault(entry["stream"], []).append(event)
        elif "missing" in entry:
            journal.losses.append(Loss(entry["sample"], entry["missing"], entry["late"]))
        elif "withdrawn" in entry:
            journal.events = [event for event in journal.events if event != Event(entry["withdrawn"], BREAK)]
    return journal
