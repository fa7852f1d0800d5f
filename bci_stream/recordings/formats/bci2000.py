"""BCI2000's .dat files, read in blocks. MNE's reader knows neither their gains, their names nor TargetCode."""

import logging
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CONFIG_BYTES, check_layout
from bci_stream.recordings.formats.columns.cues import runs_of
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import numbered_names
from bci_stream.signals.events import Event
from bci_stream.signals.units import microvolts_per

log = logging.getLogger(__name__)

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("TargetCode", "StimulusCode")
_QUANTITY = re.compile(r"([+-]?[\d.]+(?:e[+-]?\d+)?)(\w*)", re.IGNORECASE)


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return b"HeaderLen=" in file.readline(200)


def read_bci2000(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1").casefold()))
        header_size = int(first["headerlen"])
        n_channels = int(first["sourcech"])
        if not file.tell() <= header_size <= min(path.stat().st_size, 64 * MAX_CONFIG_BYTES):
            raise BciStreamError(f"It is cut short or damaged: its header states a length of {header_size} bytes.")
        states, _, lines = file.read(header_size - file.tell()).decode("latin-1").partition("[ Parameter Definition ]")
    parameters = {name: values.split() for name, values in re.findall(r"^\S+ +\S+ +(\w+)= *(.*)", lines, re.MULTILINE)}
    sfreq = options.rate(_quantity(parameters["SamplingRate"][0])[0] if "SamplingRate" in parameters else None)
    check_layout(sfreq, n_channels)
    signal = "signal", _TYPES[first.get("dataformat", "int16")], (n_channels,)
    layout = np.dtype([signal, ("states", "u1", (int(first["statevectorlen"]),))])
    n_samples, rest = divmod(path.stat().st_size - header_size, layout.itemsize)
    if not n_samples:
        raise BciStreamError("It holds no signal.")
    if rest:
        log.warning(f"{path.name} is cut short within a sample.")
    rows = np.memmap(path, layout, "r", header_size, (n_samples,))
    names = list(map(unquote, _listed(parameters, "ChannelNames", n_channels))) or numbered_names(n_channels)
    offsets = np.array([_quantity(text)[0] for text in _listed(parameters, "SourceChOffset", n_channels)] or [0])
    gains = np.array([_gain(text, options) for text in _listed(parameters, "SourceChGain", n_channels) or ["1"]])
    samples = LazySamples((n_samples, n_channels), lambda start, stop: (rows["signal"][start:stop] - offsets) * gains)
    return Recording(samples, sfreq, names, _events(states, rows["states"], sfreq, options))


def _listed(parameters: dict[str, list[str]], name: str, n_channels: int) -> list[str]:
    """A list begins with its length, or with labels in braces. Empty unless it covers all channels."""
    size, *values = parameters.get(name, ["0"])
    if size == "{":
        size = str(values.index("}"))
        values = values[values.index("}") + 1 :]
    return values[:n_channels] if int(size) >= n_channels <= len(values) else []


def _quantity(text: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise BciStreamError(f"Its header holds {text[:20]!r} where a number belongs.")
    return float(match[1]) * (1000 if match[2] == "kHz" else 1), match[2]


def _gain(text: str, options: ReadOptions) -> float:
    number, unit = _quantity(text)
    return number * options.scale(unit if microvolts_per(unit) else "uV")


def _events(definitions: str, vectors: FloatArray, sfreq: float, options: ReadOptions) -> list[Event]:
    """A state's run is a trial. Of the usual states, the first that is ever set gives the cues."""
    pattern = r"^(\w+) +(\d\d?) +\d+ +(\d+) +(\d+)"
    states = {name: list(map(int, place)) for name, *place in re.findall(pattern, definitions, re.MULTILINE)}
    chosen = options.label_among(list(states))
    for name in [name for name in _CUE_STATES if name in states] if chosen is None else [list(states)[chosen]]:
        n_bits, byte, bit = states[name]
        parts = vectors[:, byte : byte + min((bit + n_bits + 7) // 8, 5)]
        values = (parts.astype(np.int64) @ 256 ** np.arange(parts.shape[1]) >> bit) % 2 ** min(n_bits, 32)
        if runs := [run for run in runs_of(values) if run.text != "0"]:
            return [Event(run.start, run.text, run.length / sfreq) for run in runs]
    return []
