"""What MNE reads (EDF, BDF, GDF, BrainVision, EEGLAB, FIF and more), and MNE's own objects."""

import logging
import re
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS, MAX_LOADED_BYTES, check_size
from bci_stream.recordings.competitions import without_arrow_durations
from bci_stream.recordings.cues import CLASSES
from bci_stream.recordings.edf import checked_layout, with_discontinuities
from bci_stream.recordings.failures import reading
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Event, LazySamples, Recording, from_trials

log = logging.getLogger(__name__)

_STIM_BLOCK = 2**16
# In these PhysioNet runs, T1 and T2 are both fists and both feet.
_FISTS_AND_FEET = re.compile(r"S\d{3}R(05|06|09|10|13|14)", re.IGNORECASE)


def read_with_mne(path: Path, options: ReadOptions) -> Recording:
    suffix = path.suffix.lower()
    layout = checked_layout(path) if suffix in (".edf", ".bdf") else None
    if suffix == ".gdf":
        _check_gdf(path)
    with warnings.catch_warnings(), mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.filterwarnings("error", "Invalid tag|FIF tag directory")  # MNE would go on with a cut file.
        source = _open(path, suffix)
    recording = from_mne(source, options, str(path), missing_at_limits=suffix == ".gdf")
    recording.read(recording.n_samples - 1, recording.n_samples)
    if layout and layout.discontinuous:
        recording = with_discontinuities(recording, path, layout)
    if _FISTS_AND_FEET.fullmatch(path.stem):
        given = {"T1": "fists", "T2": "feet"}.items()
        names = {raw: label for raw, label in given if raw not in (options.events or ())}
        events = [replace(event, label=names.get(event.label, event.label)) for event in recording.events]
        recording = replace(recording, events=events, classes=(*CLASSES, "fists"))
    return without_arrow_durations(recording) if suffix == ".gdf" else recording


def _open(path: Path, suffix: str) -> Any:
    if path.suffix != suffix and suffix not in (".edf", ".bdf", ".gdf"):
        return _open_renamed(path, suffix)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if suffix in (".edf", ".bdf") and "latin1" in str(error):
            return mne.io.read_raw(path, encoding="latin1")
        if suffix == ".set" and "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        if suffix == ".fif" and "No raw data" in str(error):
            check_size(2 * path.stat().st_size, MAX_LOADED_BYTES, "Loaded, it")
            return mne.read_epochs(path)
        raise


def _open_renamed(path: Path, suffix: str) -> Any:
    """Most of MNE's readers insist on a lower-case extension, so they get a copy, with its companion files."""
    companions = [other for other in path.parent.iterdir() if other.stem == path.stem and other.is_file()]
    check_size(4 * sum(other.stat().st_size for other in companions), MAX_LOADED_BYTES, "Loaded, it")
    with tempfile.TemporaryDirectory() as folder:
        for other in companions:
            for name in {other.name, other.stem + other.suffix.lower()}:
                shutil.copyfile(other, Path(folder) / name)
        return _open(Path(folder) / (path.stem + suffix), suffix).load_data()


def _check_gdf(path: Path) -> None:
    """MNE sizes arrays by these two fields before it looks at the file's size."""
    with path.open("rb") as file:
        fixed = file.read(256)
    if not fixed.startswith(b"GDF"):
        raise BciStreamError("It does not begin like a .gdf file. Is its extension right?")
    n_records = int.from_bytes(fixed[236:244], "little", signed=True)
    n_signals = int.from_bytes(fixed[252 : 256 if fixed[4:5] == b"1" else 254], "little")
    if n_signals > MAX_CHANNELS or n_signals * (n_records + 256) > path.stat().st_size:
        raise BciStreamError(
            f"It is cut short or damaged: its header states {n_records} records of {n_signals} signals."
        )


def from_mne(source: Any, options: ReadOptions, name: str = "recording", missing_at_limits: bool = False) -> Recording:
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
        return from_trials(trials, labels, sfreq, names, max(-source.tmin, 0.0))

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
    return Recording(LazySamples((int(source.n_times), len(picks)), fetch), sfreq, names, events)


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
    """An event wherever the trigger's low 16 bits take a new value other than 0. BioSemi keeps status above."""
    events, before = [], 0
    for start in range(0, raw.n_times, _STIM_BLOCK):
        block = raw.get_data([channel], start, min(start + _STIM_BLOCK, raw.n_times), verbose="error")[0]
        codes = np.nan_to_num(block).astype(np.int64) & 0xFFFF
        onsets = np.flatnonzero((np.diff(codes, prepend=before) != 0) & (codes != 0))
        events += [Event(start + int(onset), str(codes[onset])) for onset in onsets]
        before = codes[-1]
    return events


def to_raw(recording: Recording) -> Any:
    info = mne.create_info(list(recording.ch_names), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data.T.astype(float) * 1e-6, info, verbose="error")
    events = [*recording.events]
    events += [Event(at, f"{kind} boundary") for at in recording.breaks for kind in ("BAD", "EDGE")]
    onsets = [event.sample / recording.sfreq for event in events]
    notes = mne.Annotations(onsets, [event.duration for event in events], [event.label for event in events])
    return raw.set_annotations(notes, verbose="error")
