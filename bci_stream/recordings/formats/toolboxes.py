"""The structs that EEGLAB, FieldTrip and OpenViBE save in .mat files."""

from typing import Any

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.recordings.formats.variables import Variables, class_names, names_of, records
from bci_stream.recordings.joining import concatenated, from_trials
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.cues import UNKNOWN, marker_text
from bci_stream.signals.events import Event
from bci_stream.signals.stamps import nearest_samples, rate_from_stamps


def from_toolbox(variables: Variables, options: ReadOptions) -> Recording | None:
    """None if the variables are none of theirs."""
    for fields, read in (
        ({"data", "srate", "chanlocs"}, _eeglab),
        ({"trial", "label", "time"}, _fieldtrip),
        ({"samples", "sampleTime", "stims"}, _openvibe),
    ):
        if fields <= variables.keys():
            return read(variables, options).scaled(options.scale())
    return None


def _number(value: Any) -> float:
    """0 for an empty field."""
    return float(np.nan_to_num(np.ravel(value)[0])) if np.size(value) else 0.0


def _eeglab(struct: Variables, options: ReadOptions) -> Recording:
    """`data` is (channels, samples, trials). Latencies count samples from 1, on through all trials."""
    if isinstance(struct["data"], str):
        raise BciStreamError(f"Its samples are in {struct['data']}. Open the .set file that belongs to that.")
    data, sfreq = np.atleast_2d(struct["data"]), float(struct["srate"])
    names = [marker_text(channel.get("labels", "")) for channel in records(struct["chanlocs"])]
    names = names if len(names) == len(data) and all(names) else numbered_names(len(data))
    events = [
        Event(round(_number(one["latency"]) - 0.999), marker_text(one["type"]), _number(one.get("duration", 0)) / sfreq)
        for one in records(struct.get("event"))
        if {"latency", "type"} <= one.keys()
    ]
    if data.ndim == 2:
        return Recording(data.T, sfreq, names, events)
    cue_time = -_number(struct.get("xmin", 0)) if options.cue_time is None else options.cue_time
    labels, length = [UNKNOWN] * data.shape[2], data.shape[1]
    # Each trial is labelled by the event that is nearest to its cue.
    for event in sorted(events, key=lambda event: -abs(event.sample % length - cue_time * sfreq)):
        if 0 <= event.sample // length < len(labels):
            labels[event.sample // length] = event.label
    return from_trials(data.T, labels, sfreq, names, cue_time, may_precede=True)


def _listed(value: Any, n_axes: int) -> list[Any]:
    """A cell array, which arrives bare if it has one cell."""
    is_bare = isinstance(value, np.ndarray) and value.dtype != object and value.ndim <= n_axes
    return [value] if is_bare else list(value)


def _fieldtrip(struct: Variables, options: ReadOptions) -> Recording:
    """Each trial is (channels, samples), with its own times from the cue. `trialinfo` begins with the labels."""
    names, times = names_of(struct["label"]), _listed(struct["time"], 1)
    trials = [np.reshape(trial, (len(names), -1)).T for trial in _listed(struct["trial"], 2)]
    sfreq = float(struct["fsample"]) if "fsample" in struct else rate_from_stamps(times[0])
    if len(trials) == 1 and "trialinfo" not in struct:
        return Recording(trials[0], sfreq, names)
    column = int(options.label_column) - 1 if options.label_column and options.label_column.isdecimal() else 0
    info = np.reshape(struct.get("trialinfo", [np.nan] * len(trials)), (len(trials), -1))
    if not 0 <= column < info.shape[1]:
        raise BciStreamError(f"--label-column names column {column + 1}, but its trialinfo has {info.shape[1]}.")
    labels, parts = class_names(info[:, column], options), []
    for trial, label, own in zip(trials, labels, times * len(trials) if len(times) == 1 else times, strict=True):
        cue_time = -float(own[0]) if options.cue_time is None else options.cue_time
        # Times that run on from trial to trial do not count from a cue.
        parts.append(
            from_trials(trial[None], [label], sfreq, names, cue_time if cue_time > -2 else 0, may_precede=True)
        )
    return concatenated(parts)


def _openvibe(variables: Variables, options: ReadOptions) -> Recording:
    """Each row of `stims` is a time, a code and a duration."""
    times, stims = np.ravel(variables["sampleTime"]), np.reshape(variables["stims"], (-1, 3))
    samples = np.reshape(variables["samples"], (len(times), -1))
    sfreq = (
        float(variables["samplingFreq"]) if "samplingFreq" in variables else options.sfreq or rate_from_stamps(times)
    )
    names = names_of(variables.get("channelNames", ())) or numbered_names(samples.shape[1])
    stims = stims[stims[:, 0] <= times[-1] + 1 / sfreq]
    places = nearest_samples(times, stims[:, 0])
    events = [
        Event(int(at), marker_text(code), float(seconds)) for at, (_, code, seconds) in zip(places, stims, strict=True)
    ]
    return Recording(samples, sfreq, names, events)
