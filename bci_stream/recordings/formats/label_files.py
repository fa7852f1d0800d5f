"""Reading a file of labels: a vector, a column, or a table of events with their times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.columns.reading import as_seconds, time_unit
from bci_stream.recordings.formats.table import Row, Table, cell_marker, is_number, is_units_row, read_text
from bci_stream.recordings.formats.toolboxes import header_among, header_labels
from bci_stream.recordings.formats.variables import (
    ARRAY_SUFFIXES,
    LABEL_KEYS,
    StatedClasses,
    find_key,
    label_values,
    load_variables,
    split_parts,
    stated_classes,
)
from bci_stream.recordings.formats.workbooks import WORKBOOK_SUFFIXES, workbook_table
from bci_stream.signals.cues import Vocabulary
from bci_stream.signals.names import name_key

_MOST_TITLES = 20
_SLEEP_STAGE = re.compile(r"(sleep[ _]?)?(stage[ _]?)?(w|wake|awake|r|rem|n?(rem)?[ _]?[1-4]|s[1-4])(?<!^\d)", re.I)
# The role of a column, by the words of its heading. The first pattern that fits holds.
_HEADINGS = {
    "duration": r".*\b(duration|dur|length)\b.*",
    "end": r"(end|stop|offset)\b.*|.* (end|stop)",
    "sample": r"(onset |cue |event )?(samples?|pos|position)( ?(index|idx|number|no))?|(onset|start|latency) samples?",
    "onset": r"(onset|start|begin)\b.*|.*(time|timestamp|onset)s?( (s|ms|sec|secs|seconds))?|(t|s|sec|seconds|ms)",
    "label": rf"{'|'.join(LABEL_KEYS).replace('_', ' ')}|(true |class )?(y|labels?|class)( \w+)?"
    r"|condition|side|direction|task",
    "stage": r".*(stages?|states?|hypno(gram)?)",
    "marker": r"(trial|event) ?(type|name)|description|annotations?|(events?|markers?|triggers?|cues?|stim\w*)( ?\w+)?"
    r"|type|value|code",
    "number": r"(trial|epoch|index|idx|id|no|number|unnamed)\b.*",
}
_HOLD_LABELS = ("label", "stage", "marker")


@dataclass(frozen=True)
class LabelFile:
    labels: NDArray[Any]
    """The labels as they are written."""
    stated: StatedClasses = ()
    role: str = "label"
    """What their heading calls them: "label", "stage" or "marker"."""
    onsets: FloatArray | None = None
    durations: FloatArray | None = None
    unit: float | None = None
    """The seconds per number of `onsets` and `durations`, if the file says."""
    counts_samples: bool = False
    counts_from_start: bool = False
    """Whether the heading says that times count from the signal's first sample, as BIDS's "onset" does."""

    @property
    def holds_stages(self) -> bool:
        names = np.unique(self.labels.astype(str))
        return self.role == "stage" or bool(np.mean([bool(_SLEEP_STAGE.fullmatch(name)) for name in names]) > 0.5)


def read_labels(path: Path) -> LabelFile:
    with reading(path):
        if (suffix := path.suffix.lower()) in WORKBOOK_SUFFIXES:
            return _from_table(workbook_table(path))
        if suffix not in ARRAY_SUFFIXES:
            # MNE writes the header of its annotations as a comment.
            return _from_table(Table(re.sub(r"^# *(?=onset,)", "", read_text(path), count=1, flags=re.MULTILINE)))
        variables = load_variables(path)
        if header := header_among(variables):
            return LabelFile(np.array(header_labels(header)))
        for own in (variables, *reversed(split_parts(variables).values())):
            if key := find_key(own, ("true_y", "true_labels", *LABEL_KEYS)):
                return LabelFile(label_values(own[key]), stated_classes(variables, key))
        if len(variables) != 1:
            raise BciStreamError(f"None of its variables ({', '.join(variables)}) is known to hold labels.")
        return LabelFile(label_values(*variables.values()))


def _role(heading: str) -> str | None:
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()).strip()
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), None)


def _is_label(cell: str) -> bool:
    return is_number(cell) or Vocabulary().is_cue(cell) or _SLEEP_STAGE.fullmatch(cell) is not None


def _first_of_body(rows: Sequence[Row]) -> int:
    """Return how many rows are titles and headings. A heading is known by its word, or by occurring only once."""
    above = [cells for _, cells in rows[:_MOST_TITLES]]
    first_known = next((at for at, cells in enumerate(above) if any(map(_is_label, cells))), None)
    headed = [at for at, cells in enumerate(above[:first_known]) if any(_role(cell) for cell in cells if cell)]
    counts = Counter(name_key(cell) for _, cells in rows for cell in cells if cell)
    # A class may be named like a heading, but then it comes again.
    headed = [at for at in headed if at == 0 or all(counts[name_key(cell)] == 1 for cell in above[at] if cell)]
    if headed and not (headed == [0] and counts[name_key(above[0][0])] > 2):
        return headed[-1] + 1
    alone = [text for text, count in counts.items() if count == 1]
    is_first_alone = alone == [name_key(cell) for cell in above[0] if cell] and len(rows) > 2
    return (
        int(is_first_alone)
        if first_known is None or (first_known and counts[name_key(above[0][0])] > 1)
        else first_known
    )


def _from_table(table: Table) -> LabelFile:
    rows = list(table.rows())
    first = _first_of_body(rows)
    if len(rows) - first <= 1 and not first:
        return LabelFile(np.array([cell_marker(cell) for cell in rows[0][1] if cell]))
    headings = rows[first - 1][1] if first else []
    body = [(line, cells) for line, cells in rows[first:] if cells != headings]
    if headings and body and is_units_row(body[0][1]):
        headings = [
            f"{name} {unit}" for name, unit in zip(headings, body.pop(0)[1] + [""] * len(headings), strict=False)
        ]
    if not body:
        raise BciStreamError("It holds a heading, but no label.")
    filled = sorted({column for _, cells in body for column, cell in enumerate(cells) if cell})
    roles = {column: _role(headings[column]) if column < len(headings) else None for column in filled}

    def cells_of(column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in body]

    candidates = [column for role in _HOLD_LABELS for column in filled if roles[column] == role]
    # pandas writes its numbers of the rows under an empty heading.
    is_index = [heading == "" for heading in headings[:1]] == [True] and len(filled) > 1
    unnamed = [column for column in filled[is_index:] if roles[column] is None]
    if not candidates and not unnamed:
        raise BciStreamError('None of its columns holds labels. Head the one that does "label".')
    if not candidates and len(unnamed) > 1:
        raise BciStreamError(
            'It has several columns. Head the one that holds the labels "label", and one of times in seconds "onset".'
        )
    candidates = candidates or unnamed
    column = max(candidates, key=lambda at: any(map(Vocabulary().is_cue, set(cells_of(at)))))
    labels = np.array(list(map(cell_marker, cells_of(column))))
    role = str(roles[column]) if roles[column] in _HOLD_LABELS else "label"
    times = {role: at for at, role in reversed(roles.items()) if at != column}
    if (onset := times.get("onset", times.get("sample"))) is None:
        if (labels == "").any():
            raise BciStreamError(f"Line {body[(labels == '').argmax()][0]} has no label. Write NaN if it is not known.")
        return LabelFile(labels, role=role)
    onsets, unit = _times(cells_of(onset), headings[onset], body)
    durations = None
    if "duration" in times:
        cells = [cell if is_number(cell) else "0" for cell in cells_of(times["duration"])]
        durations, own_unit = _times(cells, headings[times["duration"]], body)
        durations *= own_unit / (unit or 1.0) if own_unit else 1.0
    elif "end" in times:
        durations = _times(cells_of(times["end"]), headings[times["end"]], body)[0] - onsets
    is_onset = headings[onset].casefold().startswith("onset")
    return LabelFile(labels, (), role, onsets, durations, unit, "onset" not in times, is_onset)


def _times(cells: Sequence[str], heading: str, body: Sequence[Row]) -> tuple[FloatArray, float | None]:
    """Return a column of times, and the seconds per number if the column says. Dates and times of day give seconds."""
    is_numeric = is_number(cells[0])
    times = np.array([_time(cell) if is_numeric else as_seconds([cell])[0] for cell in cells])
    if not (is_known := np.isfinite(times)).all():
        at = int(is_known.argmin())
        raise BciStreamError(
            f"Line {body[at][0]} holds {cells[at][:40]!r} where a time belongs. Write seconds, such as 12.5, or a date "
            "and time, such as 2026-01-05 22:30:00."
        )
    return times, time_unit(heading, times[0]) if is_numeric else 1.0


def _time(cell: str) -> float:
    return float(cell.replace(",", ".")) if re.fullmatch(r"[+-]?\d*[.,]?\d+\.?(e[+-]?\d+)?", cell, re.I) else np.nan
