"""Counting commands against what the subject was asked to do.

A trial is a hit, or wrong, by the first command that begins between its cue and 0.5 s after its end. Rest is all
time outside the trials of imagery and the 1.5 s after them, and a command that begins in it is false.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import IntArray
from bci_stream.decoding.commands.rule import NO_CLASS
from bci_stream.decoding.table import FrameTable

_GRACE = 0.5


class EventCounts(NamedTuple):
    n_trials: int = 0
    n_hits: int = 0
    n_wrong: int = 0
    total_delay: float = 0.0
    n_false: int = 0
    rest_seconds: float = 0.0
    commanded_seconds: float = 0.0
    """For so many seconds of rest, a command was on."""

    def figures(self) -> dict[str, float]:
        n_trials = self.n_trials or math.nan
        rest = self.rest_seconds or math.nan
        return {
            "hits": self.n_hits / n_trials,
            "wrong": self.n_wrong / n_trials,
            "delay": self.total_delay / (self.n_hits or math.nan),
            "false_per_minute": 60 * self.n_false / rest,
            "rest_commanded": self.commanded_seconds / rest,
        }


def total(tallies: Iterable[EventCounts]) -> EventCounts:
    return EventCounts(*map(sum, zip(*tallies, strict=True)))


class EventScorer:
    """Counts the commands given at these rows of a table, over these trials and the rest that they own."""

    def __init__(self, table: FrameTable, rows: IntArray, trials: IntArray, commandable: IntArray) -> None:
        self._at_rest = table.at_rest[rows] & np.isin(table.owner[rows], trials)
        self._seconds = table.hop / table.sfreq
        judged = np.isin(table.trial[rows], trials[np.isin(table.labels[trials], commandable)])
        numbers, starts, lengths = np.unique(table.trial[rows][judged], return_index=True, return_counts=True)
        self._labels = table.labels[numbers]
        self._starts = np.flatnonzero(judged)[starts]
        samples = table.frames.samples[rows]
        recordings = table.recording[rows]
        self._ends = self._starts + lengths
        for index, end in enumerate(self._ends.tolist()):
            after = slice(end, end + round(_GRACE / self._seconds))
            follows = (recordings[after] == recordings[end - 1]) & (table.trial[rows[after]] < 0)
            self._ends[index] += np.sum(follows & (samples[after] - samples[end - 1] <= _GRACE * table.sfreq))
        self._times = samples / table.sfreq
        self._cues = table.frames.cues[rows[self._starts]] / table.sfreq

    def tally(self, commands: IntArray) -> EventCounts:
        """Count the hits, the wrong commands and the false ones.

        `commands` holds a class, or NO_CLASS, for each row.
        """
        begins = (commands != NO_CLASS) & (np.diff(commands, prepend=NO_CLASS) != 0)
        onsets = np.append(np.flatnonzero(begins), len(commands))
        first = onsets[np.searchsorted(onsets, self._starts)]
        answered = first < self._ends
        first = first[answered]
        hit = commands[first] == self._labels[answered]
        return EventCounts(
            n_trials=len(self._labels),
            n_hits=int(hit.sum()),
            n_wrong=int(np.sum(~hit)),
            total_delay=float(np.sum(self._times[first[hit]] - self._cues[answered][hit])),
            n_false=int(np.sum(begins & self._at_rest)),
            rest_seconds=float(self._at_rest.sum() * self._seconds),
            commanded_seconds=float(np.sum(self._at_rest & (commands != NO_CLASS)) * self._seconds),
        )
