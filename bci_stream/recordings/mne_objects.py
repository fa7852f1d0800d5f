"""To and from MNE's Raw and Epochs objects."""

import html
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings import notes
from bci_stream.recordings.failures import reading
from bci_stream.recordings.interpreting import interpreted, with_gaps
from bci_stream.recordings.joining import from_trials
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import plain_names
from bci_stream.signals.cues import Vocabulary
from bci_stream.signals.events import Event
from bci_stream.signals.roles import is_trigger, other_kind
from bci_stream.signals.triggers import stored_triggers, warn_of_no_codes

log = logging.getLogger(__name__)

_STIM_BLOCK = 2**16
_LAST_SECOND = 2**31 - 1
_COMBINED_STIM = ("STI101", "STI 014")
_EEG_TYPES = ("eeg", "csd", "ecog", "seeg", "dbs")
_BODY_TYPES = ("eog", "ecg", "emg", "misc", "resp", "bio", "gsr", "temperature")
_CHARACTER_CODE = re.compile(r"&#\d{2,7};")  # FIF holds Latin-1, and MNE writes any other character like this.


class Storage(NamedTuple):
    """What the reader of a file knows beyond MNE's object."""

    name: str = "recording"
    scales: FloatArray | None = None
    """For each channel, the microvolts that one of MNE's volts stands for."""
    missing_at_limits: bool = False
    reads_events: bool = True
    """False where the reader finds the annotations and triggers itself."""


def from_mne(source: Any) -> Recording:
    return interpreted(recording_of(source, ReadOptions()), ReadOptions())


def recording_of(source: Any, options: ReadOptions, storage: Storage | None = None) -> Recording:
    """The channels whose type is EEG, with those of the body's other signals set aside."""
    storage, types, sfreq = storage or Storage(), source.get_channel_types(), source.info["sfreq"]
    picks = [index for index, kind in enumerate(types) if kind in _EEG_TYPES]
    picks = picks or [index for index, kind in enumerate(types) if kind == "misc"]
    if not picks:
        raise BciStreamError("It holds no EEG channel.")
    # A surface Laplacian is kept in V/m². In mV/m², as MNE shows it, it is about as large as EEG in microvolts.
    usual = np.array([options.scale("mV" if kind == "csd" else "V") for kind in types])
    scales = usual if storage.scales is None else storage.scales
    spare = sorted({index for index, kind in enumerate(types) if kind in _BODY_TYPES} - set(picks))
    names = list(map(_unescaped, source.ch_names))
    is_epochs = isinstance(source, mne.BaseEpochs)

    def part(channels: list[int]) -> Recording:
        own = (
            _trials(source, channels, scales, options) if is_epochs else _continuous(source, channels, scales, storage)
        )
        return replace(own, ch_names=[names[index] for index in channels])

    eeg = part(picks)
    eeg = replace(
        eeg,
        classes=[*eeg.classes, *notes.classes_in(source.info["description"] or "")],
        bads=plain_names(list(map(_unescaped, source.info["bads"]))),
        has_unit=True,
    )
    if spare:
        reasons = {names[index]: other_kind(names[index]) or f"{types[index].upper()}, by its type" for index in spare}
        eeg = eeg.setting_aside(part(spare), reasons)
    if is_epochs:
        return eeg
    date = source.info["meas_date"]
    eeg = replace(eeg, start=date and date + timedelta(seconds=source.first_samp / sfreq))
    if not storage.reads_events:
        return eeg
    return with_gaps(replace(eeg, events=[*_annotations(source), *_trigger_events(source, options, scales)]))


def _unescaped(text: str) -> str:
    return _CHARACTER_CODE.sub(lambda match: html.unescape(match[0]), text)


def _annotations(raw: Any) -> list[Event]:
    own = raw.annotations
    samples = np.rint(own.onset * raw.info["sfreq"]).astype(int) - raw.first_samp
    rows = zip(samples.tolist(), own.description.tolist(), own.duration.tolist(), strict=True)
    return [Event(sample, _unescaped(text), duration) for sample, text, duration in rows]


def _continuous(raw: Any, picks: list[int], scales: FloatArray, storage: Storage) -> Recording:
    limits = _integer_limits(raw, picks) if storage.missing_at_limits else None

    def fetch(start: int, stop: int) -> FloatArray:
        with reading(storage.name):
            volts: FloatArray = raw.get_data(picks, start, stop, verbose="error").T
        if limits is not None:
            volts[(volts <= limits[0]) | (volts >= limits[1])] = np.nan
        return volts * scales[picks]

    names = [raw.ch_names[index] for index in picks]
    return Recording(LazySamples((int(raw.n_times), len(picks)), fetch), raw.info["sfreq"], names)


def _trials(epochs: Any, picks: list[int], scales: FloatArray, options: ReadOptions) -> Recording:
    trials, sfreq = epochs.get_data(picks, verbose="error").transpose(0, 2, 1) * scales[picks], epochs.info["sfreq"]
    by_code = dict(
        zip(epochs.event_id.values(), _cue_tags(list(map(_unescaped, epochs.event_id)), options), strict=True)
    )
    labels, names = [by_code[code] for code in epochs.events[:, 2]], [epochs.ch_names[index] for index in picks]
    return from_trials(trials, labels, sfreq, names, -epochs.tmin, may_precede=True)


def _cue_tags(names: list[str], options: ReadOptions) -> list[str]:
    """Return the known cue in each of such names as `beep/left/blink`, by which MNE joins the events of an epoch.

    Names such as `real/left` and `imagined/left` stay whole, since there the other tags tell classes apart.
    """
    vocabulary = Vocabulary(options.events)
    if any(map(vocabulary.is_mapped, names)):
        return names
    tags = [name.split("/") for name in names]
    cues = [set(filter(vocabulary.is_cue, own)) for own in tags]
    others = [set(own) - cue for own, cue in zip(tags, cues, strict=True)]
    is_plain = all(len(cue) == 1 for cue in cues) and set.intersection(*others) in others
    return [cue.pop() for cue in cues] if is_plain else names


def _integer_limits(raw: Any, picks: list[int]) -> tuple[FloatArray, FloatArray] | None:
    """GDF marks gaps between runs, and overflow, with the ends of the digital range. MNE keeps these private."""
    header = raw._raw_extras[0]
    if not {"dtype_np", "cal", "physical_min", "physical_max", "units"} <= header.keys():
        log.warning("This version of MNE hides the GDF file's range, so saturated samples are not marked as gaps.")
        return None
    if np.dtype(np.ravel(header["dtype_np"])[0]).kind == "f":
        return None
    half_step = np.abs(header["cal"]) / 2
    low, high = header["physical_min"] + half_step, header["physical_max"] - half_step
    return ((low * header["units"])[picks], (high * header["units"])[picks]) if np.all(low < high) else None


def _trigger_events(raw: Any, options: ReadOptions, scales: FloatArray) -> list[Event]:
    """From the user's channel, else from the one that sums up all trigger lines, else from each."""
    names, types = raw.ch_names, raw.get_channel_types()
    channels = [index for index, name in enumerate(names) if types[index] == "stim" or is_trigger(name)]
    channels = [index for index in channels if names[index] in _COMBINED_STIM][:1] or channels
    chosen, events = options.label_among(names), []
    for channel in channels if chosen is None else [chosen]:
        # A trigger that is typed as EEG has been scaled to volts.
        factor = scales[channel] if types[channel] == "eeg" else 1.0
        spans = pairwise([*range(0, raw.n_times, _STIM_BLOCK), raw.n_times])
        blocks = (factor * raw.get_data([channel], *span, verbose="error")[0] for span in spans)
        if (found := stored_triggers(names[channel], blocks, raw.info["sfreq"])) is None:
            warn_of_no_codes(names[channel])
        events += [Event(*onset) for onset in found or ()]
    return events


def as_raw(recording: Recording, types: Sequence[str] | None = None) -> Any:
    """Return MNE's Raw object. The channels have these `types` of MNE's, or are all EEG."""
    info = mne.create_info(list(recording.ch_names), recording.sfreq, list(types) if types else "eeg")
    info["bads"] = [name for name in recording.ch_names if name in recording.bads]
    if own := recording.own_classes:
        info["description"] = notes.as_comment(own)
    raw = mne.io.RawArray(recording.data.T.astype(float) * 1e-6, info, verbose="error")
    if (start := recording.start) and abs(start.timestamp()) >= _LAST_SECOND:
        log.warning(f"FIF holds dates from 1902 to 2037, so the start date {start:%Y-%m-%d} is left out.")
    elif start:
        raw.set_meas_date(start.astimezone(UTC))
    events = [*recording.events]
    events += [Event(at, f"{kind} boundary") for at in recording.breaks for kind in ("BAD", "EDGE")]
    onsets = [event.sample / recording.sfreq for event in events]
    annotations = mne.Annotations(onsets, [event.duration for event in events], [event.label for event in events])
    return raw.set_annotations(annotations, verbose="error")
