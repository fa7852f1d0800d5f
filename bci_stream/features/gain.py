"""Telling a change of scale, such as another gain of the amplifier, from a fault.

A fault strikes some channels or some frequencies, and comes and goes. A gain changes all of them alike, and stays.
"""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.features.meter import FAST, SLOW
from bci_stream.kernels import inline

# Amplitudes are compared with the usual ones as logarithms, averaged over about half a second.
_RATE = 0.25
_LEAST_CHANGE, _BANDS_APART, _CHANNELS_APART, _UNSTEADY = math.log(2), math.log(1.8), math.log(1.5), math.log(1.5)
_SUSPECT_FROM = 4
_CERTAIN_FROM = 20
"""In blocks."""
GAIN, _N_ALIKE, _TOTAL, _LEAST = range(4)


class GainWatch(NamedTuple):
    usual: FloatArray
    """(2, n_channels): the usual SLOW and FAST, or zeros while they are not known."""
    ratios: FloatArray
    state: FloatArray

    @classmethod
    def of(cls, n_channels: int) -> "GainWatch":
        return cls(np.zeros((2, n_channels)), np.zeros((2, n_channels)), np.array([1.0, 0.0, 0.0, _LEAST_CHANGE]))

    def guess_usual(self, usual: FloatArray) -> None:
        """From a run's first seconds. Electrodes are still settling then, so only a larger change is believed."""
        self.usual[:] = usual
        self.state[_LEAST] = math.log(3)


@inline
def follow_gain(watch: GainWatch, measures: FloatArray) -> bool:
    """Take in a block, and update the GAIN. Returns whether a change is suspected, or has just been taken."""
    usual, ratios, state = watch
    n_channels = usual.shape[1]
    if n_channels < 2 or not usual[SLOW, 0] > 0:
        return False
    slow = fast = 0.0
    for band in (SLOW, FAST):
        for channel in range(n_channels):
            ratio = measures[band, channel] / (state[GAIN] * usual[band, channel])
            ratios[band, channel] += _RATE * ((math.log(ratio) if 0 < ratio < np.inf else 0.0) - ratios[band, channel])
    for channel in range(n_channels):
        slow = slow + ratios[SLOW, channel] / n_channels
        fast = fast + ratios[FAST, channel] / n_channels
    common = (slow + fast) / 2
    apart = 0.0
    for channel in range(n_channels):
        apart += abs((ratios[SLOW, channel] + ratios[FAST, channel]) / 2 - common) / n_channels
    is_alike = abs(common) > state[_LEAST] and abs(slow - fast) < _BANDS_APART and apart < _CHANNELS_APART
    # The average takes a second to arrive, and is to be steady from then on.
    n_steady = state[_N_ALIKE] - 2 * _SUSPECT_FROM
    if not is_alike or (n_steady > 0 and abs(common - state[_TOTAL] / n_steady) > _UNSTEADY):
        state[_N_ALIKE] = state[_TOTAL] = 0.0
        return False
    state[_N_ALIKE] += 1
    state[_TOTAL] += common if n_steady >= 0 else 0.0
    if state[_N_ALIKE] < _CERTAIN_FROM:
        return bool(state[_N_ALIKE] >= _SUSPECT_FROM)
    gain = state[GAIN] * math.exp(state[_TOTAL] / (n_steady + 1))
    state[GAIN] = gain if abs(math.log(gain)) > _UNSTEADY else 1.0
    state[_N_ALIKE] = state[_TOTAL] = 0.0
    ratios[:] = 0.0
    return True
