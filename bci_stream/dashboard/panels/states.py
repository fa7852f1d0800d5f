"""The decoded state over the whole run, as a hypnogram shows sleep."""

from typing import Any

from pyqtgraph.Qt import QtCore

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import LEFT, RIGHT, Canvas, TimeAxis, draw_text, tint
from bci_stream.dashboard.theme import theme
from bci_stream.palette import FAULT

_LEAST_SECONDS, _LEAST_MARGIN, _WIDEST_NAME = 60.0, 30, 130


class StatesPanel(Canvas):
    """A row per state. A bar is what was decoded, and the pale band behind it what the markers say."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._classes = feed, feed.loop.decoder.classes
        self.setMinimumSize(220, 110)

    def refresh(self) -> None:
        self.update()

    def draw(self, painter: Any) -> None:
        feed, metrics = self._feed, painter.fontMetrics()
        margin = min(max(map(metrics.horizontalAdvance, self._classes)) + 14, _WIDEST_NAME)
        margin = max(margin, _LEAST_MARGIN)
        area = QtCore.QRectF(margin, 4, self.width() - margin - 52, self.height() - metrics.height() - 10)
        axis = TimeAxis(area, feed.n_received, max(feed.n_received / feed.sfreq, _LEAST_SECONDS), feed.sfreq)
        height = area.height() / len(self._classes)
        tops = {label: area.top() + row * height for row, label in enumerate(self._classes)}
        pale, full = ({label: tint(feed.colour(label), share) for label in tops} for share in (0.18, 1))
        faulty = tint(FAULT, 0.35)
        for label, first, end in feed.trial_spans(most=None):
            if label in tops:
                painter.fillRect(axis.band(first, end, tops[label], tops[label] + height), pale[label])
        axis.draw_ticks(painter)
        totals = dict.fromkeys(self._classes, 0)
        for spell in feed.spells:
            totals[spell.label] += spell.end - spell.first
            top = tops[spell.label] + 0.25 * height
            box = axis.band(spell.first, spell.end, top, top + 0.5 * height)
            box.setWidth(max(box.width(), 1.0))
            painter.fillRect(box, full[spell.label] if spell.is_sound else faulty)
        for label, top in tops.items():
            share = totals[label] / max(sum(totals.values()), 1)
            draw_text(painter, QtCore.QRectF(0, top, area.left() - 6, height), label, theme.ink, RIGHT)
            draw_text(painter, QtCore.QRectF(area.right() + 6, top, 46, height), f"{share:.0%}", theme.muted, LEFT)
