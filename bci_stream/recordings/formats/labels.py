"""Files of true labels, as the competitions released them after their deadlines, and as sleep labs keep hypnograms."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats.edf import stated_start
from bci_stream.recordings.formats.table import Table, cell_marker, is_number, text_table
from bci_stream.recordings.formats.toolboxes import header_among, header_labels
from bci_stream.recordings.formats.variables import (
    ARRAY_SUFFIXES,
    LABEL_KEYS,
    class_names,
    find_key,
    label_values,
    load_variables,
)
from bci_stream.recordings.formats.workbooks import WORKBOOK_SUFFIXES, workbook_table
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import CLASSES, UNKNOWN, Vocabulary, class_order, marker_text
from bci_stream.signals.events import Event

log = logging.getLogger(__name__)

# So many labels cannot agree with the cues by accident.
_CONVINCING = 16


def read_labels(path: Path) -> list[str]:
    """The labels as written: a column or a row of a table, or a vector in a .mat, .npy or .npz file."""
    with reading(path):
        if (suffix := path.suffix.lower()) not in ARRAY_SUFFIXES:
            return _from_table(workbook_table(path) if suffix in WORKBOOK_SUFFIXES else text_table(path))
        variables = load_variables(path)
        if header := header_among(variables):
            return header_labels(header)
        key = find_key(variables, ("true_y", "y_test", *LABEL_KEYS))
        if key is None and len(variables) != 1:
            raise BciStreamError(f"None of its variables ({', '.join(variables)}) is known to hold labels.")
        return [marker_text(value) for value in label_values(variables[key or next(iter(variables))])]


def _from_table(table: Table) -> list[str]:
    rows = list(table.rows())
    vocabulary = Vocabulary()

    def is_label(cell: str) -> bool:
        return is_number(cell) or vocabulary.label(cell) in (*CLASSES, UNKNOWN)

    if len(rows) == 1:
        return [cell_marker(cell) for cell in rows[0][1] if cell]
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_label, cells))), 0)
    headings = (heading for _, cells in rows[:first] for heading in enumerate(cells))
    column = next((index for index, name in headings if name.casefold() in LABEL_KEYS), None)
    filled = sorted({index for _, cells in rows[first:] for index, cell in enumerate(cells) if cell})
    if column is None and len(filled) > 1:
        raise BciStreamError('It has several columns. Head the one that holds the labels "label".')
    column = filled[0] if column is None else column
    for line, cells in rows[first:]:
        if len(cells) <= column or not cells[column]:
            raise BciStreamError(f"Line {line} has no label. Write NaN for a label that is not known.")
    return [cell_marker(cells[column]) for _, cells in rows[first:]]


def with_true_labels(recording: Recording, options: ReadOptions) -> Recording:
    assert options.labels is not None
    vocabulary = Vocabulary(options.events)
    if Path(options.labels).suffix.lower() == ".edf":
        return _with_annotations(recording, Path(options.labels), vocabulary)
    written = read_labels(Path(options.labels))
    names = class_names(written, options, recording.numbering)
    labels = [vocabulary.label(name) for name in names]
    cues = recording.cues
    covered = _covered_cues([cue.label for cue in cues], labels, str(options.labels))
    given = {number: label for number, label in zip(covered, labels, strict=True) if label != UNKNOWN}
    relabelled = {id(cues[number]): label for number, label in given.items()}
    withheld = [number for number in given if cues[number].label == UNKNOWN]
    return replace(
        recording,
        events=[replace(event, label=relabelled.get(id(event), event.label)) for event in recording.events],
        classes=class_order({*recording.classes, *given.values()}),
        test_trials=frozenset(withheld or (given if len(given) < len(cues) else ())),
    )


def _with_annotations(recording: Recording, path: Path, vocabulary: Vocabulary) -> Recording:
    """Their times count from the recording's first sample."""
    import edfio

    if recording.breaks:
        raise BciStreamError(f"It has gaps or stored trials, so the times in {path} cannot be placed in it.")
    with reading(path):
        events = [
            Event(round(note.onset * recording.sfreq), vocabulary.label(note.text), note.duration or 0.0)
            for note in edfio.read_edf(path).annotations
        ]
    if not events:
        raise BciStreamError(f"{path} holds no annotation, and so no labels.")
    signal = Path(recording.name)
    if signal.suffix.lower() in (".edf", ".bdf") and (start := stated_start(path)) != (own := stated_start(signal)):
        log.warning(
            f"{path} starts at {start}, but {signal} at {own}. The annotations are counted from the signal's first "
            "sample all the same. Do they belong to this recording?"
        )
    if n_outside := sum(not 0 <= event.sample < recording.n_samples for event in events):
        log.warning(f"{n_outside} of the {len(events)} annotations in {path} lie outside {recording.name}.")
    return replace(recording, events=list(dict.fromkeys([*recording.events, *events])))


def _covered_cues(cues: Sequence[str], labels: Sequence[str], origin: str) -> Sequence[int]:
    """Labels are for all the cues, for the last ones (if the known labels bear that out) or for the unknown."""
    unknown = [number for number, cue in enumerate(cues) if cue == UNKNOWN]
    if len(labels) <= len(cues):
        last = range(len(cues) - len(labels), len(cues))
        known = [(n, label) for n, label in zip(last, labels, strict=True) if UNKNOWN not in (cues[n], label)]
        clashes = [(number, label) for number, label in known if cues[number] != label]
        if not clashes and (len(labels) == len(cues) or len(known) >= _CONVINCING):
            return last
        mostly_agree = len(known) >= _CONVINCING and len(clashes) < len(known) / 10
        if len(labels) == len(cues) or mostly_agree:
            number, label = clashes[0]
            raise BciStreamError(
                f"{origin} contradicts {len(clashes)} of its cues: trial {number} is cued {cues[number]} "
                f"and labelled {label}. Do the labels belong to this recording?"
            )
    if len(labels) != len(unknown):
        raise BciStreamError(
            f"{origin} holds {len(labels)} labels, which fits neither its {len(cues)} cues nor the "
            f"{len(unknown)} without a label. Do the labels belong to this recording?"
        )
    return unknown
