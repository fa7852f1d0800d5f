"""Which epochs are the target: by annotations, by a CHB-MIT summary file, or by whole files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from bci_stream.arrays import BoolArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CONFIG_BYTES, check_size
from bci_stream.recordings.failures import reading
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import Vocabulary
from bci_stream.text import decode_text

Spans = Mapping[str, Sequence[tuple[float, float]]]


def read_summary(path: Path) -> Spans:
    """Each file's seizures as (start, end) in seconds, by the file's name in lower case."""
    with reading(path):
        check_size(path.stat().st_size, MAX_CONFIG_BYTES, "It")
        parts = re.split(r"file\s+name\s*:\s*(.*\S)", decode_text(path.read_bytes()).casefold())
        if len(parts) < 3:
            raise BciStreamError('It has no line "File Name: ...", so it is no CHB-MIT summary.')
        spans = {}
        for name, text in zip(parts[1::2], parts[2::2], strict=True):
            starts, ends = (
                [
                    float(time.replace(",", "."))
                    for time in re.findall(
                        rf"seizure[\s\d]*{edge}\s+time\s*:\s*(\d+(?:[.,]\d+)?)\s*(?:s|$)", text, re.MULTILINE
                    )
                ]
                for edge in ("start", "end")
            )
            stated = re.search(r"number\s+of\s+seizures[^:]*:\s*(\d+)", text)
            if not len(starts) == len(ends) == (int(stated[1]) if stated else len(starts)) or any(
                map(float.__ge__, starts, ends)
            ):
                raise BciStreamError(f"For {name}, it does not give each seizure a start and a later end in seconds.")
            spans[name] = list(zip(starts, ends, strict=True))
        return spans


@dataclass(frozen=True)
class Target:
    """An annotation without a duration lasts `default_seconds`. `files` are patterns of whole target files."""

    label: str
    default_seconds: float
    summary: Spans = field(default_factory=dict)
    files: Sequence[str] = ()

    def covers(self, recording: Recording, samples: IntArray) -> BoolArray:
        path, sfreq = Path(recording.name), recording.sfreq
        if any(fnmatch(name, pattern) for pattern in self.files for name in (path.as_posix(), path.name)):
            return np.ones(len(samples), bool)
        wanted = Vocabulary().label(self.label).casefold()
        spans = [(start * sfreq, end * sfreq) for start, end in self.summary.get(path.name.casefold(), ())]
        spans += [
            (e.sample, e.end(sfreq, self.default_seconds)) for e in recording.events if e.label.casefold() == wanted
        ]
        inside = np.zeros(len(samples), bool)
        for span in spans:
            inside[slice(*np.searchsorted(samples, span))] = True
        return inside
