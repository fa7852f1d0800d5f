"""The two kinds of experiment, cued trials and lasting states, with all that differs between them."""

import math

import numpy as np

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError

Span = tuple[int, int]
"""A first sample, and the one after the last."""
_REACTION_TIME = 0.25
"""So many seconds after a cue, the brain's response begins."""


class Paradigm:
    """In cued trials, a cue asks for a few seconds of imagery, and the decoder gives commands."""

    is_time_locked = True
    """Whether the response follows the cue in time, so that evidence starts anew there and has a time course."""
    learns_in_use = True
    """Whether the adaptive member can serve. It re-centres its features, which would take a lasting state out."""
    gives_commands = True
    """Whether people are shown the commands, or else the most probable class over the whole run."""
    longest_course = math.inf
    """A trial's decisions are followed for at most so many hops."""
    most_examples = 2**30
    """A classifier is fitted to about so many frames at most, but to at least one of each trial."""
    window_relation = "ends"
    """How the window of a trial's frame must relate to the trial, for messages."""
    trial_advice = ""

    def frame_span(self, trial: Span, window: int) -> Span:
        """Return where the frames of a trial end."""
        return trial

    def onset(self, n_since_cue: IntArray, window: int, sfreq: float) -> FloatArray:
        """Return how much of the window can hold a response so many samples after the cue, from 0 to 1."""
        return np.clip((n_since_cue - _REACTION_TIME * sfreq) / window, 0.01, 1)

    def is_judged_at_end(self, accumulates: bool) -> bool:
        """Return whether a trial's last decision is its best."""
        return accumulates

    def check_can_learn(self, action: str) -> None:
        if not self.learns_in_use:
            raise BciStreamError(f"A model of states cannot {action}. Give all the recordings to `train` instead.")


class LastingStates(Paradigm):
    """A state, such as a stage of sleep, lasts for minutes or hours, and the decoder says which one holds now."""

    is_time_locked = learns_in_use = gives_commands = False
    longest_course = 1024
    most_examples = 2000  # A night has a thousand trials, and an SVM's cost grows with the square of its rows.
    window_relation = "lies"
    trial_advice = " A state's trial is one annotation or file, however long."

    def frame_span(self, trial: Span, window: int) -> Span:
        """A state's frames rest on nothing before it, which may belong to another fold."""
        return min(trial[0] + window - 1, trial[1]), trial[1]

    def onset(self, n_since_cue: IntArray, window: int, sfreq: float) -> FloatArray:
        return np.ones(len(n_since_cue))

    def is_judged_at_end(self, accumulates: bool) -> bool:
        return True
