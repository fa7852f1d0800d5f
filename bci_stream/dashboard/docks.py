"""The panels of one session, in docks, each redrawn as often as it needs to be."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from platformdirs import user_config_path
from pyqtgraph.Qt import QtCore, QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.panels.accuracy import AccuracyPanel
from bci_stream.dashboard.panels.band_power import BandPowerPanel
from bci_stream.dashboard.panels.history import HistoryPanel
from bci_stream.dashboard.panels.power_spectrum import PowerSpectrumPanel
from bci_stream.dashboard.panels.probabilities import ProbabilitiesPanel
from bci_stream.dashboard.panels.quality import QualityPanel
from bci_stream.dashboard.panels.scalogram import ScalogramPanel
from bci_stream.dashboard.panels.spectra import SpectrumPanel
from bci_stream.dashboard.panels.traces import TracesPanel
from bci_stream.dashboard.style import Qt


class _Kind(NamedTuple):
    title: str
    """`{}` stands for the channel in focus."""
    make: Callable[[Feed], Any]
    every: int
    """It is redrawn once in so many ticks."""
    tip: str
    needs_model: bool = False


_KINDS = {
    "signal": _Kind("Signal", TracesPanel, 1, "Each channel over time. Trials are shaded in their class's colour."),
    "decision": _Kind(
        "Decision", ProbabilitiesPanel, 2, "The command, the fused probabilities, and each member's own.", True
    ),
    "history": _Kind(
        "Probability over time",
        HistoryPanel,
        4,
        "A curve per class, which should rise in that class's trials. A command begins and ends at the dotted lines.",
        True,
    ),
    "rhythms": _Kind(
        "Band power", BandPowerPanel, 4, "Imagining the right hand should lower the curves at C3, and the left at C4."
    ),
    "quality": _Kind("Signal quality", QualityPanel, 16, "The head from above, nose up. Click a channel to select it."),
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
        4,
        "How smooth the signal is: further right is smoother. Dashed lines are each class's mean in training.",
    ),
    "legendre": _Kind(
        "Legendre spectrum, {}",
        partial(SpectrumPanel, kind=1),
        4,
        "The wider it is, the more the signal's smoothness varies. Dashed lines are each class's mean in training.",
    ),
    "score": _Kind("Score", AccuracyPanel, 8, "This run's trials, by what was cued and what was decided.", True),
}
# Each row's share of the height, and its places: their share of the width, and the panels that are tabs there.
_ROWS = (
    (38, ((62, "signal"), (38, "decision"))),
    (31, ((38, "history"), (32, "rhythms"), (30, "quality"))),
    (31, ((38, "power leaders"), (38, "holder legendre"), (24, "score"))),
)
_LAYOUT_VERSION = 1


def _settings() -> Any:
    return QtCore.QSettings(str(user_config_path("bci-stream") / "dashboard.ini"), QtCore.QSettings.Format.IniFormat)


class Panels(QtWidgets.QMainWindow):
    """A main window inside the dashboard, so that a new session can replace all docks at once."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self._feed, self._n_ticks, self._is_arranged = feed, 0, False
        has_model = feed.session.decoder is not None
        self._key = "with_model" if has_model else "without_model"
        self.docks = {name: self._dock(name) for name, kind in _KINDS.items() if has_model or not kind.needs_model}
        self._rows = [
            (height, [(width, tabs) for width, names in places if (tabs := self._present(names))])
            for height, places in _ROWS
        ]
        self._place()
        self.refresh()

    def __getitem__(self, name: str) -> Any:
        return self.docks[name].widget()

    def _present(self, names: str) -> list[Any]:
        return [self.docks[name] for name in names.split() if name in self.docks]

    def _dock(self, name: str) -> Any:
        dock = QtWidgets.QDockWidget(self)
        dock.setObjectName(name)
        dock.setWidget(_KINDS[name].make(self._feed))
        dock.setToolTip(f"<p>{_KINDS[name].tip}</p>")
        return dock

    def _place(self) -> None:
        for dock in self.docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        for _, places in self._rows:
            self.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, places[0][1][0], Qt.Orientation.Vertical)
        for _, places in self._rows:
            for (_, before), (_, after) in pairwise(places):
                self.splitDockWidget(before[0], after[0], Qt.Orientation.Horizontal)
            for _, (first, *others) in places:
                for other in others:
                    self.tabifyDockWidget(first, other)
        for dock in self.docks.values():
            dock.show()

    def _resize(self) -> None:
        firsts, heights = zip(*((places[0][1][0], height) for height, places in self._rows), strict=True)
        self.resizeDocks(firsts, [self.height() * height // 100 for height in heights], Qt.Orientation.Vertical)
        for _, places in self._rows:
            total = sum(width for width, _ in places)
            widths = [self.width() * width // total for width, _ in places]
            self.resizeDocks([tabs[0] for _, tabs in places], widths, Qt.Orientation.Horizontal)
            for _, tabs in places:
                tabs[0].raise_()

    def reset_layout(self) -> None:
        self._place()
        self.layout().activate()
        self._resize()

    def keep_layout(self) -> None:
        if self._is_arranged:
            _settings().setValue(self._key, self.saveState(_LAYOUT_VERSION))

    def fill_menu(self, menu: Any) -> None:
        menu.clear()
        menu.addActions([dock.toggleViewAction() for dock in self.docks.values()])
        menu.addSeparator()
        menu.addAction("Reset the layout", self.reset_layout)

    def refresh(self) -> None:
        """The slower panels take turns, so that no tick draws them all. The signal check runs even if hidden."""
        if not self._is_arranged and self.isVisible():
            self._is_arranged, kept = True, _settings().value(self._key)
            if not (isinstance(kept, QtCore.QByteArray) and self.restoreState(kept, _LAYOUT_VERSION)):
                self._resize()
        channel = self._feed.ch_names[self._feed.channel].replace("&", "&&")
        for turn, (name, dock) in enumerate(self.docks.items()):
            if (self._n_ticks + turn) % _KINDS[name].every == 0 or not self._n_ticks:
                dock.setWindowTitle(_KINDS[name].title.format(channel))
                # A dock behind another tab counts as visible, but lies outside the window.
                if name == "quality" or (dock.isVisible() and (dock.isFloating() or dock.geometry().right() > 0)):
                    dock.widget().refresh()
        self._n_ticks += 1
