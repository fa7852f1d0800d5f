"""Which axis of a stored array counts trials, which channels and which samples."""

import logging
import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError

log = logging.getLogger(__name__)

TRIALS, CLASS_AXIS, CHANNELS, SAMPLES = "trials", "classes", "channels", "samples"


def check_axes(axes: Sequence[str], shape: tuple[int, ...]) -> list[str]:
    axes = [name.strip().casefold() for name in axes]
    is_sound = set(axes) <= {TRIALS, CLASS_AXIS, CHANNELS, SAMPLES} and axes.count(CLASS_AXIS) <= 1
    if not is_sound or len(axes) != len(shape) or axes.count(SAMPLES) != 1 or axes.count(CHANNELS) > 1:
        raise BciStreamError(
            f"Its array has the shape {shape}. --axes takes a word for each axis: samples once, channels and classes "
            "at most once, and trials for the others."
        )
    return axes


def guess_axes(shape: tuple[int, ...], n_labels: int, n_names: int, is_matlab: bool) -> list[str]:
    """For two axes or more, none of length 1. A count of 0 is not known. Raises rather than choose between equals."""
    choices = []
    for channels, samples in permutations(range(len(shape)), 2):
        n_trials = math.prod(shape) // shape[channels] // shape[samples]
        if len(shape) == 2 or n_labels in (0, n_trials):
            choices.append((channels, samples))
    if not choices:
        raise BciStreamError(
            f"Its {n_labels} labels fit no axis of its trials, of shape {shape}. Do they belong to this recording?"
        )
    named = [choice for choice in choices if shape[choice[0]] == n_names]
    choices = named or [(channels, samples) for channels, samples in choices if shape[channels] <= shape[samples]]
    if not n_labels or len(shape) == 2:
        longest = max(shape[samples] for _, samples in choices)
        choices = [choice for choice in choices if shape[choice[1]] == longest]
    spelled = [
        [{channels: CHANNELS, samples: SAMPLES}.get(at, TRIALS) for at in range(len(shape))]
        for channels, samples in choices
    ]
    if len(spelled) == 1:
        return spelled[0]
    usual = [[SAMPLES, CHANNELS], [*[TRIALS] * (len(shape) - 2), CHANNELS, SAMPLES]]
    usual += [] if is_matlab else [[TRIALS, SAMPLES, CHANNELS]]
    advice = f"Its array of shape {shape} can be read in several ways"
    if chosen := next((axes for axes in usual if axes in spelled), None):
        log.warning(f"{advice}, and is taken as {','.join(chosen)}. If that is wrong, give the order with --axes.")
        return chosen
    raise BciStreamError(f"{advice}. Give " + " or ".join(f"--axes {','.join(axes)}" for axes in spelled[:4]) + ".")


def as_trials(array: FloatArray, axes: list[str]) -> FloatArray:
    """(n_trials, n_samples, n_channels), with the trials of each class together."""
    order = [at for name in (CLASS_AXIS, TRIALS, SAMPLES, CHANNELS) for at, axis in enumerate(axes) if axis == name]
    n_channels = array.shape[axes.index(CHANNELS)] if CHANNELS in axes else 1
    return np.transpose(array, order).reshape(-1, array.shape[axes.index(SAMPLES)], n_channels)
