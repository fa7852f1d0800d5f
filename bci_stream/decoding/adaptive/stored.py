"""The adaptive member's arrays in a model file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bci_stream.decoding.adaptive.member import MOST_KEPT, Adaptive
from bci_stream.decoding.adaptive.posterior import Posterior
from bci_stream.decoding.adaptive.prior import MOST_GUESSES, Prior
from bci_stream.decoding.adaptive.space import Space
from bci_stream.decoding.adaptive.trials import N_BINS, Trials
from bci_stream.decoding.checks import floats, indices, number, require

_PART = "adaptive member's arrays"
_MANY, _LARGEST = 2**31, 1e12


def adaptive_arrays(member: Adaptive) -> dict[str, Any]:
    parts = {"prior": vars(member.prior), "posterior": member.posterior._asdict(), "trials": vars(member.trials)}
    arrays = {f"{part}/{name}": value for part, values in parts.items() for name, value in values.items()}
    return arrays | {"doubt": member.doubt, "n_doubted": member.n_doubted, "is_alone": int(member.is_alone)}


def read_adaptive(array: Callable[[str], Any], space: Space, n_classes: int) -> Adaptive:
    def bounded(name: str, *shape: int | None) -> Any:
        values = floats(array(name), shape, _PART)
        require(np.all(np.abs(values) < _LARGEST), _PART)
        return values

    def positive(name: str, *shape: int) -> Any:
        values = bounded(name, *shape)
        require(np.all(values > 1 / _LARGEST), _PART)
        return values

    def count(name: str, end: int = _MANY) -> int:
        return int(indices(array(name), (), end, _PART))

    guesses = bounded("prior/guesses", None, space.size, n_classes)
    prior = Prior(
        guesses=guesses,
        chances=positive("prior/chances", len(guesses)),
        course=positive("prior/course", N_BINS),
        worth=count("prior/worth"),
        reversed_chance=float(positive("prior/reversed_chance")),
    )
    n_trials = np.size(array("trials/labels"))
    require(len(guesses) <= MOST_GUESSES and prior.reversed_chance < 1 and n_trials <= MOST_KEPT, _PART)
    trials = Trials(
        means=bounded("trials/means", n_trials, N_BINS, space.size).astype(np.float32),
        counts=indices(array("trials/counts"), (n_trials, N_BINS), _MANY, _PART),
        labels=indices(array("trials/labels"), (n_trials,), n_classes, _PART),
    )
    require(trials.counts.any(axis=1).all(), _PART)
    posterior = Posterior(
        weights=bounded("posterior/weights", space.size, n_classes),
        course=positive("posterior/course", N_BINS),
        left_out=bounded("posterior/left_out", n_trials, n_classes),
        size=float(positive("posterior/size")),
    )
    doubt = number(array("doubt"), _PART)
    return Adaptive(space, prior, trials, posterior, doubt, count("n_doubted"), bool(count("is_alone", 2)))
