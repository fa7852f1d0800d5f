"""The fused decision, and each member's probabilities with a switch to take it out of the fusion."""

import math
from collections.abc import Sequence
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from bci_stream.config import MAX_BUDGET
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Canvas, Numbers, Qt, draw_text, paragraph, plain_label, tint
from bci_stream.dashboard.theme import theme
from classifiers import FUSION_RULES


class _Bar(Canvas):
    def __init__(self, feed: Feed, classes: Sequence[str], heights: tuple[int, int], least_width: int) -> None:
        super().__init__()
        self._feed, self._classes = feed, classes
        self.shares: list[float] = []
        self.weight: float | None = None
        self.accuracy: float | None = None
        """Over this run's scored trials."""
        self.setMinimumSize(least_width, heights[0])
        self.setMaximumHeight(heights[1])
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Expanding, QtWidgets.QSizePolicy.Policy.Expanding)

    def _captions(self) -> list[str]:
        """From the longest to the shortest. The line under the grid says what bare numbers are."""
        accuracy = "–" if self.accuracy is None else f"{self.accuracy:.0%}"
        if self.weight is None:
            return [f"accuracy so far: {accuracy}"]
        weight = f"{self.weight:.0%}"
        return [
            f"weight {weight}, accuracy so far {accuracy}",
            f"{weight} · {accuracy}",
            f"{weight}·{accuracy}".replace("%", ""),
        ]

    def draw(self, painter: Any) -> None:
        painter.setFont(QtGui.QFont(self.font().family(), 8 if self.width() < 110 else 9))
        metrics = painter.fontMetrics()
        line, left = metrics.height(), 0.0
        height = self.height() - line - 1
        painter.fillRect(0, 0, self.width(), height, tint(theme.faint, 1))
        caption = next((text for text in self._captions() if metrics.horizontalAdvance(text) <= self.width()), "")
        draw_text(painter, QtCore.QRectF(0, height, self.width(), line), caption, theme.muted)
        for label, share in zip(self._classes, self.shares, strict=False):
            box = QtCore.QRectF(left, 0, share * self.width(), height)
            painter.fillRect(box, tint(self._feed.colour(label), 0.45 if self.isEnabled() else 0.15))
            fitting = (
                t
                for t in (f"{label} {share:.0%}", f"{share:.0%}")
                if painter.fontMetrics().horizontalAdvance(t) < box.width() - 2
            )
            draw_text(painter, box, next(fitting, ""))
            left = box.right()


def _heading(name: str) -> Any:
    """Of an import path, only the last part."""
    label = plain_label(name.rpartition(".")[2])
    label.setStyleSheet(f"color: {theme.muted}; font-size: 9pt")
    return label


class ProbabilitiesPanel(QtWidgets.QScrollArea):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        assert feed.loop.decoder is not None
        self._feed, self._decoder = feed, feed.loop.decoder
        self._is_edited = False
        self.headline = paragraph()
        self._detail = paragraph()
        self.headline.setStyleSheet("font-size: 15pt; font-weight: bold")
        self.rule = QtWidgets.QComboBox()
        for rule in FUSION_RULES:
            self.rule.addItem(f"Fused: {rule}", rule)
        self.rule.setMaximumWidth(130)
        self.rule.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.rule.setCurrentIndex(FUSION_RULES.index(self._decoder.ensemble.rule))
        self.rule.currentTextChanged.connect(self._apply)
        self.switches = [QtWidgets.QCheckBox() for _ in self._decoder.member_names]
        for switch, name in zip(self.switches, self._decoder.member_names, strict=True):
            switch.setChecked(name in (self._decoder.overrides.members or self._decoder.member_names))
            switch.setAccessibleName(name)
            switch.toggled.connect(self._apply)
        self._bars = [_Bar(feed, self._decoder.classes, (42, 130), 90)]
        self._bars += [_Bar(feed, self._decoder.classes, (30, 130), 30) for _ in self.switches]

        content = QtWidgets.QWidget()
        content.setObjectName("paper")
        column = QtWidgets.QVBoxLayout(content)
        column.setContentsMargins(6, 3, 6, 3)
        column.setSpacing(2)
        self.grid = self._member_grid()
        column.addLayout(self.grid, len(self.switches))
        legend = _heading("Under each vote: weight · accuracy so far, in %")
        legend.setMinimumWidth(1)
        column.addWidget(legend, alignment=Qt.AlignmentFlag.AlignHCenter)
        column.addStretch(0)
        fused = QtWidgets.QHBoxLayout()
        fused.addWidget(self.rule, alignment=Qt.AlignmentFlag.AlignTop)
        fused.addWidget(self._bars[0], 1)
        column.addLayout(fused, max(len(self.switches) // 4, 1))
        column.addWidget(self.headline)
        column.addWidget(self._detail)
        self.budget = QtWidgets.QDoubleSpinBox()
        if self._decoder.budget is not None:
            column.addLayout(self._budget_row(self._decoder.budget))
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)

    @property
    def accuracies(self) -> list[float | None]:
        """The fused decoder's, and then each member's."""
        return [bar.accuracy for bar in self._bars]

    def _budget_row(self, budget: float) -> Any:
        self.budget.setRange(min(0.1, budget), MAX_BUDGET)
        self.budget.setToolTip("The false commands a minute that you will put up with. More buy more hits.")
        self.budget.setDecimals(2)
        self.budget.setSingleStep(0.25)
        self.budget.setValue(budget)
        self.budget.setKeyboardTracking(False)
        self.budget.valueChanged.connect(lambda value: self._feed.loop.change(false_per_minute=value))
        self._bought = _heading("")
        self._bought.setMinimumWidth(1)
        self.budget.setFixedWidth(64)
        row = QtWidgets.QHBoxLayout()
        for widget, stretch in ((plain_label("False commands per minute"), 0), (self.budget, 0), (self._bought, 1)):
            row.addWidget(widget, stretch)
        return row

    def _show_budget(self) -> None:
        if budget := self._decoder.budget:
            if forecast := self._decoder.forecast():
                self._bought.setText(f"about {forecast.hits:.0%} hits" if forecast.hits else "held back")
            if abs(budget - self.budget.value()) > 0.01 and not self.budget.hasFocus():
                with QtCore.QSignalBlocker(self.budget):
                    self.budget.setValue(budget)

    def _member_grid(self) -> Any:
        """A row per feature set and a column per classifier. Each cell is a member's switch and bar.

        A member whose name is not made of those two gets a row to itself.
        """
        grid = QtWidgets.QGridLayout()
        names = [name.partition("/")[::2] for name in self._decoder.member_names]
        grid.setHorizontalSpacing(3)
        grid.setVerticalSpacing(2)
        rows = {name: row for row, name in enumerate(dict.fromkeys(first for first, _ in names), 1)}
        columns = {name: column for column, name in enumerate(dict.fromkeys(last for _, last in names if last), 1)}
        grid.setColumnStretch(1, 1)
        for name, column in columns.items():
            grid.addWidget(_heading(name), 0, column, Qt.AlignmentFlag.AlignHCenter)
            grid.setColumnStretch(column, 1)
        for name, row in rows.items():
            grid.addWidget(_heading(name), row, 0, Qt.AlignmentFlag.AlignTop)
            grid.setRowStretch(row, 1)
        places = [(rows[first], columns.get(last, 1), 1, 1 if last else len(columns) or 1) for first, last in names]
        for place, switch, bar in zip(places, self.switches, self._bars[1:], strict=True):
            cell = QtWidgets.QHBoxLayout()
            cell.setSpacing(0)
            switch.setFixedWidth(16)
            switch.setEnabled(len(places) > 1)
            cell.addWidget(switch, alignment=Qt.AlignmentFlag.AlignTop)
            cell.addWidget(bar, 1)
            grid.addLayout(cell, *place)
        return grid

    def _apply(self) -> None:
        members = [name for name, on in zip(self._decoder.member_names, self.switches, strict=True) if on.isChecked()]
        for switch in self.switches:
            switch.setEnabled(len(members) > 1 or not switch.isChecked())
        for switch, bar in zip(self.switches, self._bars[1:], strict=True):
            bar.setEnabled(switch.isChecked())
        rule = self.rule.currentData()
        self._is_edited = True
        self._feed.loop.change(fusion=rule, members=members)

    def _lasting(self) -> str:
        spell = self._feed.spells[-1]
        minutes, seconds = divmod(round((spell.end - spell.first) / self._feed.sfreq), 60)
        return f"For {minutes} min {seconds} s." if minutes else f"For {seconds} s."

    def numbers(self) -> Numbers:
        classes = self._decoder.classes
        shares = {
            f"p_{label}": [(bar.shares or [math.nan] * len(classes))[k] for bar in self._bars]
            for k, label in enumerate(classes)
        }
        weights = [bar.weight for bar in self._bars]
        return {
            "member": ["fused", *self._decoder.member_names],
            **shares,
            "weight": weights,
            "accuracy": self.accuracies,
        }

    def refresh(self) -> None:
        loop = self._feed.loop
        decisions = self._feed.decisions if self._feed.is_connected else None
        rows: list[list[float]] = [[]] * len(self._bars)
        if decisions is None:
            self.headline.setText("No decision")
            self._detail.setText("Waiting for an unbroken window of signal")
        else:
            rows = [decisions.probabilities[-1].tolist(), *decisions.member_probabilities[-1].tolist()]
            trial, command = int(decisions.trials[-1]), decisions.commands[-1]
            leaning = f"{decisions.labels[-1]} {max(rows[0]):.0%}"
            if gate := decisions.gate[-1]:
                self.headline.setText(f"Bad signal. {gate}")
            elif not self._feed.paradigm.gives_commands:
                self.headline.setText(f"State: {decisions.labels[-1]}")
            else:
                self.headline.setText(f"Command: {command}" if command else "No command")
            number = loop.scoreboard.number(trial)
            cue = loop.scoreboard.cues[trial].label if trial >= 0 and number > 0 else None
            if not self._feed.paradigm.gives_commands:
                self._detail.setText(self._lasting() + (f" Marked as {cue}." if cue else ""))
            else:
                self._detail.setText(f"Trial {number}. Cue: {cue}. Decoder: {leaning}" if cue else "Between trials")
        self._show_budget()
        if self.rule.currentData() != (rule := self._decoder.ensemble.rule) and not self._is_edited:
            with QtCore.QSignalBlocker(self.rule):
                self.rule.setCurrentIndex(FUSION_RULES.index(rule))
        scored = self._feed.scored
        weights = [None, *self._decoder.ensemble.weights.tolist()]
        for place, (bar, shares) in enumerate(zip(self._bars, rows, strict=True)):
            n_correct = sum((result.label, *result.members)[place] == result.cue for result in scored)
            bar.shares, bar.accuracy = shares, n_correct / len(scored) if scored else None
            bar.weight = bar.weight if self._feed.is_frozen else weights[place]
            bar.update()
