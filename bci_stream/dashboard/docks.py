"""The panels of one session, in docks, each redrawn as often as it needs to be."""

from itertools import pairwise
from typing import Any

from pyqtgraph.Qt import QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.panels.accuracy import AccuracyPanel
from bci_stream.dashboard.panels.band_power import BandPowerPanel
from bci_stream.dashboard.panels.probabilities import ProbabilitiesPanel
from bci_stream.dashboard.panels.quality import QualityPanel
from bci_stream.dashboard.panels.scalogram import ScalogramPanel
from bci_stream.dashboard.panels.spectra import SpectrumPanel
from bci_stream.dashboard.panels.traces import TracesPanel
from bci_stream.dashboard.style import Qt
from bci_stream.decoding.spectra import SPECTRUM_TITLES


class Panels(QtWidgets.QMainWindow):
    """A main window inside the dashboard, so that a new session can replace all docks at once."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self._feed, self._n_ticks = feed, 0
        self.quality = QualityPanel(feed)
        has_model = feed.session.decoder is not None
        self.probabilities = ProbabilitiesPanel(feed) if has_model else None
        self.accuracy = AccuracyPanel(feed) if has_model else None
        # Each row: its panels' title, widget, share of the width, and every how many ticks it is redrawn.
        rows: list[list[tuple[str, Any, int, int]]] = [
            [("Signal", TracesPanel(feed), 7, 1), ("Decision", self.probabilities, 3, 2)],
            [
                ("Wavelet leaders, {}", ScalogramPanel(feed), 7, 4),
                ("Band power, {}", BandPowerPanel(feed), 7, 4),
                ("Accuracy", self.accuracy, 6, 8),
            ],
            [
                *((f"{SPECTRUM_TITLES[kind][0]}, {{}}", SpectrumPanel(feed, kind), 7, 4) for kind in range(2)),
                ("Signal quality", self.quality, 6, 16),
            ],
        ]
        self._rows = [
            [(self._dock(panel), title, width, every) for title, panel, width, every in row if panel is not None]
            for row in rows
        ]
        for row in self._rows:
            self.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, row[0][0], Qt.Orientation.Vertical)
        for row in self._rows:
            for before, after in pairwise(row):
                self.splitDockWidget(before[0], after[0], Qt.Orientation.Horizontal)
        self._arranged = False
        self.refresh()

    def _dock(self, panel: Any) -> Any:
        dock = QtWidgets.QDockWidget(self)
        features = QtWidgets.QDockWidget.DockWidgetFeature
        dock.setFeatures(features.DockWidgetMovable | features.DockWidgetFloatable)
        dock.setWidget(panel)
        return dock

    def _arrange(self) -> None:
        self._arranged = True
        heights = [round(self.height() * share) for share in (0.42, 0.29, 0.29)]
        self.resizeDocks([row[0][0] for row in self._rows], heights, Qt.Orientation.Vertical)
        for row in self._rows:
            total = sum(entry[2] for entry in row)
            self.resizeDocks(
                [entry[0] for entry in row],
                [self.width() * entry[2] // total for entry in row],
                Qt.Orientation.Horizontal,
            )

    def refresh(self) -> None:
        """The slower panels take turns, so that no tick draws them all."""
        if not self._arranged and self.isVisible():
            self._arrange()
        channel = self._feed.ch_names[self._feed.channel].replace("&", "&&")
        entries = (entry for row in self._rows for entry in row)
        for turn, (dock, title, _, every) in enumerate(entries):
            if (self._n_ticks + turn) % every == 0 or not self._n_ticks:
                dock.setWindowTitle(title.format(channel))
                dock.widget().refresh()
        self._n_ticks += 1
