"""Changing a signal's rate, causally and whatever the chunking."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.kernels import Bound, allocating_kernel

# The filter reaches this many samples of the lower rate to each side, which is also its delay. It is flat up to
# three quarters of the lower Nyquist frequency.
_REACH = 8
_KAISER_BETA = 6.0
_MOST_PHASES = 1000  # The ratio of the rates is rounded so that the filter has about so many phases at most.


class _Polyphase(NamedTuple):
    taps: FloatArray
    """(up, n_taps): for each phase, the weights of the newest input and of those before it."""
    down: int


class Resampler:
    """Changes a signal's rate.

    Output m is ready with input floor(m * down / up), and is the signal as it was `_REACH` slow samples before.
    """

    def __init__(self, sfreq: float, target: float) -> None:
        ratio = Fraction(min(sfreq, target) / max(sfreq, target)).limit_denominator(_MOST_PHASES * 40)
        if ratio.numerator > _MOST_PHASES:
            ratio = ratio.limit_denominator(round(_MOST_PHASES / ratio))
        self.up, self.down = ratio.as_integer_ratio()[:: 1 if target < sfreq else -1]
        longer = max(self.up, self.down)
        prototype = scipy.signal.firwin(2 * _REACH * longer + 1, 1 / longer, window=("kaiser", _KAISER_BETA))
        taps = np.pad(prototype, (0, -len(prototype) % self.up)).reshape(-1, self.up).T
        # Each phase passes a constant exactly. Else an offset of 100 mV would leave a ripple larger than the EEG.
        taps = np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True))
        self._filter = Bound(_filter, _Polyphase(taps, self.down))
        self._n_kept = taps.shape[1] - 1
        self._history: Float32Array | None = None
        self._n_in = 0
        self._filter(np.zeros((self._n_kept, 1), np.float32), 0, 0, np.zeros((0, 1), np.float32))  # Loads the kernel.

    def output_index(self, sample: int) -> int:
        """Return the first output that rests on this input."""
        return -(-sample * self.up // self.down)

    def input_indices(self, samples: IntArray) -> IntArray:
        """Return the last input that each of these outputs rests on."""
        return samples * self.down // self.up

    def restart(self) -> None:
        """Take the signal before the next sample as constant."""
        self._history = None

    def push(self, samples: Float32Array) -> Float32Array:
        if not len(samples):
            return samples
        history = np.repeat(samples[:1], self._n_kept, axis=0) if self._history is None else self._history
        rows = np.concatenate([history, samples])
        first = self.output_index(self._n_in)
        out = np.empty((self.output_index(self._n_in + len(samples)) - first, samples.shape[1]), np.float32)
        self._filter(rows, self._n_in - self._n_kept, first, out)
        self._history = rows[-self._n_kept :]
        self._n_in += len(samples)
        return out


@allocating_kernel
def _filter(polyphase: _Polyphase, rows: Float32Array, first_row: int, first_out: int, out: Float32Array) -> None:
    taps, down = polyphase
    total = np.empty(rows.shape[1])
    for index in range(len(out)):
        newest, phase = divmod((first_out + index) * down, len(taps))
        total[:] = 0.0
        for tap in range(taps.shape[1]):
            for channel in range(len(total)):
                total[channel] += taps[phase, tap] * rows[newest - first_row - tap, channel]
        for channel in range(len(total)):
            out[index, channel] = total[channel]
