"""A game without cues or a clock: collect stars, by commands alone."""

from collections.abc import Sequence

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.tasks.stage import DUSK, LIGHT, Stage, bright, direction, eased, faded, meanings
from bci_stream.palette import YELLOW
from bci_stream.text import counted

_EDGE, _SPEED, _CATCH = 0.9, 0.35, 0.13
_ANGLES = np.arange(10) * np.pi / 5
_STAR = np.column_stack([np.sin(_ANGLES), -np.cos(_ANGLES)]) * np.tile([0.11, 0.047], 5)[:, None]


def _wrapped(place: FloatArray) -> FloatArray:
    return np.asarray((place + _EDGE) % (2 * _EDGE) - _EDGE)


class StarGame:
    """The field wraps around, so that every star can be reached even with one command. Set `command` and `gate`."""

    def __init__(self, commands: Sequence[str], random: np.random.Generator) -> None:
        self._commands, self._random = [label for label in commands if direction(label).any()], random
        self.command: str | None = None
        self.gate: str | None = None
        self.position: FloatArray = np.zeros(2)
        self._velocity: FloatArray = np.zeros(2)
        self.n_stars, self._since_catch = 0, np.inf
        self.star = self._caught = self._new_star()

    def _new_star(self) -> FloatArray:
        """A command's way from here, and on this side of the edge if there is such a place."""
        steps = [
            self._random.uniform(0.45, 0.75) * direction(label) for label in self._random.permutation(self._commands)
        ]
        step = next((step for step in steps if np.abs(self.position + step).max() < _EDGE), steps[0])
        return _wrapped(self.position + step)

    def advance(self, seconds: float) -> None:
        self._velocity = eased(self._velocity, _SPEED * direction(self.command or ""), seconds, 0.15)
        self.position = _wrapped(self.position + seconds * self._velocity)
        self._since_catch += seconds
        if np.linalg.norm(_wrapped(self.star - self.position)) < _CATCH:
            self.n_stars, self._since_catch = self.n_stars + 1, 0.0
            self._caught, self.star = self.star, self._new_star()

    def draw(self, stage: Stage) -> None:
        reach = np.abs([direction(label) for label in self._commands]).max(axis=0)
        grid = np.linspace(-_EDGE, _EDGE, 7)
        for x in np.unique(grid * reach[0]):
            for y in np.unique(grid * reach[1]):
                stage.disc(np.array([x, y]), 0.012, DUSK)
        if (fading := 1 - self._since_catch) > 0:
            stage.ring(self._caught, 0.12 + 0.2 * self._since_catch, faded(YELLOW, fading), 0.02)
        stage.polygon(self.star + _STAR * min(1.0, 2 * self._since_catch), YELLOW)
        glow = faded(bright(self.command), 0.6) if self.command else faded(LIGHT, 0.12)
        stage.disc(self.position, 0.12, glow)
        stage.disc(self.position, 0.07, LIGHT)
        stage.text(counted(self.n_stars, "star"), -1.08, 0.1)
        hint = f"Sit still for a moment ({self.gate})" if self.gate else f"{meanings(self._commands)}\nRelax to stop."
        stage.text(hint, 1.07, 0.07, faded(LIGHT, 0.7))
