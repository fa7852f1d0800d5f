"""Which reader a file's name calls for, also inside an archive."""

import gzip
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_LOADED_BYTES, check_size
from bci_stream.recordings.formats.competitions import is_set_iii_text, read_arrays, read_set_iii_text
from bci_stream.recordings.formats.text import read_text
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

_MNE_SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".cnt", ".nedf", ".cdt", ".lay", ".nxe")
_ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
# No recording packs better than this; a file that does is out to fill the disk.
_MAX_PACKING = 500


def read_file(path: Path, options: ReadOptions) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".zip", ".gz", ".xdfz"):
        return _read_packed(path, options)
    if suffix in _COMPANIONS:
        raise BciStreamError(f"It is part of a recording. Open the {_COMPANIONS[suffix]} file beside it.")
    # MNE and pyxdf are imported on demand, which saves a second for each of the other formats.
    if suffix in _MNE_SUFFIXES:
        from bci_stream.recordings.formats.mne_files import read_with_mne

        return read_with_mne(path, options)
    if suffix == ".xdf":
        from bci_stream.recordings.formats.xdf import read_xdf

        return read_xdf(path, options)
    if suffix in _ARRAY_SUFFIXES:
        return read_arrays(path, options)
    return read_set_iii_text(path, options) if is_set_iii_text(path) else read_text(path, options)


def _read_packed(path: Path, options: ReadOptions) -> Recording:
    room = min(MAX_LOADED_BYTES, _MAX_PACKING * path.stat().st_size + 2**20)
    with tempfile.TemporaryDirectory() as name:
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
            inner = folder / (path.stem + ".xdf" * (path.suffix.lower() == ".xdfz"))
            with gzip.open(path) as packed_file:
                _unpack(packed_file, inner, room)
        if inner.suffix.lower() in (".zip", ".gz", ".xdfz"):
            raise BciStreamError("It holds another archive. Unpack it first.")
        recording = read_file(inner, options)
        return replace(recording, samples=recording.data.copy())


def _unpack(packed: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> None:
    with target.open("wb") as file:
        while block := packed.read(2**20):
            check_size(file.tell() + len(block), room, "Unpacked, it")
            file.write(block)


def _recording_among(names: list[str]) -> str:
    binary = [name for name in names if Path(name).suffix.lower() in (*_MNE_SUFFIXES, *_ARRAY_SUFFIXES, ".xdf")]
    tables = [name for name in names if not name.lower().startswith(("readme", "licen"))]
    candidates = binary or [name for name in tables if Path(name).stem.lower() == "x_train"] or tables
    if len(candidates) != 1:
        held = f"several recordings ({name_list(candidates)}). Unpack it and name one" if candidates else "no file"
        raise BciStreamError(f"It holds {held}.")
    return candidates[0]
