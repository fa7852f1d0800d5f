"""Opening any recording."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.by_name import FOLDER_SUFFIXES, read_file
from bci_stream.recordings.formats.labels import with_true_labels
from bci_stream.recordings.interpreting import interpreted
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulator import simulate
from bci_stream.signals.cues import UNKNOWN, Vocabulary

log = logging.getLogger(__name__)


def read_recording(
    source: str | Path,
    *,
    labels: str | Path | None = None,
    events: Mapping[str, str] | None = None,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    cue_time: float | None = None,
    xdf_stream: str | None = None,
    label_column: str | None = None,
    keep: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
) -> Recording:
    """Open a recording of any format that the manual lists. The keywords say what a file may not say itself.

    Args:
        source: A path; public data such as "physionet:7"; or a run of the simulated subject, such as "simulated:1".
        labels: A file of labels: one for each cue, sample or 30 s; or events with their times, as a table or in EDF.
        events: What markers mean, such as `{"1": "left"}`. Each target becomes a class.
        sfreq: The rate in Hz, for a file that states none. It overrules a rate estimated from timestamps.
        channels: The names of all channels, in order, in place of the file's.
        unit: The unit of the stored numbers: "V", "mV", "uV", "nV", or microvolts per count.
        cue_time: Seconds from a stored trial's start to its cue.
        xdf_stream: Which signal of an XDF file, by name or id.
        label_column: The column, trigger channel or variable that holds the cues, by name or by number from 1.
        keep: The channels to use as the signal, whatever they seem to hold.
        axes: What each axis of a stored array counts, such as `["trials", "channels", "samples"]`.

    Returns:
        The EEG in microvolts, with its events. What had to be guessed is logged.

    Raises:
        BciStreamError: If the file is missing, damaged or of no known format, needs an extra that is not installed, or
            leaves open something that a keyword must settle.
    """
    options = ReadOptions(labels, events, sfreq, channels, unit, cue_time, xdf_stream, label_column, keep, axes)
    return read_with(source, options)


def read_with(source: str | Path, options: ReadOptions) -> Recording:
    name = str(source)
    options = replace(options, numbered={})
    if name.lower().startswith(("physionet:", "moabb:")):
        from bci_stream.recordings.formats import public_data

        read = public_data.read_moabb if name.lower().startswith("moabb:") else public_data.read_physionet
        with reading(name):
            return _finish(replace(read(name, options), name=name), options)
    if match := re.fullmatch(r"simulated:(\d{1,9})", name, re.IGNORECASE):
        with reading(name):
            return _finish(replace(simulate(seed=int(match[1])), name=name), options)
    with reading(Path(source), FOLDER_SUFFIXES):
        return _finish(replace(read_file(Path(source), options), name=name), options)


def _finish(recording: Recording, options: ReadOptions) -> Recording:
    if not recording.n_samples:
        raise BciStreamError("It holds no signal.")
    if options.sfreq is not None and abs(options.sfreq / recording.sfreq - 1) > 1e-3:
        log.warning(f"{recording.name} states its rate as {recording.sfreq:g} Hz, so --sfreq is not used for it.")
    vocabulary, markers = Vocabulary(options.events), {event.label for event in recording.events}
    codes = {code: vocabulary.label(code) for code in markers if code.isdecimal() and not vocabulary.is_mapped(code)}
    recording = interpreted(recording, options)
    recording = recording if options.labels is None else with_true_labels(recording, options)
    cued = {cue.label for cue in recording.cues} - {UNKNOWN}
    numbers = {number: vocabulary.label(name) for number, name in options.numbered.items()}
    if taken := sorted(f"{number} as {name}" for number, name in (codes | numbers).items() if name in cued - {number}):
        log.info(f"In {recording.name}, classes are taken from numbers: {', '.join(taken)}. --events overrules that.")
    return replace(recording, numbers=numbers)
