"""The run's score, and the confusion of cues with final decisions."""

from collections import Counter
from typing import Any

from pyqtgraph.Qt import QtCore

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Canvas, Qt, draw_text, tint
from bci_stream.dashboard.theme import theme
from bci_stream.live.scoreboard import score_in_words


class AccuracyPanel(Canvas):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.session.decoder is not None
        self._board, self._classes = feed.session.scoreboard, feed.session.decoder.classes
        self._counts: Counter[tuple[str, str]] = Counter()
        self.setMinimumSize(180, 90)

    def refresh(self) -> None:
        counts = Counter((result.cue, result.label) for result in self._board.scored)
        if counts != self._counts:
            self._counts = counts
            self.update()

    @property
    def summary(self) -> str:
        return score_in_words(*self._board.score)

    def draw(self, painter: Any) -> None:
        line, n_classes = painter.fontMetrics().height() + 4, len(self._classes)
        draw_text(painter, QtCore.QRectF(0, 2, self.width(), line), self.summary)
        draw_text(
            painter,
            QtCore.QRectF(0, self.height() - line, self.width(), line),
            "Rows: cued. Columns: decided.",
            theme.muted,
        )
        across = (self.width() - 10) / (n_classes + 1)
        down = min((self.height() - 3 * line - 4) / n_classes, 5 * line)
        for row, cue in enumerate(self._classes):
            top, n_cued = 2 * line + 3 + row * down, sum(self._counts[cue, label] for label in self._classes)
            draw_text(painter, QtCore.QRectF(4 + (row + 1) * across, line + 2, across, line), cue, theme.muted)
            draw_text(painter, QtCore.QRectF(0, top, across, down), cue, theme.muted, Qt.AlignmentFlag.AlignRight)
            for column, label in enumerate(self._classes):
                box, count = (
                    QtCore.QRectF(6 + (column + 1) * across, top, across - 2, down - 2),
                    self._counts[cue, label],
                )
                painter.fillRect(box, tint(theme.accent, 0.06 + 0.4 * count / max(n_cued, 1)))
                draw_text(painter, box, str(count))
