"""The Decoder's output, and its CSV form."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TextIO

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.features.quality import describe
from bci_stream.files import plain_cell


@dataclass(slots=True)
class Decisions:
    """What `Decoder.push` and `Decoder.predict` return: a decision per frame. `len` gives their number.

    Attributes:
        classes: The names of the probabilities' columns.
        samples: `(n_frames,)`, the index of the last sample that each decision rests on.
        trials: `(n_frames,)`, the number of the running trial, counted from 0. It is -1 between trials.
        probabilities: `(n_frames, n_classes)`, fused. Each row sums to 1.
        member_probabilities: `(n_frames, n_members, n_classes)`, in the order of `Decoder.member_names`.
    """

    classes: Sequence[str]
    sfreq: float
    inputs: Sequence[str]
    """The channels that `verdicts` refer to."""
    samples: IntArray
    trials: IntArray
    cue_samples: IntArray
    probabilities: FloatArray
    member_probabilities: FloatArray
    command_indices: IntArray
    """The position in `classes` of each frame's command, or -1 for none."""
    features: Float32Array
    verdicts: IntArray
    """The gate's verdict on each frame, which is 0 while the gate is open."""

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def times(self) -> FloatArray:
        """`(n_frames,)`, the seconds since the signal's first sample."""
        return self.samples / self.sfreq

    @property
    def trial_times(self) -> FloatArray:
        """`(n_frames,)`, the seconds since the cue. It is NaN between trials."""
        return np.where(self.trials >= 0, (self.samples - self.cue_samples) / self.sfreq, np.nan)

    @property
    def labels(self) -> list[str]:
        """Each frame's most probable class."""
        return [self.classes[index] for index in self.probabilities.argmax(axis=1).tolist()]

    @property
    def commands(self) -> list[str | None]:
        """The class that is commanded, whatever the cues, or None."""
        return [self.classes[index] if index >= 0 else None for index in self.command_indices.tolist()]

    @property
    def gate(self) -> list[str | None]:
        """Why no command can be given, such as "C3: muscle"; None while the signal is sound."""
        return [describe(verdict, self.inputs) for verdict in self.verdicts.tolist()]

    def by_trial(self) -> dict[int, str]:
        """Give each trial's latest decision.

        Returns:
            The most probable class at each trial's last frame, by the trial's number.
        """
        return {trial: label for trial, label in zip(self.trials.tolist(), self.labels, strict=True) if trial >= 0}

    def emptied(self) -> "Decisions":
        return Decisions(
            self.classes, self.sfreq, self.inputs, *(getattr(self, field.name)[:0] for field in fields(self)[3:])
        )

    @staticmethod
    def joined(parts: Sequence["Decisions"]) -> "Decisions":
        if len(parts) == 1:
            return parts[0]
        arrays = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Decisions)[3:])
        return Decisions(parts[0].classes, parts[0].sfreq, parts[0].inputs, *arrays)


class DecisionsCsv:
    """With the names of all `members`, their probabilities follow the fused ones."""

    def __init__(self, file: TextIO, classes: Sequence[str], members: Sequence[str] = ()) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._has_members = bool(members)
        own = [plain_cell(f"{member}/p_{label}") for member in members for label in classes]
        self._writer.writerow(["time", "trial", "trial_time", "label", *(f"p_{label}" for label in classes), *own])

    def write(self, decisions: Decisions) -> None:
        probabilities = decisions.probabilities
        if self._has_members:
            probabilities = np.hstack([probabilities, *decisions.member_probabilities.swapaxes(0, 1)])
        columns = (decisions.times, decisions.trials, decisions.trial_times, probabilities)
        for label, time, trial, trial_time, row in zip(decisions.labels, *(c.tolist() for c in columns), strict=True):
            in_trial = [trial, f"{trial_time:.6f}"] if trial >= 0 else ["", ""]
            self._writer.writerow([f"{time:.6f}", *in_trial, plain_cell(label), *(f"{p:.6f}" for p in row)])
