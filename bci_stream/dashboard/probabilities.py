"""The fused decision, and each member's probabilities with a switch to take it out of the fusion."""

from collections.abc import Sequence
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import FAINT, Canvas, draw_text, plain_label, tint
from bci_stream.live.source import CONNECTED
from classifiers import FUSION_RULES


class _Bar(Canvas):
    def __init__(self, feed: Feed, classes: Sequence[str], height: int) -> None:
        super().__init__()
        self._feed, self._classes = feed, classes
        self.shares: list[float] = []
        self.setFixedHeight(height)
        self.setMinimumWidth(90)

    def draw(self, painter: Any) -> None:
        painter.fillRect(self.rect(), tint(FAINT, 1))
        left = 0.0
        for label, share in zip(self._classes, self.shares, strict=False):
            box = QtCore.QRectF(left, 0, share * self.width(), self.height())
            painter.fillRect(box, tint(self._feed.colour(label), 0.55))
            fitting = (
                t
                for t in (f"{label} {share:.0%}", f"{share:.0%}")
                if painter.fontMetrics().horizontalAdvance(t) < box.width() - 2
            )
            draw_text(painter, box, next(fitting, ""))
            left = box.right()


class ProbabilitiesPanel(QtWidgets.QScrollArea):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.session.decoder is not None
        self._feed, self._decoder = feed, feed.session.decoder
        self.headline, self._detail = plain_label(), plain_label()
        self.headline.setStyleSheet("font-size: 15pt; font-weight: bold")
        for label in (self.headline, self._detail):
            label.setMinimumWidth(1)
        self.rule = QtWidgets.QComboBox()
        for rule in FUSION_RULES:
            self.rule.addItem(f"Fused: {rule}", rule)
        self.rule.setCurrentIndex(FUSION_RULES.index(self._decoder.config.fusion))
        self.rule.currentTextChanged.connect(self._apply)
        self.switches = [QtWidgets.QCheckBox(name.replace("&", "&&")) for name in self._decoder.member_names]
        self._bars = [_Bar(feed, self._decoder.classes, height) for height in [26] + [17] * len(self.switches)]

        content = QtWidgets.QWidget()
        content.setObjectName("paper")
        grid = QtWidgets.QGridLayout(content)
        grid.setVerticalSpacing(3)
        grid.addWidget(self.headline, 0, 0, 1, 2)
        grid.addWidget(self._detail, 1, 0, 1, 2)
        for row, (control, bar) in enumerate(zip([self.rule, *self.switches], self._bars, strict=True), 2):
            grid.addWidget(control, row, 0)
            grid.addWidget(bar, row, 1)
        for switch in self.switches:
            switch.setChecked(True)
            switch.toggled.connect(self._apply)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(grid.rowCount(), 1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)

    def _apply(self) -> None:
        members = [name for name, on in zip(self._decoder.member_names, self.switches, strict=True) if on.isChecked()]
        for switch in self.switches:
            switch.setEnabled(len(members) > 1 or not switch.isChecked())
        rule = self.rule.currentData()
        self._feed.session.call_soon(lambda: self._decoder.set_fusion(rule, members))

    def refresh(self) -> None:
        session = self._feed.session
        decisions = self._feed.decisions if session.source.health.state == CONNECTED else None
        rows: list[list[float]] = [[]] * len(self._bars)
        if decisions is None:
            self.headline.setText("No decision")
            self._detail.setText("Waiting for an unbroken window of signal")
        else:
            rows = [decisions.probabilities[-1].tolist(), *decisions.member_probabilities[-1].tolist()]
            trial, command = int(decisions.trials[-1]), decisions.commands[-1]
            cue = f"Trial {trial}, cued {session.scoreboard.cues[trial].label}" if trial >= 0 else "Between trials"
            self.headline.setText(f"{decisions.labels[-1]}  {max(rows[0]):.0%}")
            self._detail.setText(f"{cue}. Command: {command or 'none'}")
        for bar, shares in zip(self._bars, rows, strict=True):
            bar.shares = shares
            bar.update()
