"""The feature extractor: samples in, a frame of features out per hop."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import Config, load_config
from bci_stream.errors import BciStreamError
from bci_stream.families import JOINT, built_in_classes, plug_ins
from bci_stream.features.conditioning import Conditioner, refuse_removed_bands
from bci_stream.features.family import Family, Setup, WindowFunction
from bci_stream.kernels import Bound, kernel
from bci_stream.kernels.lanes import LANES, lane_zeros
from bci_stream.limits import MAX_WINDOW_SAMPLES, check_layout
from bci_stream.signals.channels import in_named_order


@dataclass(slots=True)
class Frames:
    """What `FeatureExtractor.push` returns. A frame is the set of features at one moment, and `len` gives their number.

    Attributes:
        values: `(n_frames, n_features)` as float32, in the order of the extractor's `feature_names`.
        samples: `(n_frames,)`, the index of each frame's last sample.
    """

    values: Float32Array
    samples: IntArray

    def __len__(self) -> int:
        return len(self.samples)

    @staticmethod
    def joined(parts: Sequence["Frames"]) -> "Frames":
        return Frames(np.concatenate([p.values for p in parts]), np.concatenate([p.samples for p in parts]))


class _Gathering(NamedTuple):
    picks: IntArray
    buffer: FloatArray
    """Samples in lanes, until they make whole hops."""
    usable: IntArray
    """The last samples of the hops with a full window."""
    hop: int
    window: int


class FeatureExtractor:
    """Turns a signal, pushed in chunks of any length, into frames that do not depend on the chunking.

    Frames end at sample `window - 1` and every `hop` samples after it. Those whose window holds a gap (a sample that is
    not finite, or a call to `restart`) are left out. Band power is the natural logarithm of µV², covariances are in
    µV², cumulants are those of log2 µV, and exponents have no unit.

    Args:
        sfreq: The signal's rate, in Hz.
        ch_names: Its channels, in order.
        config: A `Config`, a preset's name, or the path of a TOML file.
        spatial_filters: `(n_filters, n_channels)`, to mix the conditioned channels ahead of the features.

    Attributes:
        feature_names: A name for each column of a frame, such as "bandpower/C3/8-12".
        window: How many samples a frame is computed from.
        hop: How many samples lie between two frames.

    Raises:
        BciStreamError: If the config does not suit the signal: it names a missing channel, a band needs a higher rate
            or is removed by the conditioning, or the window is too short for the wavelet's levels.
    """

    _refuses_removed_bands = True

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        config: Config | str | Path = "default",
        *,
        spatial_filters: FloatArray | None = None,
    ) -> None:
        if isinstance(ch_names, str) or not all(isinstance(name, str) for name in ch_names):
            raise BciStreamError('ch_names must be a list of names, such as ["C3", "C4"].')
        check_layout(sfreq, len(ch_names))
        self.sfreq = float(sfreq)
        self.ch_names = list(ch_names)
        config = load_config(config)
        if sfreq * config.window > MAX_WINDOW_SAMPLES:
            raise BciStreamError(f"The window holds more than {MAX_WINDOW_SAMPLES} samples. Shorten it.")
        self._conditioner = Conditioner(self.sfreq, self.ch_names, config.hop, config.conditioning, spatial_filters)
        self.config = config.model_copy(update={"conditioning": self._conditioner.settings})
        """The config as it applies to this montage: it gives the same features from `used_channels` alone."""
        self.layout = self._conditioner.outputs
        self.hop = self.layout.hop
        self._setup = setup = Setup(self.layout, self.config, self._conditioner.sections)
        self.families: list[Family] = [kind(setup) for kind in built_in_classes(config.features)]
        self.families += [WindowFunction(setup, name) for name in plug_ins(config.features)]
        if self._refuses_removed_bands:
            refuse_removed_bands(config, self.sfreq)
        self.leaders = setup.leaders
        self.feature_names = [name for family in self.families for name in family.names]
        self.window = max(family.window for family in self.families)
        starts = np.cumsum([0] + [len(family.names) for family in self.families]).tolist()
        self._stages = list(zip(self.families, starts, strict=False))
        self._width = len(self.feature_names)

        inputs = self._conditioner.inputs
        self._buffer = lane_zeros((inputs.n_groups, inputs.n_rows), np.float64)
        usable = np.zeros(inputs.batch, np.int64)
        self._gathering = _Gathering(self._conditioner.picks, self._buffer, usable, self.hop, self.window)
        self._gather = Bound(_gather, self._gathering)
        self._nothing = Frames(np.empty((0, len(self.feature_names)), np.float32), np.empty(0, np.int64))
        self._step = self._filled = self._unbroken = self.n_samples = 0
        # A hop of gap loads every kernel before the first real sample.
        self.push(np.full((self.hop, len(self.ch_names)), np.nan, np.float32))
        self.rewind()

    def rewind(self) -> None:
        """Begin another signal, whose samples count from 0."""
        self._filled = -self.window % self.hop
        self.n_samples = 0
        self.restart()

    @property
    def used_channels(self) -> list[str]:
        """The inputs that the features rest on."""
        return list(self._conditioner.inputs.ch_names)

    @property
    def derivations(self) -> FloatArray:
        """The weights of the `used_channels` in each channel of `layout`, apart from a common average."""
        return self._conditioner.derivations

    def channel_pairs(self) -> IntArray:
        """Return (2, n_features): the channels of `layout` that each feature is of. They differ for a covariance."""
        channels = (np.arange(len(family.names)) % self.layout.n_channels for family in self.families)
        pairs = zip(self.families, channels, strict=True)
        return np.hstack([getattr(family, "channel_pairs", np.array([own, own])) for family, own in pairs])

    @property
    def window_is_full(self) -> bool:
        """False from the start, and after a gap, until a whole window has passed."""
        return self._unbroken >= self.window

    def columns(self, feature_set: str) -> IntArray:
        """The columns of a frame that make up one of the config's `features`, such as "HM"."""
        if feature_set == JOINT:
            return np.unique(np.concatenate(list(map(self.columns, self.config.joined_sets))))
        parts = [start + np.array(family.sets.get(feature_set, ()), int) for family, start in self._stages]
        return np.concatenate(parts)

    def window_of(self, feature_set: str) -> int:
        """How many samples one of the config's `features` rests on."""
        if feature_set == JOINT:
            return max(map(self.window_of, self.config.joined_sets))
        return next(family.window for family in self.families if feature_set in family.sets)

    def append(self, kind: Callable[[Setup], Family], config: Config) -> int:
        """Before the first sample: give frames unnamed columns after the others, and return the first of them.

        They are for the decoder's own use, and share the conditioning and the bands' filters with the features.
        """
        setup = copy(self._setup)
        column = self._width
        setup.config = config
        self._stages.append((family := kind(setup), column))
        self._width += len(family.names)
        self._nothing = Frames(np.empty((0, self._width), np.float32), self._nothing.samples)
        family.push(self.conditioned, -1, self._nothing.values, column)  # Loads the kernel.
        return column

    def restart(self) -> None:
        """Mark a gap before the next sample. No frame spans it, and sample indices run on."""
        self._buffer[:, : self._filled] = np.nan
        self._unbroken = 0
        self._conditioner.restart()
        for family, _ in self._stages:
            family.restart()

    def push(self, chunk: ArrayLike) -> Frames:
        """Take in the next samples.

        Args:
            chunk: Microvolts, `(n_samples, n_channels)`, of any length. A missing value is NaN. The columns of a
                table, such as a pandas DataFrame, are matched by name.

        Returns:
            The frames that these samples complete. There may be none.

        Raises:
            BciStreamError: If the chunk has another shape, or its columns lack a channel.
        """
        samples = as_chunk(chunk, self.ch_names)
        room = self._buffer.shape[1] - self._filled
        if len(samples) <= room:
            return self._push_batch(samples)
        cuts = range(room, len(samples), self._buffer.shape[1])
        return Frames.joined([self._push_batch(part) for part in np.split(samples, cuts)])

    def _push_batch(self, samples: Float32Array) -> Frames:
        """Stages see whole hops only, which is what makes the output independent of the chunking."""
        buffer = self._buffer
        self._unbroken, n_usable = self._gather(samples, self._filled, self._unbroken, self.n_samples)
        start = self.n_samples - self._filled
        self.n_samples += len(samples)
        n_hops, self._filled = divmod(self._filled + len(samples), self.hop)
        if not n_hops:
            return self._nothing

        n_rows = n_hops * self.hop
        self.conditioned = signal = self._conditioner.push(buffer, n_rows)
        if self.leaders is not None:
            self.leaders.push(signal, self._conditioner.unfiltered(buffer, n_rows), self._step, n_hops)
        values = np.empty((n_hops, self._width), np.float32)
        for family, column in self._stages:
            family.push(signal, self._step, values, column)
        self._step += n_hops
        if self._filled:
            buffer[:, : self._filled] = buffer[:, n_rows : n_rows + self._filled]
        ends = self._gathering.usable[:n_usable].copy()
        return Frames(values if n_usable == n_hops else values[(ends - start) // self.hop], ends)


class LenientExtractor(FeatureExtractor):
    """Also measures bands that the conditioning removes, as those of a stored model or of our own choice may be."""

    _refuses_removed_bands = False


def own_extractor(sfreq: float, ch_names: Sequence[str], config: Config) -> FeatureExtractor:
    """Make an extractor that takes only the channels that its features rest on."""
    probe = LenientExtractor(sfreq, ch_names, config)
    return LenientExtractor(sfreq, probe.used_channels, probe.config)


def as_chunk(chunk: ArrayLike, ch_names: Sequence[str]) -> Float32Array:
    n_channels = len(ch_names)
    samples = np.ascontiguousarray(chunk if type(chunk) is np.ndarray else in_named_order(chunk, ch_names), np.float32)
    if samples.ndim != 2 or samples.shape[1] != n_channels:
        if samples.shape != (0,):
            raise BciStreamError(f"A chunk must have the shape (n_samples, {n_channels}), not {samples.shape}.")
        return samples.reshape(0, n_channels)
    # To numba, a read-only or misaligned array is of another type.
    return samples if samples.flags.behaved else samples.copy()


@kernel
def _gather(
    gathering: _Gathering, samples: Float32Array, filled: int, unbroken: int, first_sample: int
) -> tuple[int, int]:
    """Copy the channels in use into the buffer, and list in `usable` the hops' ends with a full window.

    Returns how many samples have now passed since the last gap, and the length of that list.
    """
    picks, buffer, usable, hop, window = gathering
    n_usable = 0
    for row in range(len(samples)):
        finite = True
        for channel in range(len(picks)):
            value = samples[row, np.uint64(picks[channel])]
            buffer[channel // LANES, np.uint64(filled + row), channel % LANES] = value
            finite &= np.isfinite(value)
        unbroken = unbroken + 1 if finite else 0
        if unbroken >= window and (filled + row + 1) % hop == 0:
            usable[n_usable] = first_sample + row
            n_usable += 1
    return unbroken, n_usable
