"""A tile per channel, which names what is wrong with it."""

import math
from collections import Counter
from typing import Any

from pyqtgraph.Qt import QtCore

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import FAINT, INK, Canvas, draw_text, tint
from bci_stream.features.quality import ARTEFACT, FLAT, GOOD, MAINS, RAILED, signal_quality
from bci_stream.palette import GREEN, ORANGE, PURPLE, RED, YELLOW

_LOOKS = {GOOD: (GREEN, 0.2), FLAT: (PURPLE, 0.8), RAILED: (RED, 0.8), MAINS: (YELLOW, 0.9), ARTEFACT: (ORANGE, 0.7)}


class QualityPanel(Canvas):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self._names = feed, feed.session.source.ch_names
        self.verdicts: list[str] = []
        self.setMinimumSize(180, 90)

    def refresh(self) -> None:
        if self._feed.n_viewed >= len(self._feed.raw.rows):
            self.verdicts = signal_quality(self._feed.raw.rows, self._feed.sfreq)
            self.update()

    def faults(self) -> dict[str, str]:
        return {name: verdict for name, verdict in zip(self._names, self.verdicts, strict=False) if verdict != GOOD}

    def draw(self, painter: Any) -> None:
        line, n_tiles = painter.fontMetrics().height(), len(self._names)
        width, height = self.width() - 4, self.height() - line - 8
        n_columns = min(n_tiles, max(1, math.ceil(math.sqrt(n_tiles * width / (2.2 * height)))))
        across, down = width / n_columns, min(height / math.ceil(n_tiles / n_columns), 4 * line)
        counts = Counter(self.verdicts)
        for place, (verdict, count) in enumerate(counts.most_common()):
            box = QtCore.QRectF(
                3 + place * width / len(counts), self.height() - line - 3, width / len(counts) - 2, line
            )
            painter.fillRect(box, tint(*_LOOKS[verdict]))
            draw_text(painter, box, f"{count} {verdict}")
        font = painter.font()
        font.setPixelSize(max(7, min(painter.fontInfo().pixelSize(), int(across / 3), int(down - 3))))
        painter.setFont(font)
        for index, name in enumerate(self._names):
            row, column = divmod(index, n_columns)
            box = QtCore.QRectF(3 + column * across, 2 + row * down, across - 2, down - 2)
            verdict = self.verdicts[index] if self.verdicts else ""
            painter.fillRect(box, tint(*_LOOKS[verdict]) if verdict else tint(FAINT, 1))
            if down > 2 * line:
                draw_text(painter, box.adjusted(0, line, 0, 0), verdict)
                box.adjust(0, 0, 0, -line)
            if down > 8:
                draw_text(painter, box, name, INK)
