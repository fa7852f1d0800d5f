"""Telling from the names of files whose recordings they are."""

import re
from collections.abc import Sequence
from pathlib import Path

from bci_stream.errors import BciStreamError

# BIDS, PhysioNet, Competition IV sets 2a and 2b, and public data by name.
_SUBJECT = r"^(sub-[^_]+)_|^(S\d{3})R\d\d|^([AB]\d\d)(?:\d\d)?[TE]\b|^(physionet:\d+|moabb:.+)"


def subjects_of(files: Sequence[str], pattern: str | None) -> list[str]:
    """Return each file's subject. `pattern` finds the subject in a path; by default, known names do.

    Unless all names are known, the files are taken to be one subject's, who goes by the first.
    """
    try:
        search = re.compile(pattern or _SUBJECT).search
    except re.error as error:
        raise BciStreamError(f"--subject is not a regular expression: {error}.") from None
    matches = [search(file if pattern else Path(file).name) for file in files]
    if all(matches):
        return [next(filter(None, match.groups()), match[0]) or "all" for match in matches if match]
    if pattern:
        raise BciStreamError(f"--subject {pattern} does not match {files[matches.index(None)]}.")
    return [Path(files[0]).stem] * len(files)
