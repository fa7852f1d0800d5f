"""The log-cumulants c1 and c2 (Wendt, Abry and Jaffard 2007), and how well a line describes the levels.

c1 is the slope of the mean of ln(leader) on ln(scale), which is the most common exponent. c2 is the slope of their
variance: 0 for a monofractal signal, and negative for a multifractal one. The misfit is the root mean square by which
the levels' mean log2 leaders miss the line of c1, with the weights of the fit.
"""

import math
from typing import NamedTuple

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.features.family import Setup
from bci_stream.features.log_scale import MEAN, VARIANCE, unless_flat
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.kernels.lanes import Lanes, double, load, put, sqrt

# The diagram has logarithms of base 2 on both axes, and c2 is defined with natural ones.
_LN2 = math.log(2)


class _Fit(NamedTuple):
    moments: FloatArray
    corrections: FloatArray
    weights: FloatArray
    distances: FloatArray
    slope_weights: FloatArray
    n_channels: int


class Scaling:
    def __init__(self, setup: Setup) -> None:
        leaders = setup.shared_leaders()
        levels = leaders.levels
        self.names = setup.layout.names("scaling", ["c1", "c2", "misfit"])
        self.sets = {"scaling": range(len(self.names))}
        self.window = leaders.window
        fit = _Fit(
            moments=leaders.diagram.moments,
            corrections=leaders.diagram.corrections,
            weights=levels.weights,
            distances=levels.distances,
            slope_weights=levels.slope_weights,
            n_channels=setup.layout.n_channels,
        )
        self._push = Bound(_push, fit)

    def push(self, signal: FloatArray, step: int, out: Float32Array, column: int) -> None:
        self._push(out, column)

    def restart(self) -> None:
        """It rests on the window alone."""


@inline
def _height(fit: _Fit, group: int, frame: int, level: int) -> Lanes:
    return load(fit.moments, (group, frame, level, MEAN)) - load(fit.corrections, (group, frame, level))


@kernel
def _push(fit: _Fit, out: Float32Array, column: int) -> None:
    moments, _, weights, distances, slope_weights, n_channels = fit
    for group in range(moments.shape[0]):
        for frame in range(len(out)):
            centre = c1 = c2 = squares = double(0.0)
            for level in range(len(weights)):
                height = _height(fit, group, frame, level)
                centre += weights[level] * height
                c1 += slope_weights[level] * height
                c2 += slope_weights[level] * _LN2 * load(moments, (group, frame, level, VARIANCE))
            for level in range(len(weights)):
                miss = _height(fit, group, frame, level) - (centre + c1 * distances[level])
                squares += weights[level] * miss * miss
            put(out, frame, column, n_channels, group, unless_flat(moments, group, frame, c1, 0.0))
            put(out, frame, column + n_channels, n_channels, group, unless_flat(moments, group, frame, c2, 0.0))
            misfit = unless_flat(moments, group, frame, sqrt(squares), 0.0)
            put(out, frame, column + 2 * n_channels, n_channels, group, misfit)
