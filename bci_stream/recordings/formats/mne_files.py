"""What MNE reads (EDF, BDF, GDF, BrainVision, EEGLAB, FIF, Neuroscan and more)."""

import logging
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS, MAX_LOADED_BYTES, check_size
from bci_stream.recordings import notes
from bci_stream.recordings.formats import edf
from bci_stream.recordings.formats.toolboxes import with_eeglab_cues
from bci_stream.recordings.interpreting import judged_by_content
from bci_stream.recordings.mne_objects import Storage, recording_of
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.units import microvolts_per
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

_SIGNS_OF_A_CUT = re.compile(r"Omitted \d+ annotation|Inconsistent file information|larger than file size")


def read_with_mne(path: Path, options: ReadOptions) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        recording = _read_edf(path, options)
    else:
        with _quietly(path):
            source = _open(path, suffix)
        storage = Storage(str(path), _scales(source, suffix, options), missing_at_limits=suffix == ".gdf")
        recording = recording_of(source, options, storage)
        if suffix == ".set" and isinstance(source, mne.BaseEpochs):
            recording = with_eeglab_cues(recording, path, options)
    recording.read(recording.n_samples - 1, recording.n_samples)
    # Only FIF states each channel's type.
    return (
        recording
        if suffix == ".fif"
        else judged_by_content(replace(recording, name=path.name), options, are_signals=True)
    )


@contextmanager
def _quietly(path: Path | None) -> Iterator[None]:
    """Of MNE's warnings, pass on only that the file at `path` is cut short."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        warnings.filterwarnings("error", "Invalid tag|FIF tag directory")  # MNE would go on with a cut file.
        yield
    if path and any(_SIGNS_OF_A_CUT.search(str(warning.message)) for warning in caught):
        log.warning(f"{path.name} seems to be cut short: its markers or its header reach past the end of its signal.")


def _read_edf(path: Path, options: ReadOptions) -> Recording:
    layout = edf.checked_layout(path)

    def read(signals: list[edf.Signal]) -> Recording:
        read_raw = mne.io.read_raw_bdf if layout.width == 3 else mne.io.read_raw_edf
        # Signals of one name cannot be told apart here, and are read at the rate of the fastest.
        wanted = {signal.label for signal in signals}
        with _quietly(None if layout.discontinuous else path):
            # Latin-1 takes any bytes. MNE's annotations are not used, as it loses those with a line break.
            raw = read_raw(path, include=list(wanted), stim_channel=None, encoding="latin1")
        units = [options.unit or signal.unit for signal in layout.signals if signal.label in wanted]
        scales = np.array([microvolts_per(unit) or 1e6 for unit in units]) / raw._raw_extras[0]["units"]
        return recording_of(raw, options, Storage(str(path), scales, reads_events=False))

    return edf.assembled(path, layout, options, read)


def _scales(source: Any, suffix: str, options: ReadOptions) -> FloatArray | None:
    """`--unit` names the unit of the stored numbers, so what MNE did to make volts of them is undone."""
    if options.unit is None:
        return None
    volts = np.full(len(source.ch_names), 1.0 if suffix == ".fif" else 1e-6)
    if suffix == ".gdf":
        volts = source._raw_extras[0]["units"]
    elif suffix in (".vhdr", ".ahdr"):
        volts = np.array([channel["range"] for channel in source.info["chs"]])
    return np.asarray(options.scale() / volts)


def _open(path: Path, suffix: str) -> Any:
    if suffix == ".gdf":
        _check_gdf(path)
    elif path.suffix != suffix and suffix != ".eeg" and path.is_file():
        return _open_renamed(path, suffix)
    if suffix in _OPENERS:
        return _OPENERS[suffix](path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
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
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for other in companions:
            for name in {other.name, other.stem + other.suffix.lower()}:
                shutil.copyfile(other, Path(folder) / name)
        return _open(Path(folder) / (path.stem + suffix), suffix).load_data()


def _open_brainvision(path: Path) -> Any:
    """The header names its companions, and goes on naming the old ones after all three files were renamed."""
    header = decode_text(path.read_bytes()[: 2**20], partial=True)
    overrides = dict[str, Any]()
    for field, key, suffixes in (
        ("DataFile", "data_fname", (".eeg", ".dat")),
        ("MarkerFile", "marker_fname", (".vmrk",)),
    ):
        stated = re.search(rf"^{field}=(.+)", header, re.MULTILINE | re.IGNORECASE)
        if stated and not (path.parent / stated[1].strip()).exists():
            beside = [other.resolve() for other in map(path.with_suffix, suffixes) if other.exists()]
            if beside or field == "MarkerFile":
                overrides[key] = beside[0] if beside else False
                instead = f"{beside[0].name} is read in its place" if beside else "There are no markers without it"
                log.warning(f"{path.name} names {stated[1].strip()}, which is not there. {instead}.")
    raw = mne.io.read_raw_brainvision(path, overrides=overrides)
    if "pybv" in header:  # The format has no type for a marker that is plain text.
        texts = set(raw.annotations.description)
        raw.annotations.rename({text: re.sub("^(Comment|Bad Interval)/", "", text) for text in texts})
        raw.info["description"] = notes.as_comment(notes.classes_in(header))
    if "BinaryFormat" in header and Path(raw.filenames[0]).stat().st_size % (raw.n_times or 1):
        log.warning(f"{Path(raw.filenames[0]).name} is cut short within a sample.")
    return raw


def _open_cnt(path: Path) -> Any:
    """ANT and Neuroscan share the extension. A Neuroscan header often hides whether samples have 16 or 32 bits."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        raw = mne.io.read_raw_cnt(path, data_format="int16", recompute_n_samples=True)
    # Read as 16 bits, every second number of 32 is an upper half: nearly always 0 or -1, or at least far steadier.
    with path.open("rb") as file:
        file.seek(900 + 75 * len(raw.ch_names))
        halves = np.frombuffer(file.read(2 * len(raw.ch_names) * (min(raw.n_times, 4096) // 2 * 2)), "<i2")
    halves = halves.reshape(-1, len(raw.ch_names), 2).astype(float)
    low, high = np.abs(np.diff(halves, axis=0)).mean(axis=(0, 1))
    return mne.io.read_raw_cnt(path, data_format="int32", recompute_n_samples=True) if high < low / 20 else raw


_OPENERS: dict[str, Callable[[Path], Any]] = {
    ".vhdr": _open_brainvision,
    ".cnt": _open_cnt,
    ".raw": mne.io.read_raw_egi,
    ".dat": mne.io.read_raw_curry,
    ".data": lambda path: mne.io.read_raw_nicolet(path, "eeg"),
}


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
