"""A simulated subject, for trying and testing without an amplifier. Its accuracy says nothing about people."""

from collections.abc import Collection, Sequence

import numpy as np
import scipy

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import CLASSES, REST
from bci_stream.signals.events import Event

# x to the right and y to the nose, in 10 % steps of the 10-10 system.
_ELECTRODES = {
    "Fp1": (-1, 4), "FC3": (-2, 1), "FC4": (2, 1), "C3": (-2, 0), "Cz": (0, 0), "C4": (2, 0),
    "CP3": (-2, -1), "CP4": (2, -1),
}  # fmt: skip
# The patch of cortex whose rhythms weaken for each class: for a hand, on the opposite side.
_PATCHES = {"left": (2, 0), "right": (-2, 0), "feet": (0, 0), "tongue": (0, 1.5)}
SIMULATED_SUBJECT = "simulated subject"
"""What its streams, and so their recordings, give as their source."""
IMAGERY = {label: (label,) for label in _PATCHES} | {"fists": ("left", "right")}
"""What it can imagine, each with its patches."""
_RHYTHMS = ((9.0, 13.0, 9.0), (18.0, 24.0, 4.0))
"""Mu and beta: the band in Hz, and the amplitude at rest in µV."""
_WEAKENED, _REACTION = 0.5, 0.4
_BACKGROUND, _BLINK, _MAINS = 10.0, 120.0, 3.0
_BLINK_EVERY, _BLINK_LASTS = 5.0, 0.3


class _Noise:
    """Filtered white noise of unit variance that continues from one call to the next."""

    def __init__(self, sections: FloatArray, n_sources: int, sfreq: float, seed: np.random.SeedSequence) -> None:
        self._sections, self._n_sources = sections, n_sources
        self._random = np.random.default_rng(seed)
        self._state = np.zeros((len(sections), 2, n_sources))
        self._gain = 1 / np.linalg.norm(scipy.signal.sosfilt(sections, scipy.signal.unit_impulse(round(20 * sfreq))))
        self.next(round(2 * sfreq))

    def next(self, n_samples: int) -> FloatArray:
        white = self._random.standard_normal((n_samples, self._n_sources))
        coloured, self._state = scipy.signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        return np.asarray(coloured * self._gain)


def _pink_sections(sfreq: float) -> FloatArray:
    """Poles and zeros that alternate by octaves give a power spectrum close to 1/f."""
    corners = 0.25 * 4.0 ** np.arange(int(np.log(2 * sfreq) / np.log(4)) + 1)
    poles = np.exp(-2 * np.pi * corners / sfreq)
    return np.asarray(scipy.signal.zpk2sos(poles**2, poles, 1.0))


def _check_imagery(labels: Collection[str]) -> None:
    if unknown := [labels] if isinstance(labels, str) else sorted(set(labels) - set(IMAGERY)):
        raise BciStreamError(f"The simulated subject can imagine {', '.join(IMAGERY)}. It was asked for {unknown}.")


class SimulatedSubject:
    """1/f background, mu and beta rhythms, blinks and 50 Hz mains. Set `imagining` to a class, or to None.

    It is `able` to do these kinds of imagery, by default all. Trying any other changes nothing.
    """

    ch_names = tuple(_ELECTRODES)

    def __init__(self, sfreq: float = 256.0, seed: int = 0, able: Collection[str] | None = None) -> None:
        _check_imagery(able or ())
        self._able = {label: IMAGERY[label] for label in (IMAGERY if able is None else able)}
        if sfreq < 100:
            raise BciStreamError("The simulated subject needs a sampling rate of at least 100 Hz.")
        self.sfreq = sfreq
        self.imagining: str | None = None
        seeds = np.random.SeedSequence(seed).spawn(len(_RHYTHMS) + 2)
        self._background = _Noise(_pink_sections(sfreq), len(_ELECTRODES) + 1, sfreq, seeds[0])
        self._blink_random = np.random.default_rng(seeds[1])
        self._rhythms = [
            (
                _Noise(
                    scipy.signal.butter(2, (low, high), "bandpass", fs=sfreq, output="sos"), len(_PATCHES), sfreq, s
                ),
                size,
            )
            for (low, high, size), s in zip(_RHYTHMS, seeds[2:], strict=True)
        ]
        places = np.array(list(_ELECTRODES.values()), float)
        offsets = np.array(list(_PATCHES.values()))[:, None] - places
        self._spread = np.exp(-np.sum(offsets**2, axis=2) / 3)
        self._blink_spread = np.exp((places[:, 1] - 4) / 1.5)
        self._strength = np.ones(len(_PATCHES))
        self._n_samples, self._blink_at = 0, _BLINK_EVERY / 2

    def next(self, n_samples: int) -> Float32Array:
        """The next (n_samples, n_channels) microvolts."""
        times = (self._n_samples + np.arange(n_samples)) / self.sfreq
        self._n_samples += n_samples
        weakened = self._able.get(self.imagining or REST, ())
        target = np.array([_WEAKENED if label in weakened else 1.0 for label in _PATCHES])
        decay = np.exp(-np.arange(1, n_samples + 1) / (_REACTION * self.sfreq))
        strength = target + (self._strength - target) * decay[:, None]
        self._strength = strength[-1]
        rhythms = sum(size * noise.next(n_samples) for noise, size in self._rhythms) * strength

        blinks = np.zeros(n_samples)
        while self._blink_at <= times[-1]:
            blinks += np.sin(np.pi * np.clip((times - self._blink_at) / _BLINK_LASTS, 0, 1)) ** 2
            if self._blink_at + _BLINK_LASTS > times[-1]:
                break
            self._blink_at += 1 + self._blink_random.exponential(_BLINK_EVERY - 1)

        pink = self._background.next(n_samples)
        total = _BACKGROUND * (0.8 * pink[:, 1:] + 0.6 * pink[:, :1]) + rhythms @ self._spread
        total += _BLINK * np.outer(blinks, self._blink_spread) + _MAINS * np.sin(2 * np.pi * 50 * times)[:, None]
        return np.asarray(total, np.float32)


def balanced_order(classes: Sequence[str], n_trials: int, random: np.random.Generator) -> list[str]:
    """Each class equally often, shuffled within rounds of two trials each, so that any stretch is near balance."""
    rounds = [random.permutation([*classes, *classes]) for _ in range(n_trials // (2 * len(classes)))]
    rest = [classes[index % len(classes)] for index in range(n_trials % (2 * len(classes)))]
    return [str(label) for part in (*rounds, random.permutation(rest)) for label in part]


def simulate(
    n_trials: int = 40,
    *,
    classes: Sequence[str] = CLASSES[:2],
    sfreq: float = 256.0,
    seed: int = 0,
    able: Collection[str] | None = None,
) -> Recording:
    """Make a cued run of the simulated subject, with 4 s of imagery per trial, and 2 to 3 s of rest around each.

    Args:
        n_trials: How many trials there are in all.
        classes: What is cued: any of "left", "right", "fists", "feet", "tongue" and "rest".
        sfreq: The rate in Hz, which is 100 or more.
        seed: The same seed gives the same run.
        able: The imagery that the subject can do, by default all. With an empty list it is at chance.

    Returns:
        Eight channels in microvolts, with a cue per trial.

    Raises:
        BciStreamError: If a class is unknown, or the rate is too low.
    """
    _check_imagery(set(classes) - {REST})
    subject = SimulatedSubject(sfreq, seed, able)
    random = np.random.default_rng(seed)
    parts, events = [subject.next(round(3 * sfreq))], []
    for label in balanced_order(classes, n_trials, random):
        events.append(Event(sum(map(len, parts)), label, 4.0))
        for subject.imagining, seconds in ((label, 4.0), (None, random.uniform(2, 3))):
            parts.append(subject.next(round(seconds * sfreq)))
    run = Recording(np.concatenate(parts), sfreq, subject.ch_names, events, name="simulated subject")
    return run.with_classes(classes)
