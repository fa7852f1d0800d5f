"""The figures of `inspect`. Red is more and blue is less in all maps."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES
from bci_stream.inspection.effects import ErdMaps, correlations, difference
from bci_stream.inspection.epochs import BANDS, Epochs
from bci_stream.palette import class_colour
from bci_stream.reports import legend_below, new_figure

_COLOURS, _MOST_ROWS, _LEAST_MAPPED = "RdBu_r", 64, 5


def erd_figure(maps: ErdMaps, epochs: Epochs, channels: list[int]) -> Figure:
    figure, all_axes = new_figure(
        1.2 + 3.2 * len(channels), 0.4 + 2 * len(maps.percent), len(maps.percent), len(channels)
    )
    limit = float(np.clip(np.quantile(np.abs(maps.percent), 0.98), 20, 100))
    for axes, (label, column) in zip(all_axes, np.ndindex(maps.percent.shape[:2]), strict=True):
        mesh = axes.pcolormesh(
            maps.times, maps.frequencies, maps.percent[label, column], cmap=_COLOURS, vmin=-limit, vmax=limit
        )
        if epochs.lead:
            axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=f"{epochs.classes[label]}, {epochs.ch_names[channels[column]]}")
        axes.set(xlabel="Time since the cue (s)", ylabel="Frequency (Hz)")
        axes.label_outer()
    figure.colorbar(mesh, ax=all_axes, label="Change in power (%)", extend="both")
    return figure


def r_squared_figure(epochs: Epochs) -> Figure:
    """Channels run from the left of the head to the right."""
    frequencies, decibels = epochs.during
    shown = (frequencies >= 2) & (frequencies <= 45)
    signed = np.array([(r := correlations(decibels[:, :, shown], side)) * np.abs(r) for _, side in epochs.contrasts])
    rows = np.sort(np.argsort(-np.abs(signed).max(axis=(0, 2)))[:_MOST_ROWS])
    rows = rows[np.argsort(epochs.positions[rows, 0], kind="stable")]
    width = min(11, 3 + 5 * len(signed))
    limit = max(float(np.abs(signed).max()), 0.1)
    figure, all_axes = new_figure(width, max(2.2, 1 + 0.135 * len(rows)), 1, len(signed))
    (lowest, highest) = frequencies[shown][[0, -1]]
    half_step = frequencies[1] / 2
    # The cells are given by their edges, since the centre of a single row says nothing of its height.
    edges = np.linspace(lowest - half_step, highest + half_step, shown.sum() + 1), np.arange(len(rows) + 1) - 0.5
    for axes, values, (title, _) in zip(all_axes, signed, epochs.contrasts, strict=True):
        mesh = axes.pcolormesh(*edges, values[rows], cmap=_COLOURS, vmin=-limit, vmax=limit)
        axes.set_yticks(range(len(rows)), [epochs.ch_names[row] for row in rows], fontsize=7 if len(rows) > 16 else 10)
        axes.set(title=title, xlabel="Frequency (Hz)", ylim=(len(rows) - 0.5, -0.5))
        axes.label_outer()
    figure.colorbar(mesh, ax=all_axes, label="Signed r²")
    return figure


def has_scalp_maps(epochs: Epochs) -> bool:
    """A map needs electrodes that span an area."""
    known = epochs.positions[np.isfinite(epochs.positions[:, 0])]
    return len(known) >= _LEAST_MAPPED and bool(np.linalg.matrix_rank(known - known.mean(axis=0), 0.05) == 2)


def channel_figure(values: FloatArray, titles: Sequence[str], epochs: Epochs, unit: str) -> Figure:
    """(n_titles, n_bands, n_channels) as maps of the scalp. With few known positions they are dots, or else bars."""
    placed = np.isfinite(epochs.positions[:, 0])
    limit = max(float(np.abs(values).max()), 0.1)
    on_head = has_scalp_maps(epochs) or placed.all()
    shape = (1, len(BANDS)) if len(titles) == 1 else (len(BANDS), len(titles))
    width = 2.6 if on_head else float(np.clip(0.25 * len(placed), 2.6, 5))
    figure, all_axes = new_figure(min(11, 1.2 + width * shape[1]), 2.8 * shape[0], *shape)
    for axes, (band, which) in zip(all_axes, np.ndindex(len(BANDS), len(titles)), strict=True):
        own = values[which, band]
        if has_scalp_maps(epochs):
            names = np.array(epochs.ch_names)[placed].tolist() if placed.sum() <= 24 else None
            image, _ = mne.viz.plot_topomap(
                own[placed], epochs.positions[placed], axes=axes, show=False, sphere=1.0, cmap=_COLOURS,
                vlim=(-limit, limit), names=names, sensors=names is None, contours=0,
                extrapolate="head" if placed.sum() > 24 else "local",
            )  # fmt: skip
        elif on_head:
            image = _dots(axes, own, epochs, limit)
        else:
            axes.bar(range(len(own)), own, color="0.4")
            step = -(-len(own) // 20)
            axes.set_xticks(range(0, len(own), step), epochs.ch_names[::step], rotation=90, fontsize=8)
            axes.set(ylim=(-1.05 * limit, 1.05 * limit), ylabel=unit)
        axes.set_title(f"{list(BANDS)[band]}: {titles[which]}", fontsize=10)
    if on_head:
        figure.colorbar(image, ax=all_axes, label=unit, shrink=0.8)
    return figure


def _dots(axes: Axes, values: FloatArray, epochs: Epochs, limit: float) -> Any:
    angles = np.linspace(0, 2 * np.pi, 100)
    axes.plot(np.cos(angles), np.sin(angles), "k", [-0.15, 0, 0.15], [0.99, 1.13, 0.99], "k", linewidth=1)
    for name, place in zip(epochs.ch_names, epochs.positions, strict=True):
        axes.annotate(name, place, (0, 13), textcoords="offset points", ha="center", fontsize=9)
    axes.set_aspect("equal")
    axes.set_axis_off()
    x, y = epochs.positions.T
    return axes.scatter(x, y, 420, values, cmap=_COLOURS, vmin=-limit, vmax=limit, edgecolors="black", linewidths=0.5)


def spectra_figure(epochs: Epochs, channels: list[int]) -> Figure:
    frequencies, decibels = epochs.during
    shown = (frequencies >= 2) & (frequencies <= 45)
    figure, all_axes = new_figure(1.2 + 3.2 * len(channels), 3.1, 1, len(channels))
    for axes, channel in zip(all_axes, channels, strict=True):
        for index, label in enumerate(epochs.classes):
            own = decibels[epochs.labels == index, channel][:, shown]
            shade = class_colour(label, epochs.classes)
            mean = own.mean(axis=0)
            error = own.std(axis=0, ddof=1) / np.sqrt(len(own))
            axes.plot(frequencies[shown], mean, color=shade, label=label)
            axes.fill_between(frequencies[shown], mean - error, mean + error, color=shade, alpha=0.25, linewidth=0)
        axes.set(title=epochs.ch_names[channel], xlabel="Frequency (Hz)")
    all_axes[0].set_ylabel("dB re 1 µV²/Hz")
    legend_below(figure, 5)
    return figure


def multifractal_figure(spectra: FloatArray, labels: IntArray, epochs: Epochs, channels: list[int]) -> Figure:
    """`spectra` is (n_trials, 2, n_channels, len(H_AXIS))."""
    figure, all_axes = new_figure(1.2 + 3.2 * len(channels), 5.2, 2, len(channels))
    for axes, (kind, column) in zip(all_axes, np.ndindex(2, len(channels)), strict=True):
        for index, (title, _) in enumerate(epochs.contrasts):
            mean, margin = difference(spectra[:, kind, channels[column]], labels == index)
            shade = class_colour(epochs.classes[index], epochs.classes)
            axes.plot(H_AXIS, mean, color=shade, label=title)
            axes.fill_between(H_AXIS, mean - margin, mean + margin, color=shade, alpha=0.2, linewidth=0)
        axes.axhline(0, color="black", linewidth=0.6)
        name, unit = SPECTRUM_TITLES[kind]
        axes.set(title=f"{name}, {epochs.ch_names[channels[column]]}", xlabel="Hölder exponent h" if kind else "")
        if column == 0:
            axes.set_ylabel(f"Difference in {unit.replace('Density', 'density')}")
    legend_below(figure, 4)
    return figure
