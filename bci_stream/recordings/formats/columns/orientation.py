"""Getting a sheet to have a row per sample, and refusing one whose rows or columns are whole trials."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CHANNELS
from bci_stream.recordings.formats.columns.sheet import Sheet
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import electrode_of
from bci_stream.signals.roles import LABEL, TRIAL, TRIGGER, other_kind

# No table with more columns than this, and than it has rows, has a column per channel.
_WIDEST = 256
_FEWEST_SAMPLES, _FEWEST_TRIALS, _MOST_CLASSES = 32, 6, 10
_CURE = (
    "Save the trials as an array of trials, channels and samples with their labels in y, or as a table with a row per "
    "sample and a column of labels. For an array of one channel's trials, give --axes trials,samples."
)


def upright(sheet: Sheet, options: ReadOptions) -> Sheet:
    """With a column per channel, and without the numbers that pandas writes in place of names."""
    may_lie, is_overruled = not sheet.is_array, bool(options.axes or options.keep)
    sheet = _without_numbering(sheet)
    has_electrodes = sum(map(bool, map(electrode_of, sheet.header))) > sheet.width / 2
    if may_lie and not has_electrodes and sheet.width > max(len(sheet.numbers), _WIDEST):
        sheet = _turned(sheet) if len(sheet.numbers) <= MAX_CHANNELS else sheet
    if not is_overruled and not has_electrodes:
        _refuse_channels_in_rows(sheet)
        _refuse_trials_in_rows(sheet)
        _refuse_trials_in_columns(sheet)
    return sheet


def _without_numbering(sheet: Sheet) -> Sheet:
    has_index, n_numbers = sheet.header[:1] == [""], sum(map(str.isdecimal, sheet.header))
    if has_index + n_numbers == sheet.width and not sheet.words:
        return replace(sheet, numbers=sheet.numbers[:, has_index:], header=(), is_array=True)
    if n_numbers > 2 and {"0", "1"} & set(sheet.header):
        shift = int("0" in sheet.header)
        return replace(sheet, header=[f"ch{int(name) + shift}" if name.isdecimal() else name for name in sheet.header])
    return sheet


def _turned(sheet: Sheet) -> Sheet:
    """The first column may name the rows. A header may number the samples, or label them."""
    names = sheet.texts(0) if 0 not in sheet.numeric else []
    first = 1 if names else 0
    labelled = [column for column in range(sheet.width) if column not in sheet.numeric and column in sheet.words]
    outer = [*sheet.header[first:][:4], *sheet.header[-2:]] if not _are_labels(sheet) else []
    if labelled[first:] or len(set(names)) < len(names) or {LABEL, TRIAL, TRIGGER} & set(map(other_kind, outer)):
        raise BciStreamError(f"Its rows seem to be whole trials, each with its label. {_CURE}")
    numbers = sheet.numbers[:, first:].T
    words: dict[int, dict[int, str]] = {}
    for column, cells in sheet.words.items():
        for row, text in cells.items() if column >= first else ():
            words.setdefault(row, {})[column - first] = text
    if _are_labels(sheet):
        words[numbers.shape[1]] = dict(enumerate(sheet.header[first:]))
        numbers = np.column_stack([numbers, np.full(len(numbers), np.nan)])
        names = names and [*names, sheet.header[0]]
    return replace(sheet, numbers=numbers, header=names, units=(), words=words, faults={}, is_array=not names)


def _are_labels(sheet: Sheet) -> bool:
    """Whether the header is a label for each sample."""
    return 0 < len(set(sheet.header)) < len(sheet.header) / 8


def _refuse_channels_in_rows(sheet: Sheet) -> None:
    for cells in sheet.words.values():
        first = [cells.get(row, "") for row in range(min(len(sheet.numbers), 64))]
        kinds = set(cells.values()) if all(map(electrode_of, set(first))) else set()
        # Labels may look like electrodes, as T1 and C2 do, but they would not take turns row by row or be C3 and C4.
        takes_turns = all(one != other for one, other in pairwise(first))
        if len(kinds) > 1 and (takes_turns or ({"C3", "C4"} <= kinds and "C2" not in kinds)):
            raise BciStreamError(
                f"Its rows name channels, such as {first[0]}, so they are no samples. Save a row per sample and a "
                "column per channel."
            )


def _is_like_labels(values: FloatArray) -> bool:
    n_kinds = len(np.unique(values))
    return bool(not np.any(values % 1) and 2 <= n_kinds <= min(len(values) / 3, _MOST_CLASSES))


def _refuse_trials_in_rows(sheet: Sheet) -> None:
    """A signal is smoother along time than across channels, and its labels last for many samples."""
    values = np.nan_to_num(sheet.excerpt[:512, sheet.numeric], posinf=0, neginf=0)
    if values.shape[1] < _FEWEST_SAMPLES or len(values) < _FEWEST_TRIALS:
        return
    outer = [np.array(sheet.texts(column)[:512]) for column in sheet.words]
    outer = [np.unique(texts, return_inverse=True)[1] for texts in outer if all(texts)]
    if np.mean(values[:, 2:-2] % 1 != 0) > 0.5:
        outer += list(values.T[[0, 1, -1]])
    has_labels = any(_is_like_labels(column) and np.mean(np.diff(column) != 0) > 0.25 for column in outer)
    inner = values[:, 2:-2] - np.median(values[:, 2:-2], axis=0)
    inner -= np.median(inner, axis=1, keepdims=True)
    # Steps between unrelated values are about 1.4 times their spread.
    down, along, spread = (np.median(np.abs(part)) for part in (np.diff(inner, axis=0), np.diff(inner), inner))
    if has_labels or (along < 0.8 * down and down > 1.2 * spread) or along < 0.4 * down:
        raise BciStreamError(
            f"Time seems to run along its rows, so each is a trial and its columns are no channels. {_CURE} "
            "If the columns are channels after all, list them with --keep."
        )


def _refuse_trials_in_columns(sheet: Sheet) -> None:
    """Such a column has its label, a small whole number, at one end."""
    if len(sheet.numeric) < _FEWEST_TRIALS or len(sheet.numbers) < _FEWEST_SAMPLES:
        return
    for end, neighbour in ((0, 1), (1, 2), (-1, -2)):
        labels, samples = np.nan_to_num(np.asarray(sheet.numbers[[end, neighbour]], float)[:, sheet.numeric])
        stands_out = np.mean(samples % 1 != 0) > 0.8 or np.std(samples) > 20 * np.std(labels)
        if _is_like_labels(labels) and np.unique(labels, return_counts=True)[1].min() > 2 and stands_out:
            raise BciStreamError(f"It seems to hold {len(labels)} whole trials, each with a label at one end. {_CURE}")
