"""The gate: no command is given while a channel that the model needs is flat, railed, floating or swamped.

It closes once a channel has been out of bounds for most of the last 1.25 s, which no blink is. It opens when nearly
all of that time is clean again, and by then the fault has left the features' window too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.features.meter import BLOCKS_PER_SECOND, FAST, HELD, LEVEL, RANGE, SLOW, Meter
from bci_stream.kernels import Bound, kernel
from bci_stream.signals.channels import channel_key

OPEN = 0
REASONS = ("open", "flat", "railed", "floating", "muscle", "movement")
_FLAT, _RAILED, _FLOATING, _MUSCLE, _MOVEMENT = range(1, 6)
N_BOUNDS = 5
"""Bounds are (N_BOUNDS, n_channels): the highest SLOW, FAST, RANGE and HELD, then the lowest SLOW."""
_WEAKEST = 4
_N_JUDGED, _CLOSES_AT, _OPENS_AT = 10, 7, 1
# The highest SLOW, FAST and RANGE are this many times the calibration's median, and twice what it often reached.
_FACTORS = np.array([4.5, 3.5, 10.0])[:, None]
# A very quiet channel's bounds are widened towards these microvolts.
_HARMLESS = np.array([60.0, 14.0])[:, None]
# Mains alone, up to this range, is for the notch to remove.
_LEAST_FLOATING = 2500.0
_RAIL = 1e5
# A channel that enters only through the common average may be this much worse.
_LENIENCE = 5.0
# A block this far beyond its bounds is kept out of training, however soon it is over.
_JOLT = 2.0
# For a model that was stored without bounds, until the run's first seconds have given some.
_GENERAL = np.array([200.0, 40.0, 20_000.0, 0.8, 0.0])
_FIRST_BLOCKS = 10 * BLOCKS_PER_SECOND


def learn_bounds(blocks: FloatArray) -> FloatArray:
    """From a calibration's measures. A sixth of it may be spoilt without widening the bounds."""
    bounds = np.tile(_GENERAL[:, None], blocks.shape[2])
    whole = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    if len(whole):
        usual, often = np.quantile(whole[:, :LEVEL], [0.5, 0.83], axis=0)
        highest = np.maximum(_FACTORS * usual[:HELD], 2 * np.minimum(often[:HELD], 4 * usual[:HELD]))
        highest[:RANGE] = np.clip(_HARMLESS, highest[:RANGE], 1.6 * highest[:RANGE])
        highest[RANGE] = np.maximum(highest[RANGE], _LEAST_FLOATING)
        learned = np.vstack([highest, np.maximum(often[HELD] + 0.3, 0.5), usual[SLOW] / 10])
        bounds = np.where(usual[RANGE] > 0, learned, bounds)
    return bounds


class _Judge(NamedTuple):
    bounds: FloatArray
    lenience: FloatArray
    faults: IntArray
    """A ring of each recent block's fault, per channel."""
    reasons: IntArray
    """Per channel, the fault that keeps the gate closed, or OPEN."""


class Gate:
    """A verdict is OPEN, or a reason plus len(REASONS) times the channel. `central` are the features' own channels."""

    def __init__(
        self, sfreq: float, ch_names: Sequence[str], central: Sequence[str], bounds: FloatArray | None
    ) -> None:
        self._meter = Meter(sfreq, len(ch_names))
        self._bounds = np.tile(_GENERAL[:, None], len(ch_names)) if bounds is None else bounds.copy()
        self._first_blocks: list[FloatArray] | None = [] if bounds is None else None
        keys = set(map(channel_key, central or ch_names))
        self._lenience = np.array([1.0 if channel_key(name) in keys else _LENIENCE for name in ch_names])
        faults, reasons = np.zeros((_N_JUDGED, len(ch_names)), np.int64), np.zeros(len(ch_names), np.int64)
        self._judge = Bound(_judge, _Judge(self._bounds, self._lenience, faults, reasons))
        self._n_blocks = 0
        self._verdicts = self._verdicts_after(np.empty((0, 1, 1)))  # Loads the kernel.

    def restart(self) -> None:
        self._meter.restart()

    def push(self, samples: Float32Array, frame_ends: IntArray) -> IntArray:
        """The verdict at each of the frames that end among these samples."""
        first = self._n_blocks
        if len(blocks := self._meter.push(samples)):
            self._verdicts = self._verdicts_after(blocks, self._verdicts[-1])
            return self._verdicts.take((frame_ends + 1) // self._meter.size - first)
        return self._verdicts[-1:].repeat(len(frame_ends))

    def closed_at(self, blocks: FloatArray, frame_ends: IntArray) -> BoolArray:
        """For a whole recording whose measures are known."""
        return np.asarray(self._verdicts_after(blocks)[(frame_ends + 1) // self._meter.size] != OPEN)

    def jolted_at(self, blocks: FloatArray, frame_ends: IntArray, window: int) -> BoolArray:
        """The frames whose window holds a jolt: too brief to close the gate, but enough to dominate a fit."""
        highest = _JOLT * self._lenience * self._bounds[:RANGE]
        so_far = np.append(0, np.cumsum((blocks[:, :RANGE] > highest).any(axis=(1, 2))))
        first, last = np.maximum(frame_ends + 1 - window, 0) // self._meter.size, frame_ends // self._meter.size
        return np.asarray(so_far.take(last + 1, mode="clip") > so_far[first])

    def _verdicts_after(self, blocks: FloatArray, before: int = OPEN) -> IntArray:
        """The verdict before these blocks, then after each."""
        verdicts = np.full(len(blocks) + 1, before)
        n_first = len(blocks) if self._first_blocks is None else min(len(blocks), _FIRST_BLOCKS - self._n_blocks)
        self._judge(blocks[:n_first], self._n_blocks, verdicts[1:])
        if self._first_blocks is not None and len(blocks):
            self._first_blocks.append(blocks[:n_first])
            if self._n_blocks + n_first == _FIRST_BLOCKS:
                self._adopt(np.concatenate(self._first_blocks))
                self._judge(blocks[n_first:], _FIRST_BLOCKS, verdicts[1 + n_first :])
        self._n_blocks += len(blocks)
        return verdicts

    def _adopt(self, blocks: FloatArray) -> None:
        """A fault that was there from the start must not become the norm, so the general bounds still cap these."""
        learned = learn_bounds(blocks)
        self._bounds[:_WEAKEST] = np.minimum(learned[:_WEAKEST], 2 * self._bounds[:_WEAKEST])
        self._bounds[HELD] = np.minimum(learned[HELD], _GENERAL[HELD])
        self._bounds[_WEAKEST] = np.minimum(learned[_WEAKEST], 1.0)
        self._first_blocks = None


def describe(verdict: int, ch_names: Sequence[str]) -> str | None:
    """Such as "C3: muscle"; None while the gate is open."""
    channel, reason = divmod(verdict, len(REASONS))
    return f"{ch_names[channel]}: {REASONS[reason]}" if verdict else None


@kernel
def _judge(judge: _Judge, blocks: FloatArray, first: int, verdicts: IntArray) -> None:
    bounds, lenience, faults, reasons = judge
    for block in range(len(blocks)):
        verdict, most = OPEN, 0
        for channel in range(len(reasons)):
            slow, spread, scale = blocks[block, SLOW, channel], blocks[block, RANGE, channel], lenience[channel]
            fault = OPEN
            if spread == 0 or slow < bounds[_WEAKEST, channel]:
                fault = _RAILED if spread == 0 and abs(blocks[block, LEVEL, channel]) > _RAIL else _FLAT
            elif blocks[block, HELD, channel] > bounds[HELD, channel]:
                fault = _RAILED
            elif spread > scale * bounds[RANGE, channel]:
                fault = _FLOATING
            else:
                muscle, movement = blocks[block, FAST, channel] / bounds[FAST, channel], slow / bounds[SLOW, channel]
                if max(muscle, movement) > scale:
                    fault = _MUSCLE if muscle > movement else _MOVEMENT
            faults[(first + block) % _N_JUDGED, channel] = fault
            count = 0
            for past in range(_N_JUDGED):
                count += faults[past, channel] != OPEN
            if count >= _CLOSES_AT and fault != OPEN and (reasons[channel] == OPEN or count == _N_JUDGED):
                reasons[channel] = fault
            elif count <= _OPENS_AT:
                reasons[channel] = OPEN
            if reasons[channel] != OPEN and count > most:
                verdict, most = reasons[channel] + len(REASONS) * channel, count
        verdicts[block] = verdict
