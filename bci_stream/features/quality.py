"""Which channel is bad, and why. The gate, the dashboard and training all ask here.

A channel is bad once it has been out of bounds for most of the last 1.25 s, which no blink is. It is good again when
nearly all of that time is clean, and by then the fault has left the features' window too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import scipy

from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.features.gain import GAIN, GainWatch, follow_gain
from bci_stream.features.meter import BLOCKS_PER_SECOND, CLIPPED, FAST, HELD, HUM, LEVEL, RANGE, SLOW, Meter
from bci_stream.kernels import Bound, inline, kernel
from bci_stream.signals.channels import channel_key

OPEN = 0
REASONS = ("good", "flat", "railed", "floating", "muscle", "movement")
_FLAT, _RAILED, _FLOATING, _MUSCLE, _MOVEMENT = range(1, 6)
GOOD, FLAT, RAILED, FLOATING, MUSCLE, MOVEMENT = REASONS
ARTEFACT = "artefact"
MAINS = "mains"
"""Worth showing, but no reason to withhold commands: a brief fault in the last 2 s, and hum that a notch removes."""
RESCALING = -1
"""The verdict while all channels seem to have changed their scale together."""
# Bounds have a column per channel: the highest SLOW, FAST, RANGE and HELD, then the lowest SLOW. Where changes of
# scale are to be followed, the usual SLOW and FAST come after those.
_WEAKEST = 4
_USUAL = 5
_N_JUDGED, _BAD_FROM, _GOOD_FROM = 10, 7, 1
_N_SHOWN = 2 * BLOCKS_PER_SECOND
# The highest SLOW, FAST and RANGE are this many times the calibration's median, and twice what it often reached.
_FACTORS = np.array([4.5, 3.5, 10.0])[:, None]
# A very quiet channel's bounds are widened towards these microvolts.
_HARMLESS = np.array([60.0, 14.0])[:, None]
# Mains alone, up to this range, is for the notch to remove.
_LEAST_FLOATING = 2500.0
_RAIL = 1e5
_LOUD_HUM = 20.0
# A block is clipped if this share of it lies at its extremes, unless those are only a few steps of a converter apart.
_MOST_CLIPPED = 0.4
_LEAST_CLIPPED_RANGE = 5.0
# A channel that enters only through the common average may be this much worse.
_LENIENCE = 5.0
# A block this far beyond its bounds is kept out of training, however soon it is over.
_TRANSIENT = 2.0
_OUTLYING = 6.0
# Without a calibration, until the run's first seconds have given bounds.
_GENERAL = np.array([200.0, 40.0, 20_000.0, 0.8, 0.0])
_LASTING = np.array([100.0, 40.0, 10_000.0, 0.8])
"""What no sound channel exceeds for most of a recording."""
_FIRST_BLOCKS = 10 * BLOCKS_PER_SECOND
_CLEAN, _HUMMING, _DEAD = range(3)


def n_bounds(rescale: bool) -> int:
    return _USUAL + 2 if rescale else _USUAL


def learn_bounds(blocks: FloatArray, rescale: bool) -> FloatArray:
    """From a calibration's measures. A sixth of it may be spoilt without widening the bounds."""
    bounds = np.tile(np.append(_GENERAL, [0, 0])[:, None], blocks.shape[2])
    whole = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    if len(whole):
        usual, often = np.quantile(whole[:, :LEVEL], [0.5, 0.83], axis=0)
        highest = np.maximum(_FACTORS * usual[:HELD], 2 * np.minimum(often[:HELD], 4 * usual[:HELD]))
        highest[:RANGE] = np.clip(_HARMLESS, highest[:RANGE], 1.6 * highest[:RANGE])
        highest[RANGE] = np.maximum(highest[RANGE], _LEAST_FLOATING)
        learned = np.vstack([highest, np.maximum(often[HELD] + 0.3, 0.5), usual[SLOW] / 10, usual[:RANGE]])
        bounds = np.where(usual[RANGE] > 0, learned, bounds)
    return bounds[: n_bounds(rescale)]


def widest_bounds(learned: Sequence[FloatArray]) -> FloatArray:
    """Bounds that pass whatever one of these does. What is usual is taken from the first."""
    highest = np.max(learned, axis=0)
    lowest = np.min(learned, axis=0)
    return np.vstack([highest[:_WEAKEST], lowest[_WEAKEST], learned[0][_USUAL:]])


def lasting_faults(blocks: FloatArray) -> list[str]:
    """For each channel, the fault that fills most of these blocks, or GOOD. A missing channel counts as flat.

    There is no calibration to compare with, so a channel must be beyond _LASTING, and far beyond the others.
    """
    is_alive = np.mean(blocks[:, RANGE] > 0, axis=0) >= 0.5
    if not is_alive.any():
        return [FLAT for _ in is_alive]
    typical = np.nanmedian(np.where(is_alive, blocks, 0), axis=0)
    others = np.median(typical[:, is_alive], axis=1)
    bounds = np.append(np.maximum(_LASTING, _OUTLYING * others[:_WEAKEST]), 0)[:, None]
    if others[CLIPPED] > _MOST_CLIPPED / 2:
        typical[CLIPPED] = 0
    as_python = cast(Any, _fault).py_func  # A helper of kernels has no cache, and would be compiled in every run.
    faults = (REASONS[as_python(typical[:, [channel]], bounds, 0, 1.0, 1.0)] for channel in range(len(is_alive)))
    return [fault if alive else FLAT for fault, alive in zip(faults, is_alive, strict=True)]


class _Judge(NamedTuple):
    bounds: FloatArray
    lenience: FloatArray
    faults: IntArray
    """(_N_JUDGED, n_channels): a ring of the recent blocks' faults."""
    reasons: IntArray
    """Per channel, the fault for which it is bad, or OPEN."""
    streaks: IntArray
    """(3, n_channels): for how many blocks each channel has been _CLEAN, _HUMMING, and _DEAD: constant or missing."""
    have_died: BoolArray
    gain: GainWatch


class SignalQuality:
    """Judges a signal as it comes. `central` are the channels that features are computed on; by default, all.

    A *verdict* is OPEN while no channel is bad, and else the worst one's reason plus len(REASONS) times its position.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        central: Sequence[str] = (),
        bounds: FloatArray | None = None,
        rescale: bool = False,
    ) -> None:
        n_channels = len(ch_names)
        keys = set(map(channel_key, central or ch_names))
        self._meter = Meter(sfreq, n_channels)
        self._first_blocks: list[FloatArray] | None = [] if bounds is None else None
        self._state = _Judge(
            bounds=np.tile(_GENERAL[:, None], n_channels) if bounds is None else bounds.copy(),
            lenience=np.array([1.0 if channel_key(name) in keys else _LENIENCE for name in ch_names]),
            faults=np.zeros((_N_JUDGED, n_channels), np.int64),
            reasons=np.zeros(n_channels, np.int64),
            streaks=np.zeros((3, n_channels), np.int64),
            have_died=np.zeros(n_channels, bool),
            gain=GainWatch.of(n_channels),
        )
        self._rescale = rescale
        self._gain = 1.0
        if rescale and bounds is not None:
            self._state.gain.usual[:] = bounds[_USUAL:]
        self._state.streaks[_CLEAN] = _N_SHOWN
        self._judge = Bound(_judge, self._state)
        self.n_blocks = self._first_block = 0
        self.has_dead_channel = False
        self._is_steady = True
        self._verdicts, _ = self._verdicts_after(np.empty((0, 1, 1)), OPEN)  # Loads the kernel.

    def restart(self) -> None:
        self._meter.restart()

    def push(self, samples: Float32Array) -> dict[int, float]:
        """Returns the changes of scale: from which sample on the signal has how many times its usual amplitude."""
        changes: dict[int, float] = {}
        if len(blocks := self._meter.push(samples)):
            self._first_block = self.n_blocks
            self._verdicts, gains = self._verdicts_after(blocks, self._verdicts[-1])
            self._is_steady = len(set(self._verdicts.tolist())) == 1
            self.has_dead_channel = bool(np.count_nonzero(self._state.have_died))
            for n_blocks, gain in enumerate(gains.tolist(), self._first_block + 1):
                if gain != self._gain:
                    changes[n_blocks * self._meter.size] = self._gain = gain
        return changes

    def verdicts_at(self, samples: IntArray) -> IntArray:
        """For samples of the latest push."""
        if self._is_steady:
            return self._verdicts[:1].repeat(len(samples))
        return self._verdicts.take((samples + 1) // self._meter.size - self._first_block)

    def have_died(self) -> BoolArray:
        """The channels that have at some time been constant or missing for 2 s."""
        return self._state.have_died

    def conditions(self) -> list[str]:
        """For each channel one of REASONS, or ARTEFACT or MAINS."""
        streaks = self._state.streaks
        cases = [self._state.reasons != OPEN, streaks[_DEAD] >= _BAD_FROM, streaks[_CLEAN] < _N_SHOWN]
        found = np.select(cases, [np.take(REASONS, self._state.reasons), FLAT, ARTEFACT], GOOD)
        return list(map(str, np.where((found == GOOD) & (streaks[_HUMMING] >= _BAD_FROM), MAINS, found)))

    def transients_at(self, blocks: FloatArray, frame_ends: IntArray, window: int) -> BoolArray:
        """Return which frames of a whole recording hold a transient artefact, which would dominate a fit."""
        highest = _TRANSIENT * self._state.lenience * self._state.bounds[:RANGE]
        gains = self._verdicts_after(blocks, OPEN)[1][:, None, None]
        so_far = np.append(0, np.cumsum((blocks[:, :RANGE] > gains * highest).any(axis=(1, 2))))
        first = np.maximum(frame_ends + 1 - window, 0) // self._meter.size
        last = frame_ends // self._meter.size
        return np.asarray(so_far.take(last + 1, mode="clip") > so_far[first])

    def faults_in_hindsight(self, blocks: FloatArray) -> BoolArray:
        """Return (n_blocks, n_channels) for a whole recording: where a channel is bad, or has a transient artefact.

        Unlike the gate, which must wait until a fault has lasted, this marks it from its first block on.
        """
        gains = self._verdicts_after(blocks, OPEN)[1]
        is_faulty = np.empty(blocks[:, 0].shape, bool)
        _find_faults(self._state.bounds, blocks, gains, is_faulty)
        counts = scipy.ndimage.convolve1d(is_faulty.astype(int), np.ones(_N_JUDGED), axis=0)
        is_lasting = scipy.ndimage.maximum_filter1d(counts, _N_JUDGED, axis=0) >= _BAD_FROM
        is_transient = blocks[:, :RANGE] > gains[:, None, None] * _TRANSIENT * self._state.bounds[:RANGE]
        return np.asarray((is_faulty & is_lasting) | is_transient.any(axis=1))

    def _verdicts_after(self, blocks: FloatArray, before: int) -> tuple[IntArray, FloatArray]:
        """The verdict before these blocks, then after each; and the gain after each."""
        verdicts = np.empty(len(blocks) + 1, np.int64)
        gains = np.empty(len(blocks))
        verdicts[0] = before
        n_first = len(blocks) if self._first_blocks is None else min(len(blocks), _FIRST_BLOCKS - self.n_blocks)
        self._judge(blocks[:n_first], self.n_blocks, verdicts[1:], gains)
        if self._first_blocks is not None and len(blocks):
            self._first_blocks.append(blocks[:n_first])
            if self.n_blocks + n_first == _FIRST_BLOCKS:
                self._adopt(np.concatenate(self._first_blocks))
                self._judge(blocks[n_first:], _FIRST_BLOCKS, verdicts[1 + n_first :], gains[n_first:])
        self.n_blocks += len(blocks)
        return verdicts, gains

    def _adopt(self, blocks: FloatArray) -> None:
        """A fault that was there from the start must not become the norm, so the general bounds still cap these."""
        learned = learn_bounds(blocks, rescale=True)
        bounds = self._state.bounds
        if self._rescale:
            self._state.gain.guess_usual(learned[_USUAL:])
        bounds[:_WEAKEST] = np.minimum(learned[:_WEAKEST], 2 * bounds[:_WEAKEST])
        bounds[HELD] = np.minimum(learned[HELD], _GENERAL[HELD])
        bounds[_WEAKEST] = np.minimum(learned[_WEAKEST], 1.0)
        self._first_blocks = None


def describe(verdict: int, ch_names: Sequence[str]) -> str | None:
    """Such as "C3: muscle"; None while no channel is bad."""
    if verdict == RESCALING:
        return "all channels: change of scale"
    channel, reason = divmod(verdict, len(REASONS))
    return f"{ch_names[channel]}: {REASONS[reason]}" if verdict else None


@inline
def _fault(measures: FloatArray, bounds: FloatArray, channel: int, lenience: float, gain: float) -> int:
    """Of one channel in one block. `measures` is (N_MEASURES, n_channels)."""
    slow, fast, spread = measures[SLOW, channel] / gain, measures[FAST, channel] / gain, measures[RANGE, channel] / gain
    if spread == 0 or slow < bounds[_WEAKEST, channel]:
        return _RAILED if spread == 0 and abs(measures[LEVEL, channel]) > _RAIL else _FLAT
    is_clipped = measures[CLIPPED, channel] > _MOST_CLIPPED and spread > _LEAST_CLIPPED_RANGE
    if is_clipped or measures[HELD, channel] > bounds[HELD, channel]:
        return _RAILED
    if spread > lenience * bounds[RANGE, channel]:
        return _FLOATING
    muscle = fast / bounds[FAST, channel]
    movement = slow / bounds[SLOW, channel]
    if max(muscle, movement) > lenience:
        return _MUSCLE if muscle > movement else _MOVEMENT
    return OPEN


@kernel
def _find_faults(bounds: FloatArray, blocks: FloatArray, gains: FloatArray, is_faulty: BoolArray) -> None:
    for block in range(len(blocks)):
        for channel in range(blocks.shape[2]):
            is_faulty[block, channel] = _fault(blocks[block], bounds, channel, 1.0, gains[block]) != OPEN


@inline
def _judge_channel(judge: _Judge, measures: FloatArray, channel: int, slot: int) -> int:
    """Returns in how many of the recent blocks it had a fault."""
    bounds, lenience, faults, reasons, streaks, have_died, gain = judge
    fault = faults[slot, channel] = _fault(measures, bounds, channel, lenience[channel], gain.state[GAIN])
    holds = fault == OPEN, measures[HUM, channel] > _LOUD_HUM * gain.state[GAIN], not measures[RANGE, channel] > 0
    for kind in range(len(holds)):
        streaks[kind, channel] = streaks[kind, channel] + 1 if holds[kind] else 0
    have_died[channel] |= streaks[_DEAD, channel] >= _N_SHOWN
    count = 0
    for past in range(_N_JUDGED):
        count += faults[past, channel] != OPEN
    if count >= _BAD_FROM and fault != OPEN and (reasons[channel] == OPEN or count == _N_JUDGED):
        reasons[channel] = fault
    elif count <= _GOOD_FROM:
        reasons[channel] = OPEN
    return count


@kernel
def _judge(judge: _Judge, blocks: FloatArray, first: int, verdicts: IntArray, gains: FloatArray) -> None:
    for block in range(len(blocks)):
        before = judge.gain.state[GAIN]
        is_rescaling = follow_gain(judge.gain, blocks[block])
        gains[block] = judge.gain.state[GAIN]
        if gains[block] != before:
            judge.faults[:] = OPEN
        verdict = OPEN
        most = 0
        for channel in range(len(judge.reasons)):
            count = _judge_channel(judge, blocks[block], channel, (first + block) % _N_JUDGED)
            if judge.reasons[channel] != OPEN and count > most:
                verdict = judge.reasons[channel] + len(REASONS) * channel
                most = count
        verdicts[block] = RESCALING if is_rescaling else verdict
