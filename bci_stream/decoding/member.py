"""What a member of the ensemble is, and a set of members at run time."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.evidence import Calibration, EvidenceAccumulator
from bci_stream.decoding.stored import Entries, Stored
from bci_stream.decoding.table import TrainingSet
from bci_stream.pipeline.frames import FeatureFrames


class FinishedTrial(NamedTuple):
    """A labelled trial that has been decided, and may now be learned from."""

    frames: FeatureFrames
    times: FloatArray
    """Each frame's seconds since the cue."""
    label: int
    probability: float
    """What the decoder gave the true class at the trial's end."""
    pause: FeatureFrames
    """The last seconds of rest before the cue. There may be none."""


class Member(Protocol):
    """Turns frames into class scores. A kind of member derives from this, and writes the methods that have no body.

    A member never changes: learning gives a new one. The `EvidenceAccumulator` gathers its scores over time.
    """

    name: str
    feature_set: str
    calibration: Calibration
    needs_trials: ClassVar[bool] = True
    """False if it can be fitted to none."""

    @classmethod
    def offered(cls, config: Config) -> dict[str, str]:
        """Return the names of the members that this kind adds under a config, each with its feature set."""

    @classmethod
    def fit(cls, name: str, training: TrainingSet) -> Self: ...

    def score(self, frames: FeatureFrames, out: FloatArray) -> None:
        """Write (n_frames, n_classes) scores that sum to 0 over the classes, and are higher for a likelier class."""

    def start(self) -> Callable[[FeatureFrames, FloatArray], None]:
        """Return what scores one signal's frames. Only a member that looks back at earlier frames needs its own."""
        return self.score

    def entries(self) -> Entries:
        """Return what a model file keeps of it."""

    @classmethod
    def load(cls, stored: Sequence[Stored]) -> list[Self]:
        """Return all of a model's members of this kind."""

    def learned(self, trial: FinishedTrial) -> Self:
        return self

    @property
    def learns(self) -> bool:
        return type(self).learned is not Member.learned

    @property
    def n_trials(self) -> int:
        """How many of the subject's trials it holds."""
        return self.calibration.n_trials

    def has_levelled_off(self) -> bool:
        """Return whether it can tell that more trials have stopped helping."""
        return False

    def warnings(self, training: TrainingSet) -> list[str]:
        """Return what the user should hear about the trials that it was fitted to."""
        return []


class Members:
    """Turns frames into each member's probabilities, as `EvidenceAccumulator.push` gives them."""

    def __init__(self, members: Sequence[Member], config: Config, sfreq: float, hop: int) -> None:
        self._members = members
        self._scorers = [member.start() for member in members]
        self._n_classes = len(members[0].calibration.mean_score)
        self._evidence = EvidenceAccumulator([member.calibration for member in members], config.evidence, sfreq, hop)

    def adopt(self, members: Sequence[Member]) -> None:
        """Go on with the same members after they have learned. The evidence so far stands."""
        for index, member in enumerate(members):
            if member is not self._members[index]:
                self._scorers[index] = member.start()
        self._members = members
        self._evidence.recalibrate([member.calibration for member in members])

    def push(self, frames: FeatureFrames) -> FloatArray:
        scores = np.empty((len(self._members), len(frames.samples), self._n_classes))
        for index, score in enumerate(self._scorers):
            score(frames, scores[index])
        return self._evidence.push(scores, frames.samples, frames.cues)


def training_probabilities(member: Member, training: TrainingSet) -> FloatArray:
    """Return the member's probabilities at the training's `rows`, as it gives them without cues."""
    table = training.table
    streams = training.shared(_streams, member.feature_set)
    return np.concatenate([Members([member], training.config, table.sfreq, table.hop).push(one)[0] for one in streams])


def _streams(training: TrainingSet, feature_set: str) -> list[FeatureFrames]:
    """Return each recording's frames. The members of one set share them, and so their projection."""
    rows = training.rows
    parts = np.split(rows, np.flatnonzero(np.diff(training.table.recording[rows])) + 1)
    frames = training.table.only(feature_set).frames
    return [frames[part].without_cues() for part in parts]
