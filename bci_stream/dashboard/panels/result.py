"""A result: one large figure against chance, and the next step."""

from collections import Counter
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, Numbers, Qt, button, draw_text, paragraph, tint
from bci_stream.dashboard.theme import theme
from bci_stream.live.scoreboard import Standing, score_in_words


class AccuracyPanel(Canvas):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._classes = feed, feed.loop.decoder.classes
        self._counts: Counter[tuple[str, str]] = Counter()
        self.setMinimumSize(180, 90)

    def refresh(self) -> None:
        counts = Counter((result.cue, result.label) for result in self._feed.scored)
        if counts != self._counts:
            self._counts = counts
            self.update()

    @property
    def summary(self) -> str:
        return score_in_words(sum(result.is_correct for result in self._feed.scored), len(self._feed.scored))

    def draw(self, painter: Any) -> None:
        line = painter.fontMetrics().height() + 4
        n_classes = len(self._classes)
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


class _Figure(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.standing: Standing | None = None
        self.setMinimumSize(300, 230)
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Expanding, QtWidgets.QSizePolicy.Policy.Expanding)

    @property
    def verdict(self) -> str:
        if self.standing is None:
            return "No result yet"
        if self.standing.accuracy <= self.standing.chance_limit:
            return "Not above chance"
        return "Doubtful" if self.standing.is_doubtful else "Above chance"

    def draw(self, painter: Any) -> None:
        standing, font, line = self.standing, painter.font(), painter.fontMetrics().height() + 4
        size = min(self.height() - 7 * line, self.width() / 4, 220)
        top = (self.height() - size - 6.5 * line) / 2
        lines = [
            (f"{standing.accuracy:.0%}" if standing else "–", size, theme.ink),
            (standing.caption if standing else "", 1.2 * line, theme.muted),
            (self.verdict, 1.8 * line, theme.accent if self.verdict == "Above chance" else theme.ink),
        ]
        for text, height, colour in lines:
            large = QtGui.QFont(font)
            large.setPixelSize(round(0.75 * height))
            large.setBold(colour != theme.muted)
            painter.setFont(large)
            draw_text(painter, QtCore.QRectF(0, top, self.width(), height), text, colour)
            top += height
        painter.setFont(font)
        if standing:
            width = min(self.width() - 60, 800)
            self._draw_scale(painter, QtCore.QRectF((self.width() - width) / 2, top + line, width, line), standing)

    def _draw_scale(self, painter: Any, bar: Any, standing: Standing) -> None:
        def up_to(share: float, inset: float = 0.0) -> Any:
            return QtCore.QRectF(bar.left(), bar.top() + inset, share * bar.width(), bar.height() - 2 * inset)

        painter.fillRect(bar, tint(theme.faint, 0.6))
        painter.fillRect(up_to(standing.chance_limit), tint(theme.muted, 0.4))
        painter.fillRect(up_to(standing.accuracy, bar.height() / 4), QtGui.QColor(theme.accent))
        x = up_to(standing.chance).right()
        below = bar.translated(0, bar.height() + 5)
        painter.fillRect(QtCore.QRectF(x - 1, bar.top() - 5, 2, bar.height() + 10), QtGui.QColor(theme.ink))
        chance_limit = f"; luck reaches {standing.chance_limit:.0%}" if standing.chance_limit > standing.chance else ""
        words = f"chance {standing.chance:.0%}{chance_limit}"
        half = painter.fontMetrics().horizontalAdvance(words) / 2 + 4
        draw_text(painter, QtCore.QRectF(max(x - half, 0), below.top(), 2 * half, below.height()), words)
        for text, side in (("0 %", LEFT), ("100 %", RIGHT)):
            draw_text(painter, bar.translated(0, -bar.height()), text, theme.muted, side)


class ResultPanel(QtWidgets.QWidget):
    """It shows the running score, unless it has been given a result to `present`."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self._is_given = feed, False
        self.figure, self.details, self.next = _Figure(), paragraph(), button("", "The next step")
        self.confusion = AccuracyPanel(feed) if feed.loop.decoder else None
        self.details.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.next.setObjectName("primary")
        self.next.hide()
        column = QtWidgets.QVBoxLayout(self)
        row = QtWidgets.QHBoxLayout()
        column.setContentsMargins(24, 0, 24, 16)
        column.setSpacing(12)
        row.addWidget(self.figure, 3)
        if self.confusion:
            self.confusion.setMaximumHeight(300)
            row.addWidget(self.confusion, 2)
        column.addLayout(row)
        column.addWidget(self.details)
        column.addWidget(self.next, alignment=Qt.AlignmentFlag.AlignHCenter)

    def present(self, standing: Standing | None, details: str) -> None:
        self._is_given, self.figure.standing = standing is not None, standing
        self.details.setText(details)
        self.refresh()

    def numbers(self) -> Numbers:
        scored = self._feed.scored
        return {
            "trial": [self._feed.loop.scoreboard.number(result.trial) for result in scored],
            "cue": [result.cue for result in scored],
            "decided": [result.label for result in scored],
            "probability": [result.probability for result in scored],
        }

    def refresh(self) -> None:
        scored, decoder = self._feed.scored, self._feed.loop.decoder
        if not self._is_given:
            self.figure.standing = Standing.of(scored, len(decoder.classes)) if scored and decoder else None
        if self.confusion:
            self.confusion.setVisible(bool(scored) and not self._is_given)
            self.confusion.refresh()
        # A game has a score in words, and no accuracy.
        words_alone = self.figure.standing is None and bool(self.details.text())
        if words_alone != self.figure.isHidden():
            self.figure.setVisible(not words_alone)
            self.details.setStyleSheet("font-size: 20pt" if words_alone else "")
        self.figure.update()
