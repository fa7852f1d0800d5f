"""The simplest rule: a command is given while one class's probability has held a threshold for the dwell time."""

import math

import numpy as np
import scipy

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.decoding.commands.rule import NO_CLASS, CommandDetector, CommandRule
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.table import TrainingSet
from bci_stream.kernels import allocating_kernel
from bci_stream.pipeline.frames import FeatureFrames

_HIGHEST = 0.999


class ThresholdRule(CommandRule):
    def start(self, config: Config, sfreq: float, hop: int) -> CommandDetector:
        return ThresholdDetector(config, sfreq, hop)

    def warnings(self, training: TrainingSet, ensemble: Ensemble) -> list[str]:
        if training.config.evidence.false_per_minute is None:
            return []
        return [
            "The recordings hold too little rest to learn it, as stored trials often do. Commands follow "
            "evidence.threshold instead of the budget, so expect many false ones."
        ]


class ThresholdDetector(CommandDetector):
    def __init__(self, config: Config, sfreq: float, hop: int) -> None:
        self._least = self._threshold = config.evidence.threshold
        self._n_hops = math.ceil(config.evidence.dwell * sfreq / hop - 1e-9)
        self._hop = hop
        self._streak = np.array([NO_CLASS, 0, 0])

    def configure(self, rule: CommandRule, ensemble: Ensemble, budget: float | None) -> None:
        """Where all members rest on a prior, log odds at rest scatter in proportion to the d-prime, 1 at first.

        The threshold's log odds grow with that, or learning would multiply the false commands.
        """
        if all(member.has_prior for member in ensemble.members.values()):
            raised = float(scipy.special.expit(scipy.special.logit(self._least) * ensemble.d_prime))
            self._threshold = max(self._least, min(raised, _HIGHEST))

    def threshold(self) -> float:
        return self._threshold

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        probabilities = np.ascontiguousarray(fused)
        return _dwell(probabilities, frames.samples, self._threshold, self._n_hops, self._hop, self._streak)


class _Confirming(CommandDetector):
    """Holds each command of a budget back until the threshold has been held too. So it can only make them fewer."""

    def __init__(self, proposing: CommandDetector, confirming: CommandDetector) -> None:
        self._proposing = proposing
        self._confirming = confirming
        self._proposed = NO_CLASS
        self._is_confirmed = False

    def configure(self, rule: CommandRule, ensemble: Ensemble, budget: float | None) -> None:
        self._proposing.configure(rule, ensemble, budget)

    def levels(self) -> FloatArray | None:
        return self._proposing.levels()

    def push(self, frames: FeatureFrames, fused: FloatArray) -> IntArray:
        commands = np.array(self._proposing.push(frames, fused))
        held = self._confirming.push(frames, fused).tolist()
        for frame, proposed in enumerate(commands.tolist()):
            self._is_confirmed = (self._is_confirmed and proposed == self._proposed) or proposed == held[frame]
            self._proposed = proposed
            if not self._is_confirmed:
                commands[frame] = NO_CLASS
        return commands


def start_detector(rule: CommandRule, config: Config, sfreq: float, hop: int) -> CommandDetector:
    """The rule at run time, together with the config's threshold if a budget is to be confirmed by it."""
    detector = rule.start(config, sfreq, hop)
    if config.evidence.confirm and config.evidence.false_per_minute and not isinstance(rule, ThresholdRule):
        return _Confirming(detector, ThresholdDetector(config, sfreq, hop))
    return detector


@allocating_kernel
def _dwell(fused: FloatArray, samples: IntArray, threshold: float, n_hops: int, hop: int, streak: IntArray) -> IntArray:
    """`streak` holds the class above the threshold, for how many hops it has been, and the last frame's sample."""
    commands = np.full(len(samples), NO_CLASS)
    for frame in range(len(samples)):
        best = int(np.argmax(fused[frame]))
        leader = best if fused[frame, best] >= threshold else NO_CLASS
        unbroken = leader == streak[0] and samples[frame] == streak[2] + hop
        streak[0] = leader
        streak[1] = streak[1] + 1 if unbroken else 0
        streak[2] = samples[frame]
        if streak[1] >= n_hops:
            commands[frame] = leader
    return commands
