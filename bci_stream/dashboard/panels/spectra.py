"""The spectra of the channel in focus: the multifractal ones by class, its power, and its leaders over time."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets
from scipy import ndimage, signal

from bci_stream.arrays import FloatArray
from bci_stream.dashboard.feed import Feed
from bci_stream.dashboard.style import Numbers, PlotPanel, paragraph
from bci_stream.dashboard.theme import theme
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES, both_spectra, where_defined
from bci_stream.signals.channels import channel_key

_SECONDS, _HIGHEST, _MOST_CHANNELS = 4.0, 70.0, 32
_LEVELS, _SMOOTHING = (-1.1, 1.2), 0.08


class SpectrumPanel(QtWidgets.QWidget):
    """`kind` is 0 for the Hölder density and 1 for the Legendre spectrum. If it `is_brief`, it has one plot only."""

    def __init__(self, feed: Feed, kind: int, is_brief: bool = False) -> None:
        super().__init__()
        self._feed, self._kind, self._top, self._reach = feed, kind, 1.05, 0.0
        self._whole = PlotPanel("Hölder exponent h" if is_brief else "", SPECTRUM_TITLES[kind][1])
        self._apart = PlotPanel("Hölder exponent h", "Difference")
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
        for part in (self._apart, self.caption) if is_brief else ():
            part.hide()
        self._whole.set_key([("now", theme.muted)])
        self._apart.set_key([("each class minus the mean of all", theme.muted)])

    def _of(self, frame: FloatArray) -> FloatArray:
        return np.asarray(both_spectra(frame, len(self._feed.ch_names))[self._kind, self._feed.channel])

    def _means(self) -> dict[str, FloatArray]:
        """Today's, or until two classes have been cued, those of training."""
        feed, decoder = self._feed, self._feed.loop.decoder
        if len(feed.class_sums) < 2 and decoder and (trained := decoder.model.spectra):
            keys = list(map(channel_key, trained.ch_names))
            key = channel_key(feed.ch_names[feed.channel])
            if key in keys:
                return dict(zip(decoder.classes, trained.means[:, self._kind, keys.index(key)], strict=True))
        return {label: self._of(total) / count for label, (count, total) in feed.class_sums.items()}

    def numbers(self) -> Numbers:
        now = H_AXIS * np.nan if self._feed.frame is None else self._of(self._feed.frame)
        return {"h": H_AXIS, "now": now, **{f"mean of {label}": mean for label, mean in self._means().items()}}

    def refresh(self) -> None:
        feed, means = self._feed, self._means()
        for label in [label for label in means if label not in self.curves]:
            self.curves[label] = (
                self._whole.add_curve(feed.colour(label), 3),
                self._apart.add_curve(feed.colour(label), 3),
            )
            self._whole.set_key([("now", theme.muted), *((one, feed.colour(one)) for one in self.curves)])
        nothing = H_AXIS * np.nan
        curves = np.array([*means.values()] or [nothing])
        centre = curves.mean(axis=0) * where_defined(curves)
        for label, (whole, apart) in self.curves.items():
            whole.setData(H_AXIS, means.get(label, nothing))
            apart.setData(H_AXIS, means.get(label, nothing) - centre)
        self._live.setData(H_AXIS, now := nothing if feed.frame is None else self._of(feed.frame))
        if (top := np.nanmax([now, *means.values(), np.zeros(len(now))])) > self._top:
            self._top = 1.1 * float(top)
            self._whole.setYRange(0, self._top, padding=0)
        reach = float(np.nanmax(np.append(np.abs(curves - centre), 0.02)))
        if not 0.5 * self._reach < reach < self._reach:
            self._reach = 1.3 * reach
            self._apart.setYRange(-self._reach, self._reach, padding=0)


class PowerSpectrumPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Frequency (Hz)", "dB re 1 µV²/Hz")
        self._feed = feed
        self._median = self.add_curve(theme.muted)
        self.curve = self.add_curve(theme.accent, 2)
        self.set_key([("this channel, raw", theme.accent), ("median of all", theme.muted)])
        self.setXRange(0, min(_HIGHEST, feed.sfreq / 2), padding=0)

    def numbers(self) -> Numbers:
        frequencies, own = self.curve.getData()
        return {"frequency": frequencies, "this channel (dB)": own, "median of all (dB)": self._median.getData()[1]}

    def refresh(self) -> None:
        feed, names = self._feed, self._feed.loop.source.ch_names
        if (rows := feed.latest_raw(_SECONDS)) is None:
            return
        focus = feed.ch_names[feed.channel]
        # Of a bipolar pair, the first electrode.
        own = next((names.index(name) for name in (focus, focus.partition("-")[0]) if name in names), 0)
        picked = rows[:, [own, *range(0, len(names), -(-len(names) // _MOST_CHANNELS))]].astype(float)
        picked[~np.isfinite(picked)] = np.nan
        frequencies, power = signal.welch(picked, feed.sfreq, nperseg=len(rows) // round(_SECONDS), axis=0)
        shown = (frequencies > 0) & (frequencies <= _HIGHEST)
        decibels = 10 * np.log10(np.fmax(power[shown], 1e-6))
        curves = decibels[:, 0], np.median(decibels[:, 1:], axis=1)
        for curve, values in zip((self.curve, self._median), curves, strict=True):
            curve.setData(frequencies[shown], values)
        top = 10 * np.floor(np.max(curves) / 10 + 1)
        self.setYRange(max(10 * np.floor(np.min(curves) / 10), top - 60), top, padding=0.02)


class ScalogramPanel(PlotPanel):
    def __init__(self, feed: Feed) -> None:
        super().__init__("Time (s)", "Band (Hz)")
        self._feed = feed
        self.getPlotItem().layout.setContentsMargins(2, 6, 8, 2)
        self._image = pg.ImageItem(axisOrder="col-major")
        self.addItem(self._image)
        self.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        self._bar = pg.ColorBarItem(colorMap=pg.colormap.get("viridis"), interactive=False, width=10, pen=theme.ink)
        self._bar.setImageItem(self._image, insert_in=self.getPlotItem())
        self._bar.setLevels(_LEVELS)
        self._bar.axis.setTicks([[(-1, "½"), (0, "1"), (1, "2")]])
        self._bar.axis.setTextPen(theme.ink)
        self._bar.axis.setStyle(maxTickLevel=0)
        self._bar.axis.setLabel("Times the usual", color=theme.ink)
        self._bar.axis.setTickFont(font := self.getAxis("left").label.font())
        self._bar.axis.label.setFont(font)
        tops = [feed.sfreq / 2**level for level in feed.levels]
        self.getAxis("left").setTicks([[(row + 0.5, f"{top / 2:.3g}–{top:.3g}") for row, top in enumerate(tops)]])
        self.getPlotItem().invertY()
        self.setRange(xRange=(-feed.seconds, 0), yRange=(0, len(tops)), padding=0)

    def numbers(self) -> Numbers:
        feed = self._feed
        logs = feed.leaders.rows[:, :, feed.channel]
        times = (feed.n_viewed / feed.sfreq) + np.linspace(-feed.seconds, 0, len(logs), endpoint=False)
        return {"time": times, **{f"log2 leader, level {j}": own for j, own in zip(feed.levels, logs.T, strict=True)}}

    def refresh(self) -> None:
        feed = self._feed
        logs = feed.leaders.rows[:, :, feed.channel]
        if (is_known := np.asarray(np.isfinite(logs).all(axis=1))).any():
            relative = np.where(is_known[:, None], logs - np.median(logs[is_known], axis=0), 0)
            smooth = ndimage.gaussian_filter1d(relative, _SMOOTHING * len(logs) / feed.seconds, axis=0)
            self._image.setImage(np.where(is_known[:, None], smooth, np.nan), autoLevels=False, levels=_LEVELS)
            self._image.setRect(QtCore.QRectF(-feed.seconds - feed.leader_delay, 0, feed.seconds, len(feed.levels)))
