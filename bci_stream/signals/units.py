"""Getting to microvolts, and noticing when the numbers cannot be that."""

import logging
import math

import numpy as np

from bci_stream.arrays import FloatArray

log = logging.getLogger(__name__)

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_UNITS = {prefix + volt: factor for prefix, factor in _PREFIXES.items() for volt in ("v", "volt", "volts")}
# mne-lsl states a unit as the power of ten of volts.
_UNITS |= {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
USUAL_STEP = 3.0
"""EEG usually moves by about so many microvolts from one sample to the next."""
VOLT = 1e6
MILLIVOLT = 1e3
_MISTAKES = {VOLT: "volts", MILLIVOLT: "millivolts", 1 / VOLT: "microvolts labelled as volts"}
# In microvolts. A unit is taken for the true one if it brings the amplitude within these bounds.
_LEAST_AMPLITUDE = 0.3
_MOST_AMPLITUDE = 1000.0
_STEPS = (0.03, 150.0)  # From one sample to the next, EEG moves by no less and no more than this.
_PLAUSIBLE = (0.02, 3000.0)  # Beyond these amplitudes, a signal that no unit explains is warned of.
_SAME_UNIT = 50.0
_OTHER_UNIT = 6.0


def microvolts_per(unit: str) -> float | None:
    """Return the factor for a unit's name, or for a positive number, that number. None for anything else."""
    key = unit.strip().casefold()
    if key in _UNITS:
        return _UNITS[key]
    try:
        return float(key) if 0 < float(key) < math.inf else None
    except ValueError:
        return None


def amplitude(samples: FloatArray) -> float:
    """Return the typical distance of a sample from its channel's median; 0 if every channel is flat."""
    columns = (column[np.isfinite(column)].astype(float) for column in samples.T)
    spreads = [np.median(np.abs(column - np.median(column))) for column in columns if len(column)]
    return float(np.median([spread for spread in spreads if spread > 0] or [0.0]))


def is_flat(samples: FloatArray) -> bool:
    """Return whether there is no signal yet to judge a unit by, as before an amplifier has started."""
    return not amplitude(samples)


def unit_correction(samples: FloatArray, owner: str, may_be_millivolts: bool = True) -> float:
    """Return the factor by which supposed microvolts are plainly off, or else 1. What is seen is logged."""
    typical = amplitude(samples)
    fitting = [factor for factor in _MISTAKES if _LEAST_AMPLITUDE <= typical * factor <= _MOST_AMPLITUDE]
    step_as_millivolts = step_size(samples) * MILLIVOLT
    if typical >= _LEAST_AMPLITUDE or step_as_millivolts > _STEPS[1] or not may_be_millivolts:
        fitting = [factor for factor in fitting if factor != MILLIVOLT]
    if fitting == [MILLIVOLT] and step_as_millivolts < _STEPS[0]:
        fitting = [VOLT]  # It is only a slow drift that makes these volts look so large.
    if fitting:
        log.warning(
            f"{owner} has a typical amplitude of {typical:.2g} µV, which is no EEG. Its numbers are taken "
            f"as {_MISTAKES[fitting[0]]}. Set the unit with --unit if that is wrong."
        )
        return fitting[0]
    if typical and not _PLAUSIBLE[0] <= typical <= _PLAUSIBLE[1]:
        log.warning(f"{owner} has an implausible typical amplitude of {typical:.2g} µV. Set its unit with --unit.")
    return 1.0


def step_size(samples: FloatArray) -> float:
    """Return the typical change between samples. Unlike `amplitude`, it does not depend on drift."""
    with np.errstate(invalid="ignore"):
        return amplitude(np.diff(samples, axis=0))


def change_of_unit(size: float, usual: float, owner: str, others: str) -> float:
    """Return the power of 1000 that brings a step size to the usual one, if one does. Warns of any large difference."""
    if not (size and usual) or 1 / _SAME_UNIT < usual / size < _SAME_UNIT:
        return 1.0
    factor = 1000.0 ** round(math.log(usual / size, 1000))
    finding = f"The signal of {owner} is {max(usual / size, size / usual):,.0f} times "
    finding += f"{'smaller' if size < usual else 'larger'} than that of {others}"
    if 1 / _OTHER_UNIT < size * factor / usual < _OTHER_UNIT:
        log.warning(f"{finding}. It is taken to have another unit, and is multiplied by {factor:g}.")
        return factor
    log.warning(f"{finding}. Check that they have the same unit, or save them in microvolts.")
    return 1.0
