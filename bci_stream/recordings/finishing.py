"""What is done to every recording after its reader: names, cues, units and true labels."""

import logging
from dataclasses import replace

from bci_stream.channels import eeg_channels
from bci_stream.errors import BciStreamError
from bci_stream.recordings.cues import BREAK, UNKNOWN, Vocabulary, class_order
from bci_stream.recordings.labels import with_true_labels
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.units import unit_correction

log = logging.getLogger(__name__)

_AMPLITUDE_SAMPLES = 4096


def finish(recording: Recording, options: ReadOptions) -> Recording:
    if not recording.n_samples:
        raise BciStreamError("It holds no signal.")
    if options.sfreq is not None and abs(options.sfreq / recording.sfreq - 1) > 1e-3:
        log.warning(f"{recording.name} states its rate as {recording.sfreq:g} Hz, so --sfreq is not used for it.")
    picks, names = eeg_channels(recording.ch_names, options.channels)
    recording = recording.picked(picks)
    if options.channels or not options.verbatim:
        recording = replace(recording, ch_names=names)
    if options.events or options.labels or not options.verbatim:
        recording = _with_cues(recording, Vocabulary(options.events))
    if options.unit is None:
        middle = max(0, (recording.n_samples - _AMPLITUDE_SAMPLES) // 2)
        excerpt = recording.read(middle, middle + _AMPLITUDE_SAMPLES)
        recording = recording.scaled(unit_correction(excerpt, recording.name))
    return recording if options.labels is None else with_true_labels(recording, options)


def _with_cues(recording: Recording, vocabulary: Vocabulary) -> Recording:
    events = [replace(event, label=vocabulary.label(event.label)) for event in recording.events]
    classes = {*map(vocabulary.label, recording.classes), *vocabulary.classes} - {UNKNOWN}
    return replace(
        recording,
        events=[event for event in dict.fromkeys(events) if event.label not in (BREAK, "")],
        breaks=[*recording.breaks, *(event.sample for event in events if event.label == BREAK)],
        classes=class_order(classes),
    )
