"""What a file's timestamps say: where samples are missing, which sample a marker falls on, and the rate."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.signals.clock import MARKER_REACH, Clock, loss_problem, rate_problem
from bci_stream.signals.events import Loss

log = logging.getLogger(__name__)

_HINDSIGHT = 12.0  # A marker is placed once so many later seconds of stamps are known.
_LONGEST_JITTER = 0.25  # A step that is so many seconds off the usual one is a pause.
_NEAR_KNOWN = 0.12  # A measured rate within this share of a device's known rate is that rate.
_COMMON_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_NEAR_COMMON = 0.005  # A clock may be off by this share, so a rate that is so near a common one is that one.
_FEWEST_PACKETS = 200  # Lost packets are told from jitter only among so many.
_WANDERING = 4.0  # Stamps wander if their spread over a long time is so many times that over a short one.


class Gaps(NamedTuple):
    breaks: list[int]
    losses: list[Loss]
    times: FloatArray | None = None
    """When each sample was taken, on the clock of the stamps."""


def find_gaps(
    stamps: FloatArray, sfreq: float, owner: str, times: Sequence[float] = ()
) -> tuple[Gaps, list[int | None]]:
    """Return the gaps in a stored signal, and the sample at each of these rising times, or None where there is none.

    This is the live clock model. It only waits longer before it places a time.
    """
    if not len(times) and len(stamps) and np.ptp(stamps - np.arange(len(stamps)) / sfreq) < min(0.4 / sfreq, 0.01):
        return Gaps([], [], stamps), []  # Every sample is in its place.
    clock = Clock(sfreq)
    losses = []
    jumps = []
    taken = []
    samples: list[int | None] = []

    def place(up_to: float) -> None:
        while len(samples) < len(times) and not times[len(samples)] > up_to:
            time = times[len(samples)]
            sample, distance = clock.sample_at(min(time, clock.latest), 0) or (0, math.inf)
            samples.append(sample if distance + max(time - clock.latest, 0) < MARKER_REACH else None)

    size = math.ceil(sfreq)
    cuts = {*range(size, len(stamps), size), *(np.flatnonzero(np.diff(stamps) < -1) + 1).tolist()}
    for part in np.split(stamps, sorted(cuts)):
        # A jump back makes the clock forget, so what it knows is used first.
        if clock.n_samples and part[0] < clock.latest - 1:
            place(clock.latest)
        found = clock.push(part)
        taken.append(found.times)
        losses += found.losses
        for loss in found.withdrawn:
            losses.remove(loss)
        jumps += found.jumps
        place(clock.latest - _HINDSIGHT)
    place(math.inf)
    n_missing = sum(loss.n_missing for loss in losses if loss.n_missing < _HINDSIGHT * sfreq)
    for problem in (rate_problem(clock, sfreq, owner), loss_problem(n_missing, len(stamps), sfreq, owner)):
        if problem:
            log.warning(problem)
    breaks = [*jumps, *(loss.sample for loss in losses)]
    return Gaps(breaks, losses, np.concatenate(taken)), samples


def nearest_samples(stamps: FloatArray, times: FloatArray) -> IntArray:
    """Return the sample that is stamped nearest to each time. The stamps need not be in order."""
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    after = np.minimum(np.searchsorted(ordered, times), len(stamps) - 1)
    before = np.maximum(after - 1, 0)
    return order[np.where(np.abs(ordered[before] - times) <= np.abs(ordered[after] - times), before, after)]


def rate_from_stamps(stamps: FloatArray, known: Sequence[float] = ()) -> float:
    """Return samples per second, leaving out pauses and lost packets; 0 if time stands still.

    It is rounded to one of a device's `known` rates if that is near, or to a common rate within the fit's error.
    """
    steps = np.diff(stamps)
    if not np.any(steps > 0):
        return 0.0
    usual = float(np.median(steps[steps > 0]))
    error = 0.0
    if np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.95 and np.mean(steps < 0.6 * usual) < 0.01:
        period = float(steps[np.abs(steps - usual) < 0.5 * usual].mean())
    elif not (period := _period_of_packets(stamps)):
        period, error = _fitted_period(stamps, np.abs(steps - usual) > _LONGEST_JITTER + usual)
    if not period > 0:
        return 0.0
    # Exact stamps at a common rate come from a signal that was resampled, whatever device it is from.
    exact = (_COMMON_RATES, 1e-4 if error < 1e-4 else 0.0)
    for rates, tolerance in (exact, (known, _NEAR_KNOWN), (_COMMON_RATES, min(_NEAR_COMMON + 2 * error, 0.02))):
        nearest = min(rates, key=lambda rate: abs(rate * period - 1), default=0)
        if abs(nearest * period - 1) < tolerance:
            return float(nearest)
    return float(f"{1 / period:.6g}")


def certain_rate(stamps: FloatArray, known: Sequence[float] = ()) -> float:
    """Return the rate that the stamps show, and refuse one that lost packets may have lowered."""
    rate = rate_from_stamps(stamps, known)
    if rate not in (*known, *_COMMON_RATES) and not _period_of_packets(stamps) and wanders(stamps, rate):
        raise BciStreamError(
            f"Its timestamps show about {rate:.0f} samples a second, but so unevenly that some seem to be lost. "
            "The true rate may be higher. Give the device's rate in Hz with --sfreq."
        )
    return rate


def wanders(stamps: FloatArray, sfreq: float) -> bool:
    """Return whether the stamps stray ever further from an even pace, as lost packets make them. Jitter does not."""
    steps = np.diff(stamps)
    if len(steps) < _FEWEST_PACKETS:
        return False
    is_pause = np.abs(steps) > _LONGEST_JITTER + 2 * np.median(steps[steps > 0])
    times = np.cumsum(np.where(is_pause, 1 / sfreq, steps))
    packet = round(len(steps) / max(int(np.count_nonzero(steps > 0.5 / sfreq)), 1))

    def spread(lag: int) -> float:
        return float(np.ptp(np.quantile(times[lag:] - times[:-lag], [0.1, 0.9])))

    return spread(len(times) // 8) > _WANDERING * max(spread(min(2 * packet + 1, len(times) // 8)), 1 / sfreq)


def _period_of_packets(stamps: FloatArray) -> float:
    """Return the seconds per sample if packets of one size come at a steady pace, with some left out. Else 0."""
    steps = np.diff(stamps)
    mean_step = np.minimum(steps, _LONGEST_JITTER).mean()
    ends = np.flatnonzero(steps > 0.5 * mean_step)
    sizes = np.diff(ends)
    if len(sizes) < _FEWEST_PACKETS or np.mean(sizes == (size := np.median(sizes))) < 0.95:
        return 0.0
    paces = np.diff(stamps[ends + 1])[sizes == size]
    n_packets = paces / np.median(paces)
    is_single = np.rint(n_packets) == 1
    is_on_grid = (np.abs(n_packets - np.rint(n_packets)) < 0.35) & (n_packets > 0.5)
    if is_on_grid.mean() < 0.99 or not 0.8 < is_single.mean() < 0.999:
        return 0.0
    return float(paces[is_single].mean() / size)


def _fitted_period(stamps: FloatArray, is_pause: BoolArray) -> tuple[float, float]:
    """Return the typical slope between stamps half a stretch apart, which neither bursts nor stray stamps bend.

    Also its relative error, from the slopes' spread.
    """
    stretches = [part for part in np.split(stamps, np.flatnonzero(is_pause) + 1) if len(part) > 1]
    if not stretches:
        return 0.0, 0.0
    slopes = np.concatenate([(part[(lag := len(part) // 2) :] - part[:-lag]) / lag for part in stretches])
    low, high = np.quantile(slopes, [0.1, 0.9], method="nearest")
    # Rounded stamps give only a few distinct slopes, so the middle ones are averaged.
    period = float(slopes[(slopes >= low) & (slopes <= high)].mean())
    return period, float(high - low) / period / 4 if period > 0 else 0.0
