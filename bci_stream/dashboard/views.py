"""The panels of one session, as a view for each step of an experiment. Each is redrawn as often as it needs to be."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

from pyqtgraph.Qt import QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.panels.band_power import BandPowerPanel
from bci_stream.dashboard.panels.feature import FeaturePanel
from bci_stream.dashboard.panels.head import FeatureMapPanel
from bci_stream.dashboard.panels.history import HistoryPanel, StatesPanel
from bci_stream.dashboard.panels.members import MembersPanel
from bci_stream.dashboard.panels.probabilities import ProbabilitiesPanel
from bci_stream.dashboard.panels.quality import QualityPanel
from bci_stream.dashboard.panels.result import ResultPanel
from bci_stream.dashboard.panels.spectra import PowerSpectrumPanel, ScalogramPanel, SpectrumPanel
from bci_stream.dashboard.panels.traces import TracesPanel
from bci_stream.dashboard.saving import ask_for_path, save_numbers, save_picture
from bci_stream.dashboard.style import Qt, plain_label, row_of


class _Kind(NamedTuple):
    title: str
    """`{}` stands for the channel in focus."""
    make: Callable[[Feed], Any]
    every: int
    """It is redrawn once in so many ticks."""
    tip: str
    needs_model: bool = False
    replaces_commands: bool = False
    """Whether it is shown only in a paradigm that gives no commands."""


_KINDS = {
    "signal": _Kind("Signal", TracesPanel, 1, "Each channel over time. Trials are shaded in their class's colour."),
    "decision": _Kind(
        "Votes and decision",
        ProbabilitiesPanel,
        3,
        "Each member's probabilities, the fused ones, and the command.",
        True,
    ),
    "history": _Kind(
        "Probability over time",
        HistoryPanel,
        4,
        "A curve per class, which should rise in that class's trials. A command begins and ends at the dotted lines.",
        True,
    ),
    "states": _Kind(
        "States so far",
        StatesPanel,
        8,
        "Bars are decoded, and pale bands are what the markers say. On the right is each state's share of the time.",
        True,
        True,
    ),
    "rhythms": _Kind(
        "Band power", BandPowerPanel, 4, "Imagining the right hand should lower the curves at C3, and the left at C4."
    ),
    "feature": _Kind(
        "Chosen feature", FeaturePanel, 4, "Any feature of the config over time, for the channel in focus."
    ),
    "quality": _Kind(
        "Electrodes, from above", QualityPanel, 16, "The head from above, nose up. Click a channel to select it."
    ),
    "power": _Kind(
        "Power spectrum, {}",
        PowerSpectrumPanel,
        16,
        "At rest, look for a bump near 10 Hz. A spike at 50 or 60 is mains.",
    ),
    "leaders": _Kind("Wavelet leaders, {}", ScalogramPanel, 4, "How strong the signal is, by frequency band and time."),
    "holder": _Kind(
        "Hölder density, {}",
        partial(SpectrumPanel, kind=0),
        6,
        "How smooth the signal is: further right is smoother. The thick lines are each class's mean.",
    ),
    "legendre": _Kind(
        "Legendre spectrum, {}",
        partial(SpectrumPanel, kind=1),
        6,
        "The wider it is, the more the signal's smoothness varies. The thick lines are each class's mean.",
    ),
    "result": _Kind("Result", ResultPanel, 8, "The share of trials that were decoded correctly, against guessing."),
    "course": _Kind("Signal", TracesPanel, 1, "Each channel over time. Trials are shaded in their class's colour."),
    "head": _Kind("On the head", FeatureMapPanel, 8, "A feature on all channels, nose up. Click a channel to pick it."),
    "members": _Kind(
        "Trials against members", MembersPanel, 8, "What each member and each fusion rule decided in each trial.", True
    ),
}
# The view of a run has its own copies of these, since a panel can stand in one place only.
_KINDS |= {
    "run holder": _KINDS["holder"]._replace(make=partial(SpectrumPanel, kind=0, is_brief=True)),
    "run legendre": _KINDS["legendre"]._replace(make=partial(SpectrumPanel, kind=1, is_brief=True)),
    "run rhythms": _KINDS["rhythms"],
}
ELECTRODES, RUN, MEMBERS, FEATURES, RESULT = "Electrodes", "Run", "Members", "Features", "Result"
# Each view's columns, with their share of the width, and their panels' shares of the height.
_VIEWS = {
    ELECTRODES: ((36, {"quality": 3, "power": 2}), (64, {"signal": 1})),
    RUN: (
        (32, {"course": 3, "head": 2}),
        (29, {"run holder": 1, "run legendre": 1, "run rhythms": 1}),
        (39, {"decision": 12, "history": 5, "states": 5}),
    ),
    MEMBERS: ((1, {"members": 1}),),
    FEATURES: ((40, {"feature": 1, "leaders": 1, "rhythms": 1}), (30, {"holder": 1}), (30, {"legendre": 1})),
    RESULT: ((1, {"result": 1}),),
}


class Panels(QtWidgets.QTabWidget):
    """`safely` runs what a user has asked for, and reports its errors."""

    def __init__(self, feed: Feed, safely: Callable[[Callable[[], object]], None]) -> None:
        super().__init__()
        self._feed, self._n_ticks = feed, 0
        self._safely = safely
        self.freeze = QtWidgets.QCheckBox("Freeze")
        self.freeze.setToolTip("Hold every panel at this moment (F). Decoding and recording go on.")
        self.freeze.setShortcut("F")
        self.freeze.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.freeze.toggled.connect(lambda is_on: setattr(feed, "is_frozen", is_on))
        self.setCornerWidget(self.freeze)
        has_model = feed.loop.decoder is not None
        kinds = {name: kind for name, kind in _KINDS.items() if has_model or not kind.needs_model}
        if not feed.feature_names:
            del kinds["feature"]
        self.panels = {
            name: kind.make(feed)
            for name, kind in kinds.items()
            if not (kind.replaces_commands and feed.paradigm.gives_commands)
        }
        self._titles = {name: plain_label() for name in self.panels}
        self.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabBar().setDrawBase(False)
        for title, columns in _VIEWS.items():
            self.setTabVisible(self.addTab(self._view(columns), title), has_model or title != MEMBERS)
        self.show_view(RUN if has_model else FEATURES if feed.feature_names else ELECTRODES)
        self.currentChanged.connect(lambda: setattr(self, "_n_ticks", 0))
        self.refresh()

    def __getitem__(self, name: str) -> Any:
        return self.panels[name]

    @property
    def view(self) -> str:
        return str(self.tabText(self.currentIndex()))

    def show_view(self, title: str) -> None:
        self.setCurrentIndex(list(_VIEWS).index(title))

    def _view(self, columns: tuple[tuple[int, dict[str, int]], ...]) -> Any:
        page = QtWidgets.QWidget()
        row = QtWidgets.QHBoxLayout(page)
        row.setContentsMargins(0, 4, 0, 2)
        for width, heights in columns:
            if present := [name for name in heights if name in self.panels]:
                row.addLayout(column := QtWidgets.QVBoxLayout(), width)
                for name in present:
                    column.addWidget(self._card(name), heights[name])
        return page

    def _card(self, name: str) -> Any:
        card = QtWidgets.QFrame()
        card.setObjectName("paper")
        card.setToolTip(f"<p>{_KINDS[name].tip}</p>")
        # The shares alone decide the sizes, whatever a panel would like.
        card.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored)
        self._titles[name].setObjectName("title")
        self._titles[name].setMinimumWidth(1)
        column = QtWidgets.QVBoxLayout(card)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addLayout(row_of(self._titles[name], self._save_button(name), stretched=0))
        column.addWidget(self.panels[name], 1)
        return card

    def _save_button(self, name: str) -> Any:
        made = QtWidgets.QToolButton()
        made.setText("Save…")
        made.setAutoRaise(True)
        made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        made.setStyleSheet("QToolButton { font-size: 8pt; } QToolButton::menu-indicator { image: none; }")
        made.setPopupMode(QtWidgets.QToolButton.ToolButtonPopupMode.InstantPopup)
        made.setMenu(menu := QtWidgets.QMenu(made))
        for text, suffix in (("As a picture", ".png"), ("Its numbers as CSV", ".csv")):
            menu.addAction(text, partial(self._safely, partial(self.save, name, suffix)))
        return made

    def save(self, name: str, suffix: str) -> None:
        """Save the panel as it is now, although the run goes on while a name is chosen."""
        panel = self.panels[name]
        picture = panel.parentWidget().grab()
        numbers = deepcopy(panel.numbers())
        path = ask_for_path(self, name.removeprefix("run "), suffix)
        if path and suffix == ".png":
            save_picture(picture, path)
        elif path:
            save_numbers(numbers, path)

    def refresh(self) -> None:
        """The slower panels take turns, so that no tick draws them all. The signal check runs even if hidden."""
        channel = self._feed.ch_names[self._feed.channel]
        for turn, (name, panel) in enumerate(self.panels.items()):
            is_due = (self._n_ticks + turn) % _KINDS[name].every == 0 or not self._n_ticks
            if is_due and (name == "quality" or panel.isVisible()):
                self._titles[name].setText(_KINDS[name].title.format(channel))
                panel.refresh()
        self._n_ticks += 1
