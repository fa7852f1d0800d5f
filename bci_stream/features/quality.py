"""What is wrong with each channel, from a second or two of raw signal."""

import numpy as np

from bci_stream.arrays import FloatArray

GOOD, FLAT, RAILED, MAINS, ARTEFACT = "good", "flat", "railed", "mains", "artefact"
_FLAT_RANGE = 1e-3
_RAILED_SHARE, _RAILED_LEVEL = 0.2, 1e5
_MAINS_RMS = 20.0
_ARTEFACT_RANGE = 300.0


def signal_quality(samples: FloatArray, sfreq: float) -> list[str]:
    """One verdict per channel of (n_samples, n_channels) microvolts. A channel of NaN counts as flat."""
    finite = np.isfinite(samples)
    level = np.where(finite, samples, 0).sum(axis=0, dtype=float) / np.maximum(finite.sum(axis=0), 1)
    x = np.where(finite, samples, level)
    flat = np.ptp(x, axis=0) < _FLAT_RANGE
    at_limits = np.mean(finite & ((x == x.max(axis=0)) | (x == x.min(axis=0))), axis=0) > _RAILED_SHARE

    # Fit an offset, a drift and both mains frequencies. Artefacts are judged on what is left.
    times = np.arange(len(x)) / sfreq
    waves = [wave(2 * np.pi * hertz * times) for hertz in (50, 60) if hertz < sfreq / 2 for wave in (np.sin, np.cos)]
    # Mains is never quite at its nominal frequency, so its phase may drift.
    drifts = [wave * (times - times.mean()) ** power for power in (1, 2) for wave in waves]
    design = np.column_stack([np.ones(len(x)), times, *waves, *drifts])
    fit = np.linalg.pinv(design) @ x
    mains = (design[:, 2:] @ fit[2:]).std(axis=0) > _MAINS_RMS
    artefact = np.ptp(x - design @ fit, axis=0) > _ARTEFACT_RANGE
    railed = np.where(flat, np.abs(level) > _RAILED_LEVEL, at_limits)
    return list(map(str, np.select([railed, flat, artefact, mains], [RAILED, FLAT, ARTEFACT, MAINS], GOOD)))
