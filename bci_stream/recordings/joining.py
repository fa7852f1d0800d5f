"""Stored trials, and runs, end to end as one recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import CLASSES
from bci_stream.signals.events import Event

_LONGEST_DELAY = 60.0


def from_trials(
    trials: FloatArray,
    labels: Sequence[str],
    sfreq: float,
    ch_names: Sequence[str],
    cue_time: float,
    may_precede: bool = False,
) -> Recording:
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
    return Recording(
        trials.reshape(-1, n_channels),
        sfreq,
        ch_names,
        [Event(number * length + cue, label, (length - cue) / sfreq) for number, label in enumerate(labels)],
        range(length, n_trials * length, length),
        (*CLASSES, *labels),
    )


def concatenated(parts: Sequence[Recording]) -> Recording:
    """Runs of one montage, end to end with breaks between them."""
    first = parts[0]
    if any(part.sfreq != first.sfreq or part.ch_names != first.ch_names for part in parts):
        raise BciStreamError("The runs differ in their channels or sampling rate. Give them as separate files.")
    starts = np.cumsum([0] + [part.n_samples for part in parts]).tolist()
    placed = list(zip(starts, parts, strict=False))
    others = [part.others for part in parts if part.others and part.left_out == first.left_out]
    return replace(
        first,
        samples=np.concatenate([part.samples[:] for part in parts]),
        events=[replace(event, sample=start + event.sample) for start, part in placed for event in part.events],
        breaks=[start + at for start, part in placed for at in (0, *part.breaks)],
        classes=[label for part in parts for label in part.classes],
        losses=[loss._replace(sample=start + loss.sample) for start, part in placed for loss in part.losses],
        bads=list(dict.fromkeys(name for part in parts for name in part.bads)),
        times=None,
        others=concatenated(others) if len(others) == len(parts) else None,
    )
