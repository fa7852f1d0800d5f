"""Writing a recording as EDF+, through edfio."""

import logging
from pathlib import Path

import edfio
import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files import replacing
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.signals.events import Event
from bci_stream.signals.filling import without_gaps

log = logging.getLogger(__name__)

_FIELD_WIDTH, _LABEL_WIDTH = 8, 16


def _record_layout(sfreq: float, n_samples: int) -> tuple[int, float]:
    """Samples per data record, and its duration as the header's eight characters can hold it.

    First comes the exact rate, then the least padding of the last record, then a length near one second.
    """

    def duration(length: int) -> float:
        return float(f"{length / sfreq:.{_FIELD_WIDTH}f}"[:_FIELD_WIDTH])

    def badness(length: int) -> tuple[float, ...]:
        error = abs(duration(length) * sfreq / length - 1)
        return error > 1e-12, max(error, 1e-6), -n_samples % length, abs(length - sfreq)

    best = min(range(max(1, round(sfreq / 32)), round(2 * sfreq) + 2), key=badness)
    return best, duration(best)


def write_edf(recording: Recording, path: Path) -> None:
    """EDF has no missing values, so gaps become straight lines. They are annotated, and so is any padding."""
    length, duration = _record_layout(recording.sfreq, recording.n_samples)
    sfreq, padding, data = length / duration, -recording.n_samples % length, recording.data
    events = [*recording.events, *(Event(at, "BAD boundary") for at in recording.breaks)]
    edges = np.flatnonzero(np.diff(np.isnan(data).any(axis=1), prepend=False, append=False)).reshape(-1, 2)
    events += [Event(first, "BAD_gap", (end - first) / sfreq) for first, end in edges.tolist()]
    if padding > 0:
        events.append(Event(recording.n_samples, "BAD_ACQ_SKIP", padding / sfreq))
    labels = [name.encode("ascii", "replace").decode()[:_LABEL_WIDTH] for name in recording.ch_names]
    if changed := [name for name, label in zip(recording.ch_names, labels, strict=True) if name != label]:
        log.warning(f"EDF holds 16 ASCII characters of a channel's name, which changes {name_list(changed)}.")
    try:
        signals = [
            edfio.EdfSignal(
                np.pad(without_gaps(channel), (0, padding), "edge"), sfreq, label=label, physical_dimension="uV"
            )
            for channel, label in zip(data.T, labels, strict=True)
        ]
        notes = [edfio.EdfAnnotation(event.sample / sfreq, event.duration or None, event.label) for event in events]
        edf = edfio.Edf(signals, data_record_duration=duration, annotations=notes or None)
    except ValueError as error:
        raise BciStreamError(f"{recording.name} does not fit the EDF format: {error}") from None
    with replacing(path) as temporary:
        edf.write(temporary)
