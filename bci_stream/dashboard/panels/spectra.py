"""A spectrum of the channel in focus for each class, and below it by how much the classes part."""

from typing import Any

import numpy as np
from pyqtgraph.Qt import QtWidgets

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import PlotPanel, paragraph
from bci_stream.dashboard.theme import theme
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES, both_spectra
from bci_stream.signals.channels import channel_key


class SpectrumPanel(QtWidgets.QWidget):
    """`kind` is 0 for the Hölder density and 1 for the Legendre spectrum."""

    def __init__(self, feed: Feed, kind: int) -> None:
        super().__init__()
        self._feed, self._kind, self._top, self._reach = feed, kind, 1.05, 0.0
        self._whole, self._apart = PlotPanel("", SPECTRUM_TITLES[kind][1]), PlotPanel("Hölder exponent h", "Difference")
        self._live = self._whole.add_curve(theme.muted)
        self.curves: dict[str, tuple[Any, Any]] = {}
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for plot, share in ((self._whole, 5), (self._apart, 4)):
            plot.setRange(xRange=H_AXIS[[0, -1]], yRange=(0, self._top), padding=0)
            plot.getAxis("left").setWidth(62)
            layout.addWidget(plot, share)
        self.caption = paragraph(f"From {feed.estimator}")
        self.caption.setStyleSheet(f"color: {theme.muted}; font-size: 9pt; padding: 0 8px 4px 8px")
        layout.addWidget(self.caption)
        self._whole.set_key([("now", theme.muted)])
        self._apart.set_key([("each class less the mean of all, once there are cues", theme.muted)])

    def _of(self, frame: FloatArray) -> FloatArray:
        return np.asarray(both_spectra(frame, len(self._feed.ch_names))[self._kind, self._feed.channel])

    def _means(self) -> dict[str, FloatArray]:
        """Today's, or until two classes have been cued, those of training."""
        feed, decoder = self._feed, self._feed.session.decoder
        if len(feed.class_sums) < 2 and decoder and (trained := decoder.model.spectra):
            keys, key = list(map(channel_key, trained.ch_names)), channel_key(feed.ch_names[feed.channel])
            if key in keys:
                return dict(zip(decoder.classes, trained.means[:, self._kind, keys.index(key)], strict=True))
        return {label: self._of(total) / count for label, (count, total) in feed.class_sums.items()}

    def refresh(self) -> None:
        feed, means = self._feed, self._means()
        for label in [label for label in means if label not in self.curves]:
            self.curves[label] = (
                self._whole.add_curve(feed.colour(label), 3),
                self._apart.add_curve(feed.colour(label), 3),
            )
            self._whole.set_key([("now", theme.muted), *((one, feed.colour(one)) for one in self.curves)])
            self._apart.set_key([("each class less the mean of all", theme.muted)])
        nothing, centre = H_AXIS * np.nan, np.mean([*means.values()] or [H_AXIS], axis=0)
        for label, (whole, apart) in self.curves.items():
            whole.setData(H_AXIS, means.get(label, nothing))
            apart.setData(H_AXIS, means.get(label, nothing) - centre)
        self._live.setData(H_AXIS, now := nothing if feed.frame is None else self._of(feed.frame))
        if (top := np.nanmax([now, *means.values(), np.zeros(len(now))])) > self._top:
            self._top = 1.1 * float(top)
            self._whole.setYRange(0, self._top, padding=0)
        reach = max([0.02, *(float(np.abs(mean - centre).max()) for mean in means.values())])
        if not 0.5 * self._reach < reach < self._reach:
            self._reach = 1.3 * reach
            self._apart.setYRange(-self._reach, self._reach, padding=0)
