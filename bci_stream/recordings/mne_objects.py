"""To and from MNE's Raw and Epochs objects."""

import logging
from typing import Any

import mne
import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.contents import Contents, LazySamples, joined_trials
from bci_stream.recordings.failures import reading
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.events import Event
from bci_stream.signals.triggers import TriggerChannel

log = logging.getLogger(__name__)

_STIM_BLOCK = 2**16


def contents_of(
    source: Any, options: ReadOptions, name: str = "recording", missing_at_limits: bool = False
) -> Contents:
    types = source.get_channel_types()
    picks = [index for index, kind in enumerate(types) if kind in ("eeg", "ecog", "seeg", "dbs")]
    picks = picks or [index for index, kind in enumerate(types) if kind == "misc"]
    if not picks:
        raise BciStreamError("It holds no EEG channel.")
    names, sfreq, scale = [source.ch_names[index] for index in picks], source.info["sfreq"], options.scale("V")
    if isinstance(source, mne.BaseEpochs):
        trials = source.get_data(picks, verbose="error").transpose(0, 2, 1) * scale
        by_code = {code: label for label, code in source.event_id.items()}
        labels = [by_code[code] for code in source.events[:, 2]]
        # Epochs that begin after the cue are led by a gap, so that times still count from it.
        trials = np.pad(trials, ((0, 0), (max(round(source.tmin * sfreq), 0), 0), (0, 0)), constant_values=np.nan)
        return joined_trials(trials, labels, sfreq, names, max(-source.tmin, 0.0))

    limits = _integer_limits(source, picks) if missing_at_limits else None

    def fetch(start: int, stop: int) -> FloatArray:
        with reading(name):
            volts: FloatArray = source.get_data(picks, start, stop, verbose="error").T
        if limits is not None:
            volts[(volts <= limits[0]) | (volts >= limits[1])] = np.nan
        return volts * scale

    notes = source.annotations
    samples = np.rint(notes.onset * sfreq).astype(int) - source.first_samp
    events = [
        Event(int(at), str(text), float(d))
        for at, text, d in zip(samples, notes.description, notes.duration, strict=True)
    ]
    if "stim" in types:
        events += _stim_events(source, types.index("stim"))
    return Contents(LazySamples((int(source.n_times), len(picks)), fetch), sfreq, names, events)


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


def _stim_events(raw: Any, channel: int) -> list[Event]:
    trigger, events = TriggerChannel(), []
    for start in range(0, raw.n_times, _STIM_BLOCK):
        block = raw.get_data([channel], start, min(start + _STIM_BLOCK, raw.n_times), verbose="error")[0]
        events += [Event(start + position, text) for position, text in trigger.push(block)]
    return events


def as_raw(contents: Contents) -> Any:
    info = mne.create_info(list(contents.ch_names), contents.sfreq, "eeg")
    raw = mne.io.RawArray(contents.samples[:].T.astype(float) * 1e-6, info, verbose="error")
    events = [*contents.events]
    events += [Event(at, f"{kind} boundary") for at in contents.breaks for kind in ("BAD", "EDGE")]
    onsets = [event.sample / contents.sfreq for event in events]
    notes = mne.Annotations(onsets, [event.duration for event in events], [event.label for event in events])
    return raw.set_annotations(notes, verbose="error")
