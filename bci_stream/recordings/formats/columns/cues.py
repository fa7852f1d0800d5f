"""Cues in a column: a marker now and then, or a label on every sample."""

import logging
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream.recordings.formats.columns.sheet import Sheet, Words
from bci_stream.recordings.formats.variables import StatedClasses, class_names
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.cues import FILLERS, Vocabulary, is_routine, marker_text
from bci_stream.signals.events import LONGEST_PULSE, Event
from bci_stream.signals.names import Spellings
from bci_stream.signals.triggers import TriggerChannel, is_restless, warn_of_no_codes

log = logging.getLogger(__name__)

_MOST_LABELS, _LEAST_RUN = 64, 16


class Run(NamedTuple):
    start: int
    length: int
    text: str
    """Empty where the cells are."""


class Cues(NamedTuple):
    events: list[Event]
    classes: Sequence[str] = ()


def runs_of(values: NDArray[Any], words: Mapping[int, str] | None = None) -> list[Run]:
    """The stretches over which a column keeps its value. `words` are its cells that hold text."""
    if values.dtype.kind not in "fiub":
        words = dict(enumerate(map(marker_text, values)))
        values = np.full(len(values), np.nan)
    words = Words.of(words or {}, len(values))
    numbers = np.nan_to_num(values.astype(float), nan=0.5)
    by_count = [text for text, _ in words.counts().most_common()]
    usual = dict(zip(by_count, map(Spellings(by_count), by_count), strict=True))
    known = {text: code for code, text in enumerate(set(usual.values()), 1)}
    codes = np.array([known.get(usual.get(text, ""), 0) for text in words.texts] + [0])[words.codes]
    edges = [0, *(np.flatnonzero((np.diff(numbers) != 0) | (np.diff(codes) != 0)) + 1).tolist(), len(values)]

    def text_at(row: int) -> str:
        return usual[words[row]] if row in words else "" if np.isnan(values[row]) else marker_text(float(values[row]))

    return [Run(start, end - start, text_at(start)) for start, end in pairwise(edges)]


def named_runs(runs: list[Run], options: ReadOptions, stated: StatedClasses) -> list[Run]:
    """Return the runs under the names that the file has stated for their numbers, if it has."""
    texts = [run.text for run in runs if run.text]
    names = dict(zip(texts, class_names(texts, options, stated), strict=True)) if stated else {}
    return [run._replace(text=names.get(run.text, run.text)) for run in runs]


def column_runs(sheet: Sheet, column: int) -> list[Run]:
    return runs_of(sheet.numbers[:, column], sheet.words.get(column))


def _steady_runs(sheet: Sheet, column: int) -> list[Run]:
    """Empty unless the column holds a few codes or words, which change now and then."""
    excerpt = np.nan_to_num(sheet.excerpt[:, column])
    if np.any(excerpt % 1) or np.abs(excerpt).max() > 2**24 or np.count_nonzero(np.diff(excerpt)) > len(excerpt) / 8:
        return []
    if len(sheet.words_in(column).counts()) > _MOST_LABELS:
        return []
    runs = column_runs(sheet, column)
    is_steady = 1 < len(runs) <= len(sheet.numbers) / _LEAST_RUN and len({run.text for run in runs}) <= _MOST_LABELS
    return runs if is_steady else []


def holds_labels(sheet: Sheet, column: int) -> bool:
    runs = [run for run in _steady_runs(sheet, column) if run.text]
    if not runs or np.median([run.length for run in runs if run.text != "0"] or [0]) < _LEAST_RUN:
        return False
    # A battery's charge only falls, and a slow sensor has large values.
    levels = np.array([sheet.numbers[run.start, column] for run in runs], float)
    return column in sheet.words or not (np.abs(levels).min() > 20 and np.abs(np.diff(levels)).max(initial=0) <= 5)


def holds_pulses(sheet: Sheet, column: int) -> bool:
    resting = sum(run.length for run in _steady_runs(sheet, column) if run.text in ("", "0"))
    return resting > 0.8 * len(sheet.numbers)


def marker_cues(runs: list[Run], name: str, sfreq: float, options: ReadOptions) -> Cues:
    """An event wherever the value changes to something, as for a live trigger channel."""
    vocabulary = Vocabulary(options.events)
    n_samples = sum(run.length for run in runs)
    # Where nothing is written for no marker, 0 is one.
    has_zero = vocabulary.is_mapped("0") or sum(run.length for run in runs if not run.text) > n_samples / 2
    if is_restless(len(runs) // 2, n_samples / sfreq):
        warn_of_no_codes(name)
        return Cues([])
    if not has_zero and name.casefold() == "status" and all(run.text.lstrip("-").isdecimal() for run in runs):
        codes = TriggerChannel(name).push(np.array([run.text for run in runs], float))
        return Cues([Event(runs[index].start, text) for index, text in codes])
    return Cues([Event(run.start, run.text) for run in runs if run.text and (has_zero or run.text != "0")])


def label_cues(runs: list[Run], name: str, sfreq: float, options: ReadOptions, splits: Sequence[int] = ()) -> Cues:
    """A trial for each run of a label, and a new one at each of `splits`, the rising samples where trials begin."""
    lengths = [run.length for run in runs if run.text not in ("", "0")] or [run.length for run in runs]
    if np.median(lengths) < LONGEST_PULSE * sfreq:
        return marker_cues(runs, name, sfreq, options)
    margin, delay, events = LONGEST_PULSE * sfreq / 2, round((options.cue_time or 0) * sfreq), []
    if strays := [run for run in runs[:-1] if run.length < 3 and run.text not in ("", *FILLERS)]:
        log.warning(f"In {name}, {strays[0].text[:40]!r} at sample {strays[0].start} is too brief to be a trial.")
        runs = [run for run in runs if run.length >= 3]
    for run in runs:
        end = run.start + run.length
        inner = splits[bisect_left(splits, run.start + margin) : bisect_left(splits, end - margin)]
        for start, stop in pairwise([run.start, *inner, end]) if run.text else ():
            if start + delay < stop:
                events.append(Event(start + delay, run.text, (stop - start - delay) / sfreq))
    return Cues(events, classes_among([run.text for run in runs if run.text], name, options))


def classes_among(texts: list[str], name: str, options: ReadOptions) -> list[str]:
    """Unless some label is a cue already, all are classes, but for one that only fills the time between the others."""
    vocabulary = Vocabulary(options.events, texts)
    labels = {text for text in texts if not is_routine(vocabulary.label(text))}
    for filler in FILLERS:
        if len(labels) > 2 and all(filler in pair for pair in pairwise(texts)):
            labels.discard(filler)
    if not (options.events or any(map(vocabulary.is_cue, texts))):
        return sorted(labels)
    if not options.events and (others := sorted(label for label in labels if not vocabulary.is_cue(label))):
        log.warning(f"In {name}, {', '.join(others[:5])} give no trials. If they should, map them with --events.")
    return []
