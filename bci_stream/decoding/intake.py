"""From a signal as it comes to the samples that a model's features are computed on: filled, and at its rate."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol

from bci_stream.arrays import Float32Array, IntArray
from bci_stream.decoding.agenda import Agenda
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, as_chunk
from bci_stream.limits import is_same_rate
from bci_stream.recordings.recording import Recording
from bci_stream.signals.events import Loss
from bci_stream.signals.filling import Filler
from bci_stream.signals.resampling import Resampler

log = logging.getLogger(__name__)


class _Restartable(Protocol):
    def restart(self) -> None: ...


class Intake:
    """Indices that go in and come out count the signal's samples, unless they say not."""

    def __init__(self, n_channels: int, sfreq: float, model_sfreq: float, fill: float) -> None:
        self._resampler = None if is_same_rate(model_sfreq, sfreq) else Resampler(sfreq, model_sfreq)
        self.sfreq = sfreq if self._resampler else model_sfreq
        self._filler = Filler(n_channels, round(fill * sfreq))
        self._n_spliced = 0
        self.window: float = math.inf
        """A loss that becomes known so many samples late has left the features' window, and restarts nothing."""
        self.followers: list[_Restartable] = []
        """The stages that are fed from here, and restarted with it."""

    @property
    def n_bridged(self) -> int:
        """How many samples have been filled in, or were lost and passed over."""
        return self._filler.n_filled + self._n_spliced

    def push(self, samples: Float32Array) -> Float32Array:
        samples = self._filler.push(samples)
        return self._resampler.push(samples) if self._resampler else samples

    def restart(self) -> None:
        for stage in (self._filler, self._resampler, *self.followers):
            if stage:
                stage.restart()

    def lose(self, loss: Loss) -> None:
        """Called when the loss becomes known. The two sides of a short one are simply joined."""
        if loss.n_missing <= self._filler.longest:
            self._n_spliced += loss.n_missing
        elif loss.lateness < self.window:
            self.restart()

    def play(self, recording: Recording, most: int = 2**14) -> Iterator[Float32Array]:
        """Push a whole recording with its cuts and losses, a block at a time, as a Decoder does."""
        agenda, cuts, n_samples = Agenda(), set(recording.cuts), 0
        for loss in recording.losses:
            agenda.add(loss, partial(self.lose, loss))
        known_at = [loss.sample + loss.lateness for loss in recording.losses]
        for _, block in replace(recording, breaks=[*cuts, *known_at]).blocks(most):
            if n_samples in cuts:
                self.restart()
            agenda.do_until(n_samples)
            yield self.push(as_chunk(block, block.shape[1]))
            n_samples += len(block)

    def at_model_rate(self, sample: int) -> int:
        """The first of the extractor's samples that rests on this one."""
        return self._resampler.output_index(sample) if self._resampler else sample

    def at_signal_rate(self, samples: IntArray) -> IntArray:
        """The last sample that each of these of the extractor rests on."""
        return self._resampler.input_indices(samples) if self._resampler else samples


def check_bands(extractor: FeatureExtractor, sfreq: float, owner: str) -> None:
    """Refuse a rate too low for the extractor's bands, and warn of one that holds only part of its finest level."""
    if sfreq > extractor.sfreq or is_same_rate(extractor.sfreq, sfreq):
        return
    config = extractor.config
    banks = [getattr(config, name) for name in ("bandpower", "covariance") if name in config.features]
    needed = [high for bank in banks for _, high in bank.bands]
    finest = extractor.sfreq / 2 ** extractor.leaders.levels.fitted[0] if extractor.leaders else 0
    if sfreq / 2 <= (highest := max([*needed, finest / 2])):
        raise BciStreamError(
            f"The sampling rate of {owner} is {sfreq:g} Hz, but the model's bands reach {highest:g} Hz and need a "
            f"rate above {2 * highest:g} Hz. Record at a higher rate, or train a model at this one."
        )
    if sfreq / 2 < 0.9 * finest:
        log.warning(
            f"At {sfreq:g} Hz, {owner} lacks the frequencies from {sfreq / 2:g} to {finest:g} Hz, which the model's "
            "wavelet features were trained with. Those will be less reliable."
        )
