"""A command rule, as someone outside the project would write it."""

from dataclasses import dataclass

import numpy as np

from bci_stream.decoding.commands.rule import NO_CLASS, CommandDetector, CommandRule


@dataclass
class Margin(CommandRule, CommandDetector):
    """Commands the likeliest class if it leads by a margin, which is the narrower the more trials there were."""

    margin: float

    @classmethod
    def fit(cls, training):
        return cls(0.5 + 4 / len(training.trials))

    def start(self, config, sfreq, hop):
        return self

    def push(self, frames, fused):
        return np.where(np.ptp(fused, axis=1) > self.margin, fused.argmax(axis=1), NO_CLASS)

    def entries(self):
        return {"margin": self.margin}

    @classmethod
    def load(cls, stored, members):
        return cls(float(stored.positive("margin")))
