"""Which reader a file's name calls for, also inside an archive."""

import gc
import gzip
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.formats import bids
from bci_stream.recordings.formats.bci2000 import is_bci2000, read_bci2000
from bci_stream.recordings.formats.columns.reading import from_sheet
from bci_stream.recordings.formats.competitions import (
    is_set_iii_text,
    read_arrays,
    read_set_iii_text,
    with_physionet_classes,
    with_published_names,
)
from bci_stream.recordings.formats.text import text_sheet
from bci_stream.recordings.formats.variables import ARRAY_SUFFIXES
from bci_stream.recordings.formats.workbooks import WORKBOOK_SUFFIXES, parquet_sheet, workbook_table
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

FOLDER_SUFFIXES = (".mff", ".mefd", ".ds")
_MNE_SUFFIXES = (
    ".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".cnt", ".nedf", ".cdt", ".lay", ".nxe", ".ns3", ".sqd",
    ".con", *FOLDER_SUFFIXES,
)  # fmt: skip
# Extensions that text files have too are MNE's only beside one of these.
_MNE_BESIDE = {".dat": (".dap",), ".data": (".head",), ".eeg": (".21e", ".pnt")}
_COMPANIONS = {
    ".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dap": ".dat", ".rs3": ".dat", ".dpa": ".cdt", ".cef": ".cdt",
    ".info": ".easy", ".head": ".data",
}  # fmt: skip
# No recording packs better than this; a file that does is out to fill the disk.
_MAX_PACKING = 500


def read_file(path: Path, options: ReadOptions) -> Recording:
    if path.suffix.lower() in (".zip", ".gz", ".xdfz"):
        return _read_packed(path, options)
    recording = with_physionet_classes(_read_unpacked(path, options), path, options)
    return recording if options.channels or options.verbatim else with_published_names(recording)


def _read_unpacked(path: Path, options: ReadOptions) -> Recording:
    suffix = path.suffix.lower()
    # MNE and pyxdf are imported on demand, which saves a second for each of the other formats.
    if _is_for_mne(path, suffix):
        from bci_stream.recordings.formats.mne_files import read_with_mne

        own = replace(options, label_column=None) if bids.has_column(path, options.label_column) else options
        return bids.with_sidecars(read_with_mne(path, own), path, options)
    if suffix == ".xdf":
        from bci_stream.recordings.formats.xdf import read_xdf

        return read_xdf(path, options)
    if suffix in ARRAY_SUFFIXES:
        return read_arrays(path, options)
    if is_bci2000(path):
        return read_bci2000(path, options)
    if header := _COMPANIONS.get(suffix) or (suffix == ".dat" and _beside(path, (".vhdr", ".lay"))):
        raise BciStreamError(f"It is part of a recording. Open the {header} file beside it.")
    if is_set_iii_text(path):
        return read_set_iii_text(path, options)
    if suffix in (".parquet", ".pq"):
        return from_sheet(parquet_sheet(path), options)
    return from_sheet(text_sheet(path, options, workbook_table(path) if suffix in WORKBOOK_SUFFIXES else None), options)


def is_companion(path: Path) -> bool:
    """Whether it belongs to a recording that is opened by another file."""
    return path.suffix.lower() in _COMPANIONS


def _beside(path: Path, suffixes: tuple[str, ...]) -> str | None:
    """The first of these extensions that a file of the same name has."""
    return next((one for one in suffixes if any(path.with_suffix(s).exists() for s in (one, one.upper()))), None)


def _is_for_mne(path: Path, suffix: str) -> bool:
    if suffix in _MNE_SUFFIXES or _beside(path, _MNE_BESIDE.get(suffix, ())):
        return True
    with path.open("rb") as file:
        start = file.read(5)
    # Nihon Kohden's signature, and the version with which EGI's simple binary files begin.
    return (suffix == ".eeg" and start in (b"EEG-1", b"QI-40")) or (suffix == ".raw" and start[:3] == bytes(3))


def _read_packed(path: Path, options: ReadOptions) -> Recording:
    room = min(MAX_LOADED_BYTES, _MAX_PACKING * path.stat().st_size + 2**20)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                members = [m for m in archive.infolist() if not m.is_dir() and Path(m.filename).name[0] != "."]
                check_size(sum(member.file_size for member in members), room, "Unpacked, it")
                inner = folder / _recording_among([Path(member.filename).name for member in members])
                for member in members:
                    with archive.open(member) as packed:
                        _unpack(packed, folder / Path(member.filename).name, room)
        else:
            inner = folder / (f"{path.stem}.xdf" if path.suffix.lower() == ".xdfz" else path.stem)
            with gzip.open(path) as packed_file:
                _unpack(packed_file, inner, room)
        if inner.suffix.lower() in (".zip", ".gz", ".xdfz"):
            raise BciStreamError("It holds another archive. Unpack it first.")
        recording = _in_memory(read_file(inner, options))
        gc.collect()  # Windows cannot delete a file while anything maps it.
        return recording


def _in_memory(recording: Recording) -> Recording:
    others = recording.others and replace(recording.others, samples=np.array(recording.others.data))
    return replace(recording, samples=np.array(recording.data), others=others)


def _unpack(packed: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> None:
    with target.open("wb") as file:
        while block := packed.read(2**20):
            check_size(file.tell() + len(block), room, "Unpacked, it")
            file.write(block)


def _recording_among(names: list[str]) -> str:
    binary = [name for name in names if Path(name).suffix.lower() in (*_MNE_SUFFIXES, *ARRAY_SUFFIXES, ".xdf")]
    tables = [name for name in names if not name.lower().startswith(("readme", "licen"))]
    tables = [name for name in tables if not is_companion(Path(name))]
    candidates = binary or [name for name in tables if Path(name).stem.lower() == "x_train"] or tables
    if len(candidates) != 1:
        held = f"several recordings ({name_list(candidates)}). Unpack it and name one" if candidates else "no file"
        raise BciStreamError(f"It holds {held}.")
    return candidates[0]
