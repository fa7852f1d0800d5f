"""The structs that EEGLAB, FieldTrip, OpenViBE, g.tec and BioSig save in .mat files. Competition III uses BioSig's."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.variables import Variables, class_names, load_variables, names_of, records
from bci_stream.recordings.joining import concatenated, from_trials
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.cues import CLASSES, GRAZ_CUES, REJECTED, UNKNOWN, Vocabulary, marker_text
from bci_stream.signals.events import Event
from bci_stream.signals.stamps import nearest_samples, rate_from_stamps

GRAZ_CUE_TIME = 3.0


def from_toolbox(variables: Variables, options: ReadOptions) -> Recording | None:
    """None if the variables are none of theirs."""
    for fields, read in (
        ({"data", "srate", "chanlocs"}, _eeglab),
        ({"trial", "label", "time"}, _fieldtrip),
        ({"samples", "sampleTime", "stims"}, _openvibe),
        ({"data", "samplingfrequency", "attribute", "attributename"}, _gtec),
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
    data = np.atleast_2d(struct["data"])
    sfreq = float(struct["srate"])
    names = [marker_text(channel.get("labels", "")) for channel in records(struct["chanlocs"])]
    names = names if len(names) == len(data) and all(names) else numbered_names(len(data))
    if data.ndim == 2:
        return Recording(data.T, sfreq, names, _eeglab_events(struct))
    cue_time = _epoch_cue_time(struct, options)
    labels = _epoch_labels(struct, data.shape[2], data.shape[1], options)
    return from_trials(data.T, labels, sfreq, names, cue_time, may_precede=True)


def _eeglab_events(struct: Variables) -> list[Event]:
    sfreq = float(struct["srate"])
    return [
        Event(round(_number(one["latency"]) - 0.999), marker_text(one["type"]), _number(one.get("duration", 0)) / sfreq)
        for one in records(struct.get("event"))
        if {"latency", "type"} <= one.keys()
    ]


def _epoch_cue_time(struct: Variables, options: ReadOptions) -> float:
    return -_number(struct.get("xmin", 0)) if options.cue_time is None else options.cue_time


def _epoch_labels(struct: Variables, n_trials: int, length: int, options: ReadOptions) -> list[str]:
    """Label each epoch by the event at its time 0, or the nearest. Of several there, one that is a cue comes first."""
    cue = round(_epoch_cue_time(struct, options) * float(struct["srate"]))
    vocabulary = Vocabulary(options.events)

    def fit(event: Event) -> tuple[int, bool]:
        return -max(abs(event.sample % length - cue), 1), vocabulary.is_cue(event.label)

    best = {event.sample // length: event.label for event in sorted(_eeglab_events(struct), key=fit)}
    return [best.get(trial, UNKNOWN) for trial in range(n_trials)]


def with_eeglab_cues(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """Label the epochs of a .set file as those of the struct. MNE joins the names of all events in an epoch."""
    variables = load_variables(path)
    struct = variables.get("EEG", variables)
    labels = _epoch_labels(struct, len(recording.events), int(struct["pnts"]), options)
    events = [replace(cue, label=label) for cue, label in zip(recording.events, labels, strict=True)]
    return replace(recording, events=events, classes=(*CLASSES, *labels))


def _gtec(struct: Variables, options: ReadOptions) -> Recording:
    """Read g.BSanalyze's struct. `data` is (trials, samples, channels), and each row of `attribute` flags trials."""
    flags = np.atleast_2d(struct["attribute"]).astype(bool).reshape(len(names_of(struct["attributename"])), -1)
    trials = np.reshape(struct["data"], (flags.shape[1], np.shape(struct["data"])[flags.shape[1] > 1], -1))
    rows = dict(zip(names_of(struct["attributename"]), flags, strict=True))
    spoilt = [rows.pop(name) for name in list(rows) if name.upper() in ("ARTIFACT", "REMOVE")]
    labels = ["/".join(name for name, row in rows.items() if row[trial]) or UNKNOWN for trial in range(len(trials))]
    sfreq = float(struct["samplingfrequency"])
    names = names_of(struct.get("channelname", ()))
    names = names if len(names) == trials.shape[2] and all(names) else numbered_names(trials.shape[2])
    cue_time = _number(struct.get("pretrigger", 0)) / sfreq if options.cue_time is None else options.cue_time
    recording = from_trials(trials, labels, sfreq, names, cue_time)
    rejected = rejections(np.arange(len(trials)) * trials.shape[1], np.any(spoilt, axis=0))
    return replace(recording, events=[*rejected, *recording.events])


def _listed(value: Any, n_axes: int) -> list[Any]:
    """A cell array, which arrives bare if it has one cell."""
    is_bare = isinstance(value, np.ndarray) and value.dtype != object and value.ndim <= n_axes
    return [value] if is_bare else list(value)


def _fieldtrip(struct: Variables, options: ReadOptions) -> Recording:
    """Each trial is (channels, samples), with its own times from the cue. `trialinfo` begins with the labels."""
    names = names_of(struct["label"])
    times = _listed(struct["time"], 1)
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
    times = np.ravel(variables["sampleTime"])
    stims = np.reshape(variables["stims"], (-1, 3))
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


def header_among(variables: Variables) -> Variables | None:
    """Whatever it is called: `h`, `H` and `HDR` are all usual."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    fitting = (value for name, value in structs.items() if name == "HDR" or {"EVENT", "TRIG"} & value.keys())
    return next(fitting, None)


def find_header(variables: Variables, options: ReadOptions) -> Variables | None:
    """In the signal's own file, or in the one that was given as its labels."""
    if (header := header_among(variables)) or Path(options.labels or "").suffix.lower() != ".mat":
        return header
    with reading(path := Path(options.labels or "")):
        return header_among(load_variables(path))


def header_labels(header: Variables) -> list[str]:
    codes = [code for code in names_of(header.get("EVENT", {}).get("TYP", ())) if code in GRAZ_CUES]
    return names_of(header.get("Classlabel", ())) or codes


def from_biosig(signal: FloatArray, header: Variables, options: ReadOptions) -> Recording:
    """Positions count from 1, at the event table's own rate."""
    signal = signal.reshape(len(signal), -1)
    sfreq = options.rate(header.get("SampleRate"))
    signal = max(signal, signal.T, key=len)
    names = names_of(header.get("Label", ()))
    names = names if len(names) == signal.shape[1] and all(names) else numbered_names(signal.shape[1])
    table = header.get("EVENT", {})
    codes = names_of(table.get("TYP", ()))
    rates = np.ravel(table.get("SampleRate", ()))
    positions = (np.ravel(table.get("POS", ())) - 1.0) * (sfreq / rates[0] if len(rates) and rates[0] > 0 else 1)
    events = [Event(round(position), code) for code, position in zip(codes, positions, strict=True)]
    starts = np.ravel(header.get("TRIG", ())).astype(int) - 1
    if not GRAZ_CUES & set(codes) and len(starts):
        labels = class_names(names_of(header.get("Classlabel", ())) or [np.nan] * len(starts), options)
        if len(labels) != len(starts):
            raise BciStreamError(f"Its header has {len(labels)} class labels for {len(starts)} triggers.")
        delay = round((GRAZ_CUE_TIME if options.cue_time is None else options.cue_time) * sfreq)
        events += [Event(int(start) + delay, label) for start, label in zip(starts, labels, strict=True)]
    events += rejections(starts, header.get("ArtifactSelection", ()))
    return Recording(signal, sfreq, names, events).scaled(options.scale())


def rejections(starts: Any, flags: Any) -> list[Event]:
    return [Event(int(start), REJECTED) for start, flag in zip(starts, np.ravel(flags), strict=False) if flag]
