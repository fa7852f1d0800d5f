"""A game without cues or a clock: collect stars, by commands alone."""

from collections.abc import Sequence
from functools import cache, partial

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

    def __init__(self, commands: Sequence[str], random: np.random.Generator, n_blind: int = 12) -> None:
        self._direction = cache(partial(direction, classes=list(commands)))
        self._commands, self._random = [label for label in commands if self._direction(label).any()], random
        self._blind = [StarGame(commands, own, 0) for own in random.spawn(n_blind)]
        """The same commands, played on stars that the subject cannot see."""
        self.command: str | None = None
        self.gate: str | None = None
        self.position: FloatArray = np.zeros(2)
        self._velocity: FloatArray = np.zeros(2)
        self.n_stars, self._since_catch = 0, np.inf
        self.star = self._caught = self._new_star()

    def _new_star(self) -> FloatArray:
        """A command's way from here, and on this side of the edge if there is such a place."""
        ways = [self._direction(label) for label in self._random.permutation(self._commands).tolist()]
        steps = [self._random.uniform(0.45, 0.75) * way for way in ways]
        step = next((step for step in steps if np.abs(self.position + step).max() < _EDGE), steps[0])
        return _wrapped(self.position + step)

    @property
    def by_chance(self) -> float:
        """How many stars the same commands would have won with no regard to where they are."""
        return sum(game.n_stars for game in self._blind) / len(self._blind)

    @property
    def summary(self) -> str:
        """With one command there is one way to go, so chance would give whatever the subject has won."""
        stars = counted(self.n_stars, "star")
        return f"{stars}; chance would give {self.by_chance:.1f}" if len(self._commands) > 1 else stars

    def advance(self, seconds: float) -> None:
        for game in self._blind:
            game.command = self.command
            game.advance(seconds)
        self._velocity = eased(self._velocity, _SPEED * self._direction(self.command or ""), seconds, 0.15)
        self.position = _wrapped(self.position + seconds * self._velocity)
        self._since_catch += seconds
        if np.linalg.norm(_wrapped(self.star - self.position)) < _CATCH:
            self.n_stars, self._since_catch = self.n_stars + 1, 0.0
            self._caught, self.star = self.star, self._new_star()

    def draw(self, stage: Stage) -> None:
        reach = np.abs([self._direction(label) for label in self._commands]).max(axis=0)
        grid = np.linspace(-_EDGE, _EDGE, 7)
        for x in np.unique(grid * reach[0]):
            for y in np.unique(grid * reach[1]):
                stage.disc(np.array([x, y]), 0.012, DUSK)
        if (fading := 1 - self._since_catch) > 0:
            stage.ring(self._caught, 0.12 + 0.2 * self._since_catch, faded(YELLOW, fading), 0.02)
        stage.polygon(self.star + _STAR * min(1.0, 2 * self._since_catch), YELLOW)
        glow = faded(bright(self.command, self._commands), 0.6) if self.command else faded(LIGHT, 0.12)
        stage.disc(self.position, 0.12, glow)
        stage.disc(self.position, 0.07, LIGHT)
        stage.text(self.summary, -1.08, 0.09)
        hint = f"Sit still for a moment ({self.gate})" if self.gate else f"{meanings(self._commands)}\nRelax to stop."
        stage.text(hint, 1.07, 0.07, faded(LIGHT, 0.7))
