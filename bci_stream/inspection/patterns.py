"""What a model listens to, as activation patterns (Haufe et al. 2014).

A model's weights are filters: a large one may only serve to cancel noise. A pattern is the covariance of the signal's
power with the model's output, and shows where the power really moves when the output does. It needs no look inside
the model, so it serves every feature set and classifier alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.inspection.epochs import BANDS, Epochs, band_power, log_spectra
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels

_WINDOW = 1.5
_MOST_WINDOWS = 1500


def activation_patterns(model: Model, recordings: Sequence[Recording], epochs: Epochs) -> FloatArray:
    """(n_classes, n_bands, n_channels): decibels per standard deviation of a class's log probability, without cues."""
    powers = []
    outputs = []
    for recording in recordings:
        decisions = Decoder(model).predict(replace(recording, events=[]))
        eeg = recording.picked(find_channels(epochs.ch_names, recording.ch_names, recording.name))
        size = round(_WINDOW * eeg.sfreq)
        starts = np.array([0, *eeg.breaks])
        unbroken = decisions.samples - starts[np.searchsorted(starts, decisions.samples, "right") - 1] >= size
        frames = np.flatnonzero(unbroken & (decisions.verdicts == 0))
        for frame in frames[:: max(4, len(frames) * len(recordings) // _MOST_WINDOWS)]:
            window = eeg.read(decisions.samples[frame] + 1 - size, decisions.samples[frame] + 1).T
            if np.isfinite(window).all():
                if epochs.reference == "average":
                    window = window - window.mean(axis=0)
                spectra = log_spectra(window, eeg.sfreq)
                powers.append([band_power(spectra, band) for band in BANDS.values()])
                outputs.append(np.log(np.maximum(decisions.probabilities[frame], 1e-6)))
    if len(outputs) < 10:
        raise BciStreamError("The model gives too few decisions on these recordings to show what it listens to.")
    scores = np.array(outputs) - np.mean(outputs, axis=1, keepdims=True)
    scores = (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-9)
    return np.asarray(np.tensordot(scores, np.array(powers) - np.mean(powers, axis=0), (0, 0)) / len(scores))
