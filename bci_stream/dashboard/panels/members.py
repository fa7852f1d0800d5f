"""Why the members disagree: a grid of trials against members, and what each fusion rule would have decided."""

from typing import Any, NamedTuple

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, Numbers, draw_text, tint
from bci_stream.dashboard.theme import theme
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.live.replay_loop import ReplayLoop
from bci_stream.live.scoreboard import TrialResult
from bci_stream.palette import FAULT, SKY
from classifiers import FUSION_RULES

_COLUMNS = (210, 70, 120)  # The widths of the name, the weight and the accuracy, in pixels.
_NARROWEST = 3
_LEAST_TRIALS = 12  # Room is left for so many, so that the first are not huge.


class _Row(NamedTuple):
    name: str
    weight: float | None
    decided: list[str]


class MembersPanel(Canvas):
    """Has a column for each scored trial. In a replay, a click on one goes there."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed = feed
        self._decoder = feed.loop.decoder
        self._results: list[TrialResult] = []
        self._ensemble: Ensemble | None = None
        self.rows: list[_Row] = []
        self.columns: dict[int, Any] = {}
        """Where each trial was last drawn, by its number."""

    def _rule_rows(self) -> list[_Row]:
        decoder = self._decoder
        rows = []
        for rule in FUSION_RULES if len(decoder.member_names) > 1 else ():
            decided = []
            if self._results:
                votes = np.stack([np.asarray(result.member_probabilities) for result in self._results], axis=1)
                ensemble = Ensemble(decoder.ensemble.members, rule, decoder.config.evidence, decoder.overrides.members)
                fused = ensemble.fuse(np.repeat(votes[:, :, None], 2, axis=2))
                decided = [decoder.classes[k] for k in fused[:, 0].argmax(axis=1)]
            rows.append(_Row(f"rule: {rule}", None, decided))
        return rows

    def refresh(self) -> None:
        ensemble = self._decoder.ensemble
        if self._results != self._feed.scored or (
            ensemble is not self._ensemble and not (self._feed.is_frozen and self.rows)
        ):
            self._results = results = self._feed.scored
            self._ensemble = ensemble
            members = enumerate(zip(self._decoder.member_names, ensemble.weights.tolist(), strict=True))
            self.rows = [_Row("decoder", None, [result.label for result in results])]
            self.rows += [_Row(name, weight, [one.members[k] for one in results]) for k, (name, weight) in members]
            self.rows += self._rule_rows()
        self.update()

    def numbers(self) -> Numbers:
        trials = [self._feed.loop.scoreboard.number(result.trial) for result in self._results]
        return {
            "trial": trials,
            "cue": [one.cue for one in self._results],
            **{row.name: row.decided for row in self.rows},
        }

    def mousePressEvent(self, event: Any) -> None:
        for trial, box in self.columns.items():
            if isinstance(self._feed.loop, ReplayLoop) and box.contains(QtCore.QPointF(event.pos())):
                self._feed.loop.go_to_trial(trial)

    def draw(self, painter: Any) -> None:
        line = painter.fontMetrics().height()
        area = QtCore.QRectF(
            sum(_COLUMNS) + 10, line + 2, self.width() - sum(_COLUMNS) - 20, self.height() - 2 * line - 8
        )
        shown = self._results[-max(int(area.width() / _NARROWEST), 1) :]
        width = area.width() / max(len(shown), _LEAST_TRIALS)
        height = area.height() / (len(self.rows) + 1)
        self.columns = {
            result.trial: QtCore.QRectF(area.left() + place * width, area.top(), width, area.height())
            for place, result in enumerate(shown)
        }
        if height < line:
            font = painter.font()
            font.setPixelSize(max(int(height) - 3, 6))
            painter.setFont(font)
        self._draw_words(painter, 0, line, ("", "weight", "accuracy so far"), theme.muted)
        self._draw_trial_numbers(painter, width, line)
        self._draw_words(painter, area.top(), height, ("cue", "", ""), theme.ink)
        gap = 1 if width > 5 else 0
        for result, box in zip(shown, self.columns.values(), strict=True):
            cell = QtCore.QRectF(box.left(), area.top(), width - gap, height - 2)
            painter.fillRect(cell, tint(self._feed.colour(result.cue), 0.5))
            if width > painter.fontMetrics().horizontalAdvance(result.cue) + 2:
                draw_text(painter, cell, result.cue)
        shades = {True: tint(SKY, 0.3), False: QtGui.QColor(FAULT)}
        for place, row in enumerate(self.rows, 1):
            top = area.top() + place * height
            are_correct = [label == result.cue for label, result in zip(row.decided, self._results, strict=True)]
            weight = "" if row.weight is None else f"{row.weight:.0%}"
            accuracy = f"{np.mean(are_correct):.0%}" if are_correct else "–"
            self._draw_words(
                painter, top, height, (row.name, weight, accuracy), theme.accent if row.weight is None else theme.ink
            )
            for is_correct, box in zip(are_correct[-len(shown) :], self.columns.values(), strict=True):
                painter.fillRect(QtCore.QRectF(box.left(), top, width - gap, height - 1), shades[is_correct])
        self._draw_footer(painter, area, line)

    def _draw_words(self, painter: Any, top: float, height: float, words: tuple[str, ...], colour: str) -> None:
        left = 8
        for text, width, side in zip(words, _COLUMNS, (LEFT, RIGHT, RIGHT), strict=True):
            draw_text(painter, QtCore.QRectF(left, top, width - 6, height), text, colour, side)
            left += width

    def _draw_trial_numbers(self, painter: Any, width: float, line: int) -> None:
        every = next((step for step in (1, 2, 5, 10, 20) if step * width > 34), 50)
        for trial, box in self.columns.items():
            if (number := self._feed.loop.scoreboard.number(trial)) % every == 0:
                draw_text(painter, QtCore.QRectF(box.center().x() - 20, 0, 40, line), str(number), theme.muted)

    def _draw_footer(self, painter: Any, area: Any, line: int) -> None:
        decisions = self._feed.decisions
        if decisions and (present := self.columns.get(int(decisions.trials[-1]))):
            painter.setPen(QtGui.QPen(QtGui.QColor(theme.ink), 2))
            painter.drawRect(present)
        words = "A column for each trial: pale where it was decided correctly, and red where wrongly."
        if isinstance(self._feed.loop, ReplayLoop):
            words += " Click one to go there."
        draw_text(painter, QtCore.QRectF(0, area.bottom() + 3, self.width(), line), words, theme.muted)
