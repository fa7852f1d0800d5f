"""What MNE reads (EDF, BDF, GDF, BrainVision, EEGLAB, FIF and more)."""

import re
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS, MAX_LOADED_BYTES, check_size
from bci_stream.recordings.formats.competitions import without_arrow_durations
from bci_stream.recordings.formats.edf import checked_layout, with_discontinuities
from bci_stream.recordings.mne_objects import contents_of
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import CLASSES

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
    recording = Recording(*contents_of(source, options, str(path), missing_at_limits=suffix == ".gdf"))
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
