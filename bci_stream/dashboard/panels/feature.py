"""One of the config's features over time, for the channel in focus."""

import numpy as np
from pyqtgraph.Qt import QtWidgets

from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Numbers, PlotPanel, choice
from bci_stream.dashboard.theme import theme
from bci_stream.features.layout import split_name


class FeaturePanel(QtWidgets.QWidget):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self._columns: dict[str, dict[str, int]] = {}
        """Each feature's column, by its measure and its channel. Of a covariance, that is the channel's variance."""
        for column, name in enumerate(feed.feature_names):
            measure, channel = split_name(name)
            if len(ends := set(channel.split("*"))) == 1:
                self._columns.setdefault(measure, {})[ends.pop()] = column
        self.measures = choice("The feature to show", {measure: measure for measure in self._columns})
        self._plot = PlotPanel("Time (s)", "")
        self._plot.setXRange(-feed.seconds, 0, padding=0)
        self.curve = self._plot.add_curve(theme.accent)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(0)
        layout.addWidget(self.measures)
        layout.addWidget(self._plot, 1)

    def numbers(self) -> Numbers:
        times, values = self.curve.getData()
        return {"time": times + self._feed.n_received / self._feed.sfreq, self.measures.currentData(): values}

    def refresh(self) -> None:
        feed = self._feed
        channel = feed.ch_names[feed.channel]
        column = self._columns[self.measures.currentData()].get(channel)
        if column is None or not feed.features:
            self._plot.set_key([(f"not computed for {channel}" if column is None else "no frame yet", theme.muted)])
            self.curve.setData([], [])
            return
        times = (np.array([sample for sample, _ in feed.features]) - feed.n_received) / feed.sfreq
        values = np.array([frame[column] for _, frame in feed.features], float)
        latest = "missing" if np.isnan(values[-1]) else f"{values[-1]:.3g}"
        self._plot.set_key([(f"{channel}: {latest}", theme.accent)])
        values[1:][np.diff(times) > 1.5 * feed.hop / feed.sfreq] = np.nan  # No line crosses a gap.
        self.curve.setData(times, values)
        if np.isfinite(values).any():
            self._plot.setYRange(np.nanmin(values), np.nanmax(values), padding=0.1)
