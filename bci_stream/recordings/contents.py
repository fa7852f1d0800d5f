"""The parts of a recording, before they are checked and interpreted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.signals.cues import CLASSES
from bci_stream.signals.events import Event

_LONGEST_DELAY = 60.0


@dataclass(frozen=True)
class LazySamples:
    """Samples that stay on disk: `fetch(start, stop)` returns those rows."""

    shape: tuple[int, int]
    fetch: Callable[[int, int], FloatArray]

    def __getitem__(self, rows: slice) -> FloatArray:
        start, stop, _ = rows.indices(self.shape[0])
        return self.fetch(start, stop) if start < stop else np.empty((0, self.shape[1]))


class Contents(NamedTuple):
    """The first arguments of Recording."""

    samples: FloatArray | LazySamples
    sfreq: float
    ch_names: Sequence[str]
    events: Sequence[Event] = ()
    breaks: Sequence[int] = ()
    classes: Sequence[str] = CLASSES


def joined_trials(
    trials: FloatArray,
    labels: Sequence[str],
    sfreq: float,
    ch_names: Sequence[str],
    cue_time: float,
    may_precede: bool = False,
) -> Contents:
    """Join stored trials, (n_trials, n_samples, n_channels), with a break between each two.

    The cue lies `cue_time` seconds after a trial's first sample; every label is a class. If the cue `may_precede` that
    sample, missing samples are put in from the cue on, so that times still count from it.
    """
    if may_precede and -_LONGEST_DELAY < cue_time < 0:
        trials = np.pad(trials.astype(float), ((0, 0), (round(-cue_time * sfreq), 0), (0, 0)), constant_values=np.nan)
        cue_time = 0.0
    n_trials, length, n_channels = trials.shape
    check_layout(sfreq, n_channels)
    cue = round(cue_time * sfreq)
    if not 0 <= cue < length:
        raise BciStreamError(f"The cue at {cue_time:g} s lies outside the trials of {length / sfreq:g} s.")
    return Contents(
        trials.reshape(-1, n_channels),
        sfreq,
        ch_names,
        [Event(number * length + cue, label, (length - cue) / sfreq) for number, label in enumerate(labels)],
        range(length, n_trials * length, length),
        (*CLASSES, *labels),
    )
