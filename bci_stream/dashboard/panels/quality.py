"""Each channel's condition on a map of the head. Channels without a known place get a tile beside it."""

from collections import Counter
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.panels.head import HeadMap
from bci_stream.dashboard.style import LEFT, Numbers, Qt, draw_text, plain_label, row_of
from bci_stream.dashboard.theme import theme
from bci_stream.features.quality import ARTEFACT, FLAT, GOOD, MAINS, REASONS
from bci_stream.palette import FAULT, ORANGE, SKY, WARNING

# Good is blue and not green, so that nobody confuses it with red.
_FILLS = dict.fromkeys(REASONS, FAULT) | {"": "#ffffff", GOOD: SKY, MAINS: WARNING, ARTEFACT: ORANGE, FLAT: "#555555"}
_JUDGED_SECONDS, _KEY_WIDTH = 2.0, 104


class _Map(HeadMap):
    def __init__(self, panel: "QualityPanel") -> None:
        super().__init__(panel.names, panel.described, 2)
        self._panel = panel

    def mousePressEvent(self, event: Any) -> None:
        if (index := self.channel_at(event)) is not None:
            self._panel.select(index)
            if event.button() == Qt.MouseButton.RightButton and self._panel.use.isVisible():
                self._panel.use.click()

    def draw(self, painter: Any) -> None:
        panel, line = self._panel, painter.fontMetrics().height() + 2
        for row, (verdict, count) in enumerate(Counter(panel.verdicts).most_common()):
            down, across = divmod(row, max(1, self.width() // _KEY_WIDTH))
            left, top = 4 + across * _KEY_WIDTH, self.height() - (2 - down) * line
            painter.fillRect(QtCore.QRectF(left, top + 4, 10, 10), QtGui.QColor(_FILLS[verdict]))
            draw_text(
                painter, QtCore.QRectF(left + 13, top, _KEY_WIDTH - 14, line), f"{count} {verdict}", theme.ink, LEFT
            )
        fills = [_FILLS[verdict] for verdict in panel.verdicts or [""] * len(panel.names)]
        self.draw_head(painter, fills, panel.selected, list(panel.left_out))


class QualityPanel(QtWidgets.QWidget):
    """`left_out` holds the channels that training is to leave out. Where nothing is trained, it stays empty."""

    left_out_changed = QtCore.Signal()

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed, self.names = feed, feed.loop.source.ch_names
        self.verdicts: list[str] = []
        self.left_out: set[str] = set()
        self.selected, self._focus = 0, -1
        self.map = _Map(self)
        self._caption = plain_label()
        self._caption.setMinimumWidth(1)
        self.use = QtWidgets.QCheckBox("Use in training")
        self.use.setToolTip("Untick to leave the selected channel out. A right click on the map does the same.")
        self.use.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.use.clicked.connect(self._toggle)
        self.use.hide()
        self.setObjectName("paper")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 2)
        layout.setSpacing(0)
        layout.addWidget(self.map, 1)
        layout.addLayout(row_of(self._caption, self.use, stretched=0))

    def allow_leaving_out(self, left_out: set[str]) -> None:
        self.left_out = left_out
        self.use.show()

    def described(self, index: int) -> str:
        return f"{self.names[index]}: {self.verdicts[index] if self.verdicts else 'waiting'}"

    def select(self, index: int) -> None:
        self.selected = index
        if self.names[index] in self._feed.ch_names:
            self._focus = self._feed.channel = self._feed.ch_names.index(self.names[index])
        self._show()

    def _toggle(self) -> None:
        self.left_out ^= {self.names[self.selected]}
        self._show()
        self.left_out_changed.emit()

    def _show(self) -> None:
        self._caption.setText(self.described(self.selected))
        self.use.setChecked(self.names[self.selected] not in self.left_out)
        self.map.update()

    def numbers(self) -> Numbers:
        return {"channel": self.names, "condition": self.verdicts or [""] * len(self.names)}

    def refresh(self) -> None:
        feed = self._feed
        if feed.channel != self._focus and (name := feed.ch_names[feed.channel]) in self.names:
            self.selected, self._focus = self.names.index(name), feed.channel
        if feed.n_received >= _JUDGED_SECONDS * feed.sfreq:
            self.verdicts = feed.conditions()
        self._show()

    def faults(self) -> dict[str, str]:
        """Of the channels that are not left out."""
        judged = zip(self.names, self.verdicts, strict=False)
        return {name: verdict for name, verdict in judged if verdict != GOOD and name not in self.left_out}
