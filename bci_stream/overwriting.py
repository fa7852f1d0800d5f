"""The one rule for what an output may replace.

It never replaces an input, or another output of the same command. It replaces our own earlier result of the same
kind, which is told by the file's content and not by its name. Anything else is replaced only on request.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bci_stream.errors import BciStreamError
from bci_stream.files import check_place, clear_leftovers

_HEAD_BYTES = 4096
_TAIL_BYTES = 2**20
# Formats that keep one recording in several files of one name, of which a command is given only one.
_PARTS = frozenset(
    {".vhdr", ".ahdr", ".vmrk", ".amrk", ".eeg", ".dat", ".set", ".fdt", ".lay", ".21e", ".pnt", ".log"}
    | {".cdt", ".dpa", ".cef", ".dap", ".rs3", ".easy", ".info", ".data", ".head"}
)


class Kind(NamedTuple):
    name: str
    start: bytes | None
    """A regular expression for how our own files of this kind begin, in any release. None if none is replaced."""
    mark: bytes = b""
    """What they also hold near their end, in a format that keeps its description there."""

    def describes(self, path: Path) -> bool:
        if self.start is None or not path.is_file():
            return False
        with path.open("rb") as file:
            if not re.match(self.start, file.read(_HEAD_BYTES), re.DOTALL):
                return False
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            return self.mark in file.read()


def _report(title: bytes) -> bytes:
    return rb"<!DOCTYPE html>.*<title>" + title + rb".*</title>.*color: #1c2430"


RECORDING = Kind("recording", None)
MODEL = Kind("model", rb"PK\x03\x04.{26}model\.json")
DECISIONS = Kind("table of decisions", rb"time,trial,trial_time,label,\"?p_")
FEATURES = Kind("table of features", rb"(time,|file,subject,trial,label,(time,)?)\"?[\w.:-]+/[^/\n]+/")
PARQUET_FEATURES = Kind("table of features", rb"PAR1", b"features from bci-stream")
COMPRESSED = Kind("compressed file", rb"\x89IFS")
PLOT = Kind("plot", rb"\x89PNG.*tEXtSoftware\x00bci-stream")
FIGURE = Kind("figure", rb"<\?xml.*<dc:title>bci-stream ")
INSPECTION_TABLE = Kind(
    "table of inspect",
    rb"file,channel,(c1,c1_low|level,low_hz),|(subject,)?feature,difference,|subject,class,channel,band,",
)
INSPECTION = Kind("report of inspect", _report(b"What the brain did"))
BENCHMARK_REPORT = Kind("report of bench", _report(b"Decoder benchmark"))
BENCHMARK_TABLE = Kind(
    "table of bench", rb"(subject,)?((file,trial,fold,)?features,classifier,fusion|source,warning|training_trials),?"
)
BENCHMARK_LATEX = Kind("table of bench", rb"% From bci-stream bench")
BENCHMARK_RECORD = Kind("record of bench", rb'\{\s*"format": "bci-stream benchmark"')
CLUSTERS_REPORT = Kind("report of clusters", _report(b"Clusters of recordings"))
CLUSTERS_TABLE = Kind("table of clusters", rb"file,cluster,distance,label\n")
PATTERNS = Kind("patterns file", rb'\{"format":"bci-stream patterns"')
PATTERNS_REPORT = Kind("report of patterns", _report(b"Patterns and"))
PATTERNS_TABLE = Kind("table of patterns", rb"file,time,target,k\d|k,cluster,target_percent,")

Inputs = Iterable[str | Path | None]


def features_kind(path: Path) -> Kind:
    """A table of features is Parquet if its name says so, and else CSV."""
    return PARQUET_FEATURES if path.suffix.lower() in (".parquet", ".pq") else FEATURES


def check_outputs(outputs: Iterable[tuple[Path | None, Kind]], inputs: Inputs = (), overwrite: bool = False) -> None:
    """Refuse, before any work is done, an output that cannot be written or would destroy something.

    An output or an input of None was not asked for. An input may also be a name that is no file, such as a preset's.
    """
    sources = list(map(Path, filter(os.path.exists, filter(None, inputs))))
    taken: list[Path] = []
    for path, kind in outputs:
        if path is None:
            continue
        check_place(path)
        if path.exists() and not path.is_file():
            continue  # A device or a pipe holds nothing to lose.
        if any(_is_same(path, other) for other in taken):
            raise BciStreamError(f"Two outputs of this command are both {path}. Give each its own file.")
        taken.append(path)
        if path.exists():
            _check_replacing(path, kind, sources, overwrite)
        clear_leftovers(path)


def check_folder(folder: Path, files: Mapping[str, Kind], inputs: Inputs, overwrite: bool) -> None:
    """The same for a command that writes these files into a folder, which it makes if need be."""
    if blocking := next((path for path in (folder, *folder.parents) if path.exists() and not path.is_dir()), None):
        raise BciStreamError(f"{blocking} is a file, and the results need a folder. Choose another name.")
    if folder.is_dir():
        check_outputs([(folder / name, kind) for name, kind in files.items()], inputs, overwrite)


def make_way(recording: Path | None, overwrite: bool) -> None:
    """A live recording is only ever written to a new file. Call this after the check, once the signal is there."""
    if recording and overwrite and recording.is_file():
        recording.unlink()


def _check_replacing(path: Path, kind: Kind, sources: list[Path], overwrite: bool) -> None:
    is_ours = kind.describes(path)
    # A folder of recordings may also hold our own results, which are not read as part of it.
    in_folder = not is_ours and any(
        source.is_dir() and source.resolve() in path.resolve().parents for source in sources
    )
    if in_folder or any(_is_same(path, part) for source in sources for part in parts_of(source)):
        raise BciStreamError(f"{path} is an input of this command. Choose another name for the output.")
    if not (is_ours or overwrite or (kind.start and not path.stat().st_size)):
        what = f"is no {kind.name} of bci-stream" if kind.start else "may be the only copy of a recording"
        raise BciStreamError(
            f"{path} exists, and {what}. Such a file is never overwritten unasked: choose another name, "
            "or give --overwrite."
        )


def _is_same(path: Path, other: Path) -> bool:
    """Also through a link. Names that differ in letter case only are one file on most disks of Windows and macOS."""
    if path.exists() and other.exists():
        return path.samefile(other)
    return str(path.resolve()).casefold() == str(other.resolve()).casefold()


def parts_of(source: Path) -> Iterator[Path]:
    """The files that reading this one reads."""
    yield source
    suffix = source.suffix.lower()
    if suffix in _PARTS:
        siblings = source.parent.iterdir()
        yield from (path for path in siblings if path.stem == source.stem and path.suffix.lower() in _PARTS)
    if suffix in (".vhdr", ".ahdr") and source.is_file():
        with source.open("rb") as header:
            names = re.findall(rb"(?m)^(?:Data|Marker)File=(.+?)\s*$", header.read(_HEAD_BYTES))
        yield from filter(os.path.exists, (source.parent / os.fsdecode(name) for name in names))
    if suffix == ".fif":
        yield from (path for path in source.parent.glob("*-[0-9]*.fif") if path.stem.rpartition("-")[0] == source.stem)
