"""The pipeline of tables and live features. It goes on when a channel dies, and marks that channel's features."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.features.conditioning import refuse_removed_bands
from bci_stream.features.extractor import FeatureExtractor, Frames, own_extractor
from bci_stream.kernels import Bound, kernel
from bci_stream.pipeline.features import FeaturePipeline

_FLAT_SECONDS = 0.5  # A live electrode never holds one value for so long.


class _Watch(NamedTuple):
    """Holds a value for each channel, but for the first two fields."""

    most_repeats: int
    window: int
    previous: FloatArray
    repeats: IntArray
    stand_ins: FloatArray
    """The last sample that was handed on."""
    remaining: IntArray
    """For how many more samples the window holds one at which the channel was dead."""


class MarkingPipeline(FeaturePipeline):
    """Gives NaN for each feature whose window holds a stretch in which its channel was flat or missing.

    A decoder needs all its channels. Here, a dead one is given the mean course of the others, which keeps it out of a
    common average.
    """

    def __init__(self, extractor: FeatureExtractor, sfreq: float, ch_names: Sequence[str], warns: bool = True) -> None:
        n_channels = len(extractor.ch_names)
        self._state = _Watch(
            most_repeats=min(round(_FLAT_SECONDS * extractor.sfreq), extractor.window - 1),
            window=extractor.window,
            previous=np.full(n_channels, np.nan),
            repeats=np.zeros(n_channels, np.int64),
            stand_ins=np.zeros(n_channels),
            remaining=np.zeros(n_channels, np.int64),
        )
        self._stand_in = Bound(_stand_in, self._state)
        self._sources = extractor.derivations.T != 0
        self._channel_pairs = extractor.channel_pairs()
        super().__init__(extractor, sfreq, ch_names, warns=warns)

    @classmethod
    def for_signal(cls, sfreq: float, ch_names: Sequence[str], config: Config) -> Self:
        """Make the pipeline of a config that a user has given."""
        extractor = own_extractor(sfreq, ch_names, config)
        refuse_removed_bands(config, sfreq)
        return cls(extractor, sfreq, ch_names)

    def _restart_stages(self) -> None:
        super()._restart_stages()
        self._state.previous[:] = np.nan

    def _extract(self, samples: Float32Array) -> tuple[Frames, dict[str, Float32Array]]:
        first = self.extractor.n_samples
        mended = samples.copy()
        is_marked = np.empty(samples.shape, bool)
        self._stand_in(mended, is_marked)
        frames, sets = super()._extract(mended)
        if (inputs := is_marked[frames.samples - first]).any():
            channels = inputs @ self._sources
            frames.values[channels[:, self._channel_pairs].any(axis=1)] = np.nan
        return frames, sets


@kernel
def _stand_in(watch: _Watch, samples: Float32Array, is_marked: BoolArray) -> None:
    """Replace the dead channels' samples, and mark where a window holds one. A row without any sample stays a gap."""
    most_repeats, window, previous, repeats, stand_ins, remaining = watch
    for row in range(len(samples)):
        is_gap = True
        n_steps = 0
        total_step = 0.0
        for channel in range(len(previous)):
            value = samples[row, channel]
            step = value - previous[channel]
            previous[channel] = value
            repeats[channel] = repeats[channel] + 1 if step == 0 else 0
            is_gap &= not np.isfinite(value)
            is_dead = not np.isfinite(value) or repeats[channel] >= most_repeats
            remaining[channel] = window if is_dead else max(remaining[channel] - 1, 0)
            is_marked[row, channel] = remaining[channel] > 0
            if not is_dead and np.isfinite(step):
                n_steps += 1
                total_step += step
        for channel in range(0 if is_gap else len(previous)):
            if remaining[channel] == window:
                stand_ins[channel] += total_step / max(n_steps, 1)
                samples[row, channel] = stand_ins[channel]
            else:
                stand_ins[channel] = samples[row, channel]
