"""What a reader has found, as EEG in microvolts with labelled cues. The rules are the same for every format."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.recordings import cueing, notes
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, find_channels, plain_names
from bci_stream.signals.cues import BREAK, KNOWN_NAMES, UNKNOWN, class_order
from bci_stream.signals.names import Spellings
from bci_stream.signals.roles import (
    AUX,
    CONSTANT,
    TRIGGER,
    describe_others,
    is_eeg,
    other_content,
    other_kind,
    split_channels,
)
from bci_stream.signals.units import unit_correction

log = logging.getLogger(__name__)

NOT_KEPT = "not in --keep"


def interpreted(recording: Recording, options: ReadOptions) -> Recording:
    """Return the recording as EEG channels with plain names, in microvolts, with labelled cues and breaks."""
    if not recording.has_roles:
        recording = _with_roles(recording, options)
    if options.keep:
        recording = _keeping(recording, options.keep, NOT_KEPT)
    elif options.label_column:
        names = [name for name in recording.ch_names if channel_key(name) != channel_key(options.label_column)]
        recording = _keeping(recording, names, TRIGGER) if 0 < len(names) < len(recording.ch_names) else recording
    if options.events or options.labels or not options.verbatim:
        recording = with_cues(recording, options.events)
    if options.unit:
        return recording
    factor = unit_correction(recording.excerpt(), recording.name, may_be_millivolts=not recording.has_unit)
    others = recording.others and recording.others.scaled(factor)
    return replace(recording.scaled(factor), others=others, unit_factor=factor)


def judged_by_content(recording: Recording, options: ReadOptions, are_signals: bool = False) -> Recording:
    """Mark the channels whose names say nothing, and whose values are plainly no EEG. The user's names are believed.

    Where the format says that all `are_signals`, only a constant one is not.
    """
    if options.verbatim or len(options.channels or ()) >= sum(map(is_eeg, recording.ch_names)):
        return recording
    names = list(recording.ch_names)
    eeg = [index for index, name in enumerate(names) if is_eeg(name)]
    own = recording.picked(eeg)
    found = other_content(own.excerpt(), own.ch_names, own.overview)
    found = {position: what for position, what in found.items() if what == CONSTANT or not are_signals}
    if found and not (options.keep or options.label_column):
        log.warning(describe_others(found, own.ch_names, recording.name))
    for position in found:
        names[eeg[position]] = AUX + own.ch_names[position]
    reasons = {own.ch_names[position]: f"it {what}" for position, what in found.items()}
    return replace(recording, ch_names=names, left_out={**recording.left_out, **reasons})


def _with_roles(recording: Recording, options: ReadOptions) -> Recording:
    roles = split_channels(recording.ch_names, options.channels)
    eeg = replace(recording.picked(list(roles.eeg.values())), has_roles=True)
    if options.channels or not options.verbatim:
        eeg = replace(eeg, ch_names=list(roles.eeg))
    if not roles.others:
        return eeg
    others = replace(recording.picked(list(roles.others.values())), ch_names=list(roles.others))
    reasons = {name: recording.left_out.get(name) or other_kind(name) or "no EEG, by its type" for name in roles.others}
    return eeg.setting_aside(others, reasons)


def _keeping(recording: Recording, names: Sequence[str], reason: str) -> Recording:
    whole = recording.including(recording.others.ch_names if recording.others else ())
    kept = list(dict.fromkeys(find_channels(names, whole.ch_names, "it")))
    chosen = [whole.ch_names[index] for index in kept]
    dropped = [index for index in range(len(recording.ch_names)) if index not in kept]
    reasons = {name: kind for name, kind in recording.left_out.items() if name not in chosen}
    result = replace(whole.picked(kept), ch_names=plain_names(chosen), left_out=reasons)
    if not dropped:
        return result
    rest = recording.picked(dropped)
    return result.setting_aside(rest, dict.fromkeys(rest.ch_names, reason))


def with_cues(recording: Recording, mapping: Mapping[str, str] | None) -> Recording:
    """Turn the markers into cues, breaks, losses and other events. `mapping` is the user's."""
    noted = notes.taken_from(recording.events)
    vocabulary = cueing.vocabulary_for(noted.events, mapping)
    stated = map(vocabulary.label, [*recording.classes, *noted.classes])
    classes = {*stated, *vocabulary.classes, UNKNOWN}
    events = cueing.labelled(noted.events, vocabulary, classes)
    spell = Spellings([*KNOWN_NAMES, *(event.label for event in events), *sorted(classes)])
    classes = set(map(spell, classes))
    breaks = [event.sample for event in events if event.label == BREAK]
    recording = replace(
        recording,
        breaks=[*recording.breaks, *breaks, *(loss.sample for loss in noted.losses)],
        losses=list({*recording.losses, *noted.losses}),
        bads=list(dict.fromkeys([*recording.bads, *noted.bads])),
        classes=class_order(classes - {UNKNOWN}),
        has_chosen_classes=bool(vocabulary.classes),
    )
    events = [event for event in dict.fromkeys(events) if event.label not in (BREAK, "")]
    return replace(recording, events=cueing.without_repeats(events, classes, recording.cuts, recording.sfreq))


def with_gaps(recording: Recording) -> Recording:
    """Put NaN where the annotations say that the stored values stand for nothing. A skipped span ends in a break."""
    sfreq = recording.sfreq
    spans = [span for event in recording.events if (span := notes.as_missing(event, sfreq))]
    if not spans:
        return recording
    skipped = [event for event in recording.events if event.label.upper() == notes.SKIPPED]
    resumes = [event.sample + round(event.duration * sfreq) for event in skipped]
    whole = replace(
        _blanked(recording, spans),
        events=[event for event in recording.events if not notes.is_about_values(event)],
        breaks=[*recording.breaks, *resumes],
        others=recording.others and _blanked(recording.others, spans),
    )
    # The last record of an EDF file is filled up, and that is marked as skipped.
    padding = (event.sample for event, end in zip(skipped, resumes, strict=True) if end >= recording.n_samples)
    return whole.crop(0, length) if (length := min(padding, default=0)) else whole


def _blanked(recording: Recording, spans: Sequence[notes.Missing]) -> Recording:
    names = np.array(recording.ch_names)
    starts = np.array([span.start for span in spans])
    stops = np.array([span.stop for span in spans])

    def fetch(first: int, end: int) -> FloatArray:
        samples = np.array(recording.samples[first:end], float)
        for index in np.flatnonzero((starts < end) & (stops > first)).tolist():
            start, stop, channel = spans[index]
            samples[max(start - first, 0) : stop - first, names == channel if channel else slice(None)] = np.nan
        return samples

    return replace(recording, samples=LazySamples((recording.n_samples, len(names)), fetch))
