"""A signal with BioSig's header, as its `sload` gives them, and as Competition III publishes sets IIIa and IIIb."""

from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.variables import Variables, class_names, load_variables, names_of
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.cues import REJECTED
from bci_stream.signals.events import GRAZ_CUES, Event

GRAZ_CUE_TIME = 3.0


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
    signal, sfreq = signal.reshape(len(signal), -1), options.rate(header.get("SampleRate"))
    signal, names = max(signal, signal.T, key=len), names_of(header.get("Label", ()))
    names = names if len(names) == signal.shape[1] and all(names) else numbered_names(signal.shape[1])
    table = header.get("EVENT", {})
    codes, rates = names_of(table.get("TYP", ())), np.ravel(table.get("SampleRate", ()))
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
