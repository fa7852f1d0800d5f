"""Channels that carry no signal. Training leaves them out; a decoder that needs one can only warn."""

import logging
from collections.abc import Sequence

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array
from bci_stream.signals.channels import name_list

log = logging.getLogger(__name__)


def varies(samples: Float32Array) -> BoolArray:
    """Per channel, whether it is neither flat nor missing throughout."""
    return np.asarray(np.fmax.reduce(samples) > np.fmin.reduce(samples))


class DeadChannelWatch:
    """Warns when a channel dies, judging by stretches of at least `length` samples."""

    def __init__(self, ch_names: Sequence[str], length: int) -> None:
        self._names, self._length = np.array(ch_names), length
        self._chunks: list[Float32Array] = []
        self._n_samples, self._warned = 0, np.zeros(len(ch_names), bool)

    def push(self, chunk: Float32Array) -> None:
        self._chunks += [chunk.copy()] * bool(len(chunk))
        self._n_samples += len(chunk)
        if self._n_samples < self._length:
            return
        dead = ~varies(np.concatenate(self._chunks))
        self._chunks, self._n_samples = [], 0
        if (dead & ~self._warned).any():
            log.warning(
                f"Flat or missing: {name_list(self._names[dead].tolist())}. While that lasts, decisions are "
                "unreliable or absent. Mend the electrode, or train a model without it."
            )
            self._warned |= dead
