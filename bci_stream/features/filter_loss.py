"""Giving each wavelet level back what the conditioning's filters have taken from it.

A mains notch removes a third of the power between 32 and 64 Hz, which would raise an exponent by about 0.1. The loss
follows from the filters and from the slope of the spectrum, and for a narrow filter it hardly depends on that slope.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.features.levels import Levels
from bci_stream.features.wavelet import wavelet_taps

# The exponents of a rough, a usual and a smooth stretch of EEG. The gains are right for the usual one.
_ROUGH, _USUAL, _SMOOTH = -0.5, 0.0, 0.7
# A level that needs more than this has been removed, and what is left of it belongs to its neighbours.
_LARGEST_GAIN = 2.0
_LARGEST_BEND = 0.06
_N_FREQUENCIES = 1024


def level_gains(levels: Levels, sections: FloatArray) -> FloatArray:
    """A factor for the coefficients of each pooled level, after the filters `sections`, which are (n_sections, 6)."""
    if levels.settings.is_plain or not len(sections):
        return np.ones(len(levels.pooled))
    return np.minimum(1 / _amplitudes_left(levels, sections, _USUAL), _LARGEST_GAIN)


def unbent_levels(levels: Levels, sections: FloatArray) -> Levels:
    """The widest part of a band whose exponents the gains can mend. Levels that are given by number stay as they are.

    Raises:
        BciStreamError: If the filters leave no such part.
    """
    if levels.settings.is_plain or not len(sections):
        return levels
    fitted = levels.fitted
    counts = range(len(fitted), 1, -1) if levels.settings.band else [len(fitted)]
    for count in counts:
        for first in range(len(fitted) - count + 1):
            part = _without_removed(replace(levels, fitted=fitted[first : first + count]), sections)
            # A leader that has lost all its children is too often near 0.
            has_children = part.n_finer > 0 or part.fitted.start == 1
            if has_children and _bend(part, sections) <= _LARGEST_BEND:
                return part
    low, high = levels.band
    raise BciStreamError(
        f"Exponents are fitted over {low:.3g}-{high:.3g} Hz, and the conditioning's filters remove so much in and near "
        "that range that they would be wrong. Leave out or widen conditioning.bandpass, lower "
        "conditioning.dc_cutoff, or choose a wavelet.band well inside what the filters pass."
    )


def _without_removed(levels: Levels, sections: FloatArray) -> Levels:
    """The correction for finite resolution counts on each finer level that is pooled, so none may be empty."""
    finer = _amplitudes_left(levels, sections, _USUAL)[: -len(levels.fitted)]
    return replace(levels, n_finer=int(np.sum(finer * _LARGEST_GAIN > 1)))


def _bend(levels: Levels, sections: FloatArray) -> float:
    """By how much the exponent of a rough or a smooth signal is still off after the gains."""
    gains = level_gains(levels, sections)
    residues = np.log2([gains * _amplitudes_left(levels, sections, h) for h in (_ROUGH, _SMOOTH)])
    return float(np.abs(residues[:, -len(levels.fitted) :] @ levels.slope_weights).max())


def _amplitudes_left(levels: Levels, sections: FloatArray, h: float) -> FloatArray:
    """The share of each pooled level's amplitude that passes the filters, for a signal of exponent h."""
    angles = np.geomspace(np.pi / 2 ** (levels.pooled.stop + 4), np.pi, _N_FREQUENCIES)
    passed = np.ones(len(angles))
    for section in sections:
        passed *= _power_response(section[:3], angles) / _power_response(section[3:], angles)

    low_pass, high_pass = wavelet_taps(levels.settings.name)
    approximation = np.ones(len(angles))
    responses = []
    for level in range(1, levels.pooled.stop):
        spread = angles * 2 ** (level - 1)
        if level in levels.pooled:
            responses.append(approximation * _power_response(high_pass, spread))
        approximation = approximation * _power_response(low_pass, spread)

    # A signal of exponent h has the spectrum f**-(2h + 1), and the steps of this grid grow with f.
    powers = np.array(responses) * angles ** (-2 * h)
    return np.asarray(np.sqrt(powers @ passed / powers.sum(axis=1)))


def _power_response(taps: FloatArray, angles: FloatArray) -> FloatArray:
    return np.asarray(np.abs(polyval(np.exp(-1j * angles), taps)) ** 2)
