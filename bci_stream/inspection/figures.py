"""The figures of the response to the cues. Red is more and blue is less in all maps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bci_stream.arrays import FloatArray
from bci_stream.inspection.effects import ErdMaps, correlations
from bci_stream.inspection.epochs import BANDS, Epochs
from bci_stream.inspection.heads import COLOURS, Head
from bci_stream.palette import class_colour
from bci_stream.reports import legend_below, new_figure

_MOST_ROWS = 64


def erd_figure(maps: ErdMaps, epochs: Epochs, channels: list[int]) -> Figure:
    figure, all_axes = new_figure(
        1.2 + 3.2 * len(channels), 0.4 + 2 * len(maps.percent), len(maps.percent), len(channels)
    )
    limit = float(np.clip(np.quantile(np.abs(maps.percent), 0.98), 20, 100))
    for axes, (label, column) in zip(all_axes, np.ndindex(maps.percent.shape[:2]), strict=True):
        mesh = axes.pcolormesh(
            maps.times,
            maps.frequencies,
            maps.percent[label, column],
            cmap=COLOURS,
            rasterized=True,
            vmin=-limit,
            vmax=limit,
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
        mesh = axes.pcolormesh(*edges, values[rows], cmap=COLOURS, rasterized=True, vmin=-limit, vmax=limit)
        axes.set_yticks(range(len(rows)), [epochs.ch_names[row] for row in rows], fontsize=7 if len(rows) > 16 else 10)
        axes.set(title=title, xlabel="Frequency (Hz)", ylim=(len(rows) - 0.5, -0.5))
        axes.label_outer()
    figure.colorbar(mesh, ax=all_axes, label="Signed r²")
    return figure


def channel_figure(values: FloatArray, titles: Sequence[str], head: Head, unit: str) -> Figure:
    """Draw (n_titles, n_bands, n_channels) on the head."""
    limit = max(float(np.abs(values).max()), 0.1)
    shape = (1, len(BANDS)) if len(titles) == 1 else (len(BANDS), len(titles))
    figure, all_axes = new_figure(min(11, 1.2 + head.width * shape[1]), 2.8 * shape[0], *shape)
    for axes, (band, which) in zip(all_axes, np.ndindex(len(BANDS), len(titles)), strict=True):
        colours = head.draw(axes, values[which, band], limit)
        axes.set_title(f"{list(BANDS)[band]}: {titles[which]}", fontsize=10)
    if colours:
        figure.colorbar(colours, ax=all_axes, label=unit, shrink=0.8)
    else:
        figure.supylabel(unit, fontsize=10)
    return figure


def power_figure(epochs: Epochs, channels: list[int]) -> Figure:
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
