"""Coding one frame of one channel: its partition, its maps, and their bits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.archive.codec.maps import FIELD_BITS, MAP_BITS, MEAN, N_MEANS, POSITION, SCALE_STEPS, SIZE, attractor
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.kernels import allocating_kernel, inline

Search = Callable[[FloatArray, FloatArray, int, float], tuple[FloatArray, IntArray]]
# The lowest mean as a float32, the step between means in quarter octaves, and which of SCALE_STEPS is used.
_HEADER_FIELDS = (32, 8, 2)
HEADER_BITS = sum(_HEADER_FIELDS)


def padded_length(n_samples: int, largest: int) -> int:
    """A frame holds whole segments, and at least one domain."""
    return max(-(-n_samples // largest), 2) * largest


def _step(code: int) -> float:
    return float(2 ** ((code - 128) / 4))


@dataclass(frozen=True)
class CodedFrame:
    low: float
    step_code: int
    scale_code: int
    maps: IntArray

    def decode(self) -> FloatArray:
        signal, settled = attractor(self.maps, SCALE_STEPS[self.scale_code])
        if not settled:
            raise BciStreamError("It is damaged: its maps do not converge.")
        return self.low + _step(self.step_code) * signal

    def bits(self, sizes: Sequence[int]) -> IntArray:
        """The header, then each segment depth first: a bit that says whether it is split (if it can be), or its map."""
        header = np.array([np.float32(self.low).view(np.uint32), self.step_code, self.scale_code])
        return _write_frame(header, self.maps, sizes[0], sizes[-1])

    @staticmethod
    def read(bits: IntArray, at: int, length: int, sizes: Sequence[int]) -> tuple["CodedFrame", int]:
        header, maps, at = _read_frame(bits, at, length, sizes[0], sizes[-1])
        low = float(np.uint32(header[0]).view(np.float32))
        if at > len(bits) or not math.isfinite(low) or np.any(maps[:, POSITION] + 2 * maps[:, SIZE] > length):
            raise BciStreamError("It is damaged: its maps do not fit its length.")
        return CodedFrame(low, int(header[1]), int(header[2]), maps), at


class FrameEncoder:
    """Searches every size at once. `errors[level]` then has each segment's squared error, in µV²."""

    def __init__(self, samples: FloatArray, sizes: Sequence[int], search: Search) -> None:
        self._sizes = sizes
        self._search = search
        samples = np.pad(samples.astype(float), (0, padded_length(len(samples), sizes[0]) - len(samples)), "edge")
        means = samples.reshape(-1, sizes[-1]).mean(axis=1)
        self._low = float(np.float32(means.min()))
        wanted = max(np.ptp(means), np.ptp(samples) / 8, 1e-30) / (N_MEANS - 1)
        self._step_code = int(np.clip(math.ceil(4 * math.log2(wanted)) + 128, 0, 255))
        self._signal = np.clip((samples - self._low) / _step(self._step_code), -1e4, 1e4)
        self._levels = [self._maps_of(size, self._signal, 0) for size in sizes]
        self.errors = [errors * _step(self._step_code) ** 2 for errors, _ in self._levels]

    def _maps_of(self, size: int, pool: FloatArray, scale_code: int) -> tuple[FloatArray, IntArray]:
        errors, found = self._search(self._signal, pool, size, SCALE_STEPS[scale_code])
        means = self._signal.reshape(-1, size).mean(axis=1)
        codes = np.clip(np.rint(means), 0, N_MEANS - 1).astype(np.int64)
        return errors + size * (means - codes) ** 2, np.column_stack([np.full(len(codes), size), found, codes])

    def code(self, splits: Sequence[np.ndarray]) -> CodedFrame:
        """`splits[level]` says which segments of that size are halved.

        Scales above 1 fit better, but need not converge. So the frame is decoded here, and coded again with
        smaller scales until it does; the smallest always do.
        """
        reached = np.ones(len(self.errors[0]), bool)
        leaves = []
        for split in splits:
            leaves.append(reached & ~split)
            reached = np.repeat(reached & split, 2)
        leaves.append(reached)
        starts = np.concatenate([np.flatnonzero(leaf) * size for leaf, size in zip(leaves, self._sizes, strict=True)])
        for scale_code, scale_step in enumerate(SCALE_STEPS):
            levels = (
                [self._maps_of(size, self._signal, scale_code) for size in self._sizes] if scale_code else self._levels
            )
            maps = np.concatenate([all_maps[leaf] for (_, all_maps), leaf in zip(levels, leaves, strict=True)])[
                np.argsort(starts)
            ]
            if attractor(maps, scale_step)[1]:
                break
        return CodedFrame(self._low, self._step_code, scale_code, maps)


def choose_splits(errors: Sequence[FloatArray], budget: float) -> list[np.ndarray]:
    """The partition with the least total error within `budget` bits, found by putting a price on each bit."""

    def at_price(price: float) -> tuple[list[np.ndarray], float]:
        bits = np.full(len(errors[-1]), float(MAP_BITS))
        cost = errors[-1] + price * bits
        splits = list[np.ndarray]()
        for whole in reversed(errors[:-1]):
            halved = cost[0::2] + cost[1::2]
            kept = whole + price * MAP_BITS
            splits.insert(0, halved < kept)
            cost = np.minimum(halved, kept) + price
            bits = np.where(splits[0], bits[0::2] + bits[1::2], MAP_BITS) + 1
        return splits, float(bits.sum())

    low = -30.0
    high = 30.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if at_price(math.exp(middle))[1] > budget else (low, middle)
    return at_price(math.exp(high))[0]


@inline
def _put(bits: IntArray, at: int, value: int, width: int) -> int:
    for place in range(width):
        bits[at + place] = value >> (width - 1 - place) & 1
    return at + width


@inline
def _get(bits: IntArray, at: int, width: int) -> int:
    value = 0
    for place in range(at, at + width):
        value = 2 * value + (bits[place] if place < len(bits) else 0)
    return value


@inline
def _size_at(start: int, largest: int) -> int:
    """The largest segment that can begin here."""
    return min(largest, start & -start) if start else largest


@allocating_kernel
def _write_frame(header: IntArray, maps: IntArray, largest: int, smallest: int) -> IntArray:
    bits, at, start = np.empty(HEADER_BITS + len(maps) * (MAP_BITS + 6), np.uint8), 0, 0
    for field in range(len(header)):
        at = _put(bits, at, header[field], _HEADER_FIELDS[field])
    for row in maps:
        size = _size_at(start, largest)
        while size > row[SIZE]:
            at = _put(bits, at, 1, 1)
            size = size // 2
        at = _put(bits, at, 0, int(size > smallest))
        for field in range(POSITION, MEAN + 1):
            at = _put(bits, at, row[field], FIELD_BITS[field - POSITION])
        start += size
    return bits[:at]


@allocating_kernel
def _read_frame(bits: IntArray, at: int, length: int, largest: int, smallest: int) -> tuple[IntArray, IntArray, int]:
    header = np.empty(len(_HEADER_FIELDS), np.int64)
    maps = np.empty((length // smallest, MEAN + 1), np.int64)
    for field in range(len(header)):
        header[field] = _get(bits, at, _HEADER_FIELDS[field])
        at = at + _HEADER_FIELDS[field]
    start = n_maps = 0
    while start < length:
        size = _size_at(start, largest)
        while size > smallest and _get(bits, at, 1):
            at = at + 1
            size = size // 2
        at += int(size > smallest)
        maps[n_maps, SIZE] = size
        for field in range(POSITION, MEAN + 1):
            maps[n_maps, field] = _get(bits, at, FIELD_BITS[field - POSITION])
            at = at + FIELD_BITS[field - POSITION]
        start = start + size
        n_maps = n_maps + 1
    return header, maps[:n_maps], at
