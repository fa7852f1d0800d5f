"""The figures of the report on the features."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bci_stream.arrays import FloatArray
from bci_stream.features.layout import split_name
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES, where_defined
from bci_stream.inspection.heads import Head
from bci_stream.inspection.scaling import Scaling
from bci_stream.inspection.statistics import LEVEL, Group, Sample, contrast_titles
from bci_stream.palette import BLUE, GREEN, ORANGE, class_colour
from bci_stream.reports import legend_below, new_figure

_VERDICTS = {True: ("scales", BLUE), False: ("does not scale", ORANGE)}
_MOST_DETAILED = 3  # With more files, their intervals would hide each other.
_MOST_COLUMNS = 8
_LEAST_HEIGHTS = np.array([0, 0.1])[:, None, None]  # Below this, few of a class's Legendre spectra are left.
_KINDS = (
    ("the effect", "effect_size", "p_corrected"),
    ("without band power", "effect_size_beyond_power", "p_beyond_power"),
    ("in randomised copies", "effect_size_in_copies", None),
)


def diagram_figure(scalings: Sequence[Scaling], ch_names: Sequence[str]) -> Figure:
    """Draw each channel's log-scale diagram and its line, for every file. The scale rises to the right."""
    n_columns = min(len(ch_names), _MOST_COLUMNS if len(ch_names) > 12 else 4)
    n_rows = -(-len(ch_names) // n_columns)
    size = min(11 / n_columns, 3.4)
    figure, all_axes = new_figure(max(size * n_columns, 4.5), 0.8 * size * n_rows + 0.9, n_rows, n_columns)
    curves = _diagrams(scalings)
    is_detailed = len(scalings) <= _MOST_DETAILED
    reach = 1.15 * np.nanmax([0.3, *(np.abs(np.nan_to_num(own[:, 1:3])).max() for own in curves.values())])
    edges = np.concatenate([-np.log2(one.levels.band) for one in scalings])
    ticks = np.arange(np.ceil(edges.min()), edges.max() + 0.1)
    for place, (axes, name) in enumerate(zip(all_axes, ch_names, strict=False)):
        for is_valid, (label, colour) in _VERDICTS.items():
            octaves, heights, lines, margins = curves.get((name, is_valid), np.empty((0, 4))).T
            axes.plot(octaves, heights, "o", color=colour, markersize=3.5 if is_detailed else 1)
            axes.plot(octaves, lines, color=colour, linewidth=1 if is_detailed else 0.4, label=label)
            if is_detailed:
                axes.vlines(octaves, heights - margins, heights + margins, color=colour, linewidth=1)
        axes.set_title(name, fontsize=9, pad=2, y=1)
        axes.set(xlim=(edges.min(), edges.max()), ylim=(-reach, reach), xticks=[])
        if place + n_columns >= len(ch_names):
            axes.set_xticks(ticks, [f"{hertz:g}" for hertz in 2**-ticks], fontsize=8)
            axes.set_xlabel("Scale, in Hz", fontsize=9)
        if place % n_columns:
            axes.set_yticks([])
    for axes in all_axes[len(ch_names) :]:
        axes.set_visible(False)
    figure.supylabel("Mean log2 leader, centred", fontsize=10)
    legend_below(figure)
    return figure


def _diagrams(scalings: Sequence[Scaling]) -> dict[tuple[str, bool], FloatArray]:
    """Return by channel and verdict the columns of octave, height, line and margin. A row of NaN ends each file."""
    curves: dict[tuple[str, bool], list[FloatArray]] = defaultdict(list)
    for scaling in scalings:
        octaves = np.array(scaling.levels.fitted) + 0.5 - np.log2(scaling.levels.sfreq)
        keys = zip(scaling.table["channel"], scaling.table["is_valid"], strict=True)
        for key, heights, line, margins in zip(
            keys, scaling.heights.T, scaling.lines.T, scaling.margins.T, strict=True
        ):
            curve = np.column_stack([octaves, heights - line.mean(), line - line.mean(), margins])
            curves[key] += [curve, np.full(4, np.nan)]
    return {key: np.vstack(parts) for key, parts in curves.items()}


def cumulants_figure(table: pd.DataFrame, ch_names: Sequence[str]) -> Figure:
    """Draw c1 and c2 of these channels with their intervals, and each file beside the one before."""
    table = table[table["channel"].isin(ch_names)]
    files, names = pd.factorize(table["file"])
    places = table["channel"].map(ch_names.index).to_numpy() + 0.7 * ((files + 0.5) / len(names) - 0.5)
    figure, all_axes = new_figure(float(np.clip(3 + 0.15 * len(table), 5, 11)), 4.6, 2)
    groups = {
        ("does not scale", ORANGE): ~table["is_valid"],
        ("scales", BLUE): table["is_valid"] & ~table["is_multifractal"],
        ("scales, and is multifractal", GREEN): table["is_multifractal"],
    }
    is_crowded = len(table) > 200
    for axes, name in zip(all_axes, ("c1", "c2"), strict=True):
        for (label, colour), rows in groups.items():
            own = table[rows]
            if not is_crowded:
                axes.vlines(places[rows], own[f"{name}_low"], own[f"{name}_high"], color=colour, linewidth=1)
            axes.plot(places[rows], own[name], "o", color=colour, markersize=1.5 if is_crowded else 3.5, label=label)
        axes.set_xticks(range(len(ch_names)), ch_names, rotation=90 * (len(ch_names) > 12), fontsize=8)
        axes.set(ylabel=name, xlim=(-0.6, len(ch_names) - 0.4))
        axes.label_outer()
    all_axes[1].axhline(0, color="black", linewidth=0.6)
    legend_below(figure)
    return figure


def effects_figure(effects: pd.DataFrame, measures: Sequence[str], head: Head) -> Figure:
    """Draw one contrast: a column for each measure, and a row for the effect and for each of its two controls."""
    by_place = effects.set_index(pd.MultiIndex.from_tuples(map(split_name, effects["feature"])))
    shown = by_place.reindex(pd.MultiIndex.from_product([measures, head.ch_names]))
    kinds = [kind for kind in _KINDS if shown[kind[1]].notna().any()] or _KINDS[:1]
    limit = max(0.5, float(np.nan_to_num(shown[[size for _, size, _ in kinds]].abs()).max()))
    if len(head.ch_names) < 3:
        return _bars_figure(shown.dropna(subset="feature"), limit)
    width = min(head.width, 10 / len(measures))
    figure, all_axes = new_figure(1.4 + width * len(measures), 0.4 + 2 * len(kinds), len(kinds), len(measures))
    colours = None
    for axes, (row, column) in zip(all_axes, np.ndindex(len(kinds), len(measures)), strict=True):
        title, size, test = kinds[row]
        own = shown.loc[measures[column]]
        if own[size].isna().all():
            axes.set_axis_off()
            continue
        marked = (own[test] < LEVEL).to_numpy() if test else None
        colours = head.draw(axes, own[size].to_numpy(float), limit, marked) or colours
        axes.set_title(f"{measures[column]}\n{title}" if row == 0 else title, fontsize=9)
    if colours:
        figure.colorbar(colours, ax=all_axes, label="Effect size", shrink=0.6)
    else:
        figure.supylabel("Effect size", fontsize=10)
    return figure


def _bars_figure(effects: pd.DataFrame, limit: float) -> Figure:
    """One or two channels make no map."""
    figure, (axes,) = new_figure(8, 1.2 + 0.45 * len(effects))
    for number, ((title, size, test), colour) in enumerate(zip(_KINDS, ("0.25", BLUE, ORANGE), strict=True)):
        stars = ["★" if test and p_value < LEVEL else "" for p_value in effects[test or size]]
        bars = axes.barh(
            np.arange(len(effects)) + 0.27 * (number - 1), effects[size].fillna(0), 0.27, color=colour, label=title
        )
        axes.bar_label(bars, stars, fontsize=8, padding=2)
    axes.set_yticks(range(len(effects)), effects["feature"], fontsize=9)
    axes.set(xlabel="Effect size", xlim=(-1.1 * limit, 1.1 * limit), ylim=(len(effects) - 0.5, -0.5))
    axes.axvline(0, color="black", linewidth=0.6)
    legend_below(figure)
    return figure


def spectra_figure(
    spectra: FloatArray, design: Sample | Group, classes: Sequence[str], ch_names: Sequence[str]
) -> Figure:
    """Draw each class's spectra, and their differences. `spectra` is (n_rows, 2, n_channels, len(H_AXIS))."""
    values = np.maximum(spectra, 0).reshape(len(spectra), -1)  # Where a spectrum has ended, it adds nothing to a mean.
    means = design.class_means(values).reshape(-1, *spectra.shape[1:])
    differences, _, margins = (part.reshape(-1, *spectra.shape[1:]) for part in design.estimate(values))
    differences = differences * where_defined(means - _LEAST_HEIGHTS)
    figure, all_axes = new_figure(1.6 + 3.1 * len(ch_names), 8, 4, len(ch_names))
    grid = np.array(all_axes).reshape(2, 2, len(ch_names))
    for kind, channel in np.ndindex(2, len(ch_names)):
        whole, apart = grid[kind, :, channel]
        for label, mean in zip(classes, means[:, kind, channel], strict=True):
            whole.plot(
                H_AXIS,
                mean * where_defined(mean[None] - _LEAST_HEIGHTS[kind]),
                color=class_colour(label, classes),
                label=label,
            )
        for index, title in enumerate(contrast_titles(classes)):
            middle = differences[index, kind, channel]
            margin = margins[index, kind, channel]
            colour = "0.25" if len(classes) == 2 else class_colour(classes[index], classes)
            apart.plot(H_AXIS, middle, color=colour, label=title if len(classes) == 2 else None)
            apart.fill_between(H_AXIS, middle - margin, middle + margin, color=colour, alpha=0.2, linewidth=0)
        name, unit = SPECTRUM_TITLES[kind]
        apart.axhline(0, color="black", linewidth=0.6)
        whole.set(title=f"{name}, {ch_names[channel]}", ylabel="" if channel else unit, xlim=H_AXIS[[0, -1]])
        apart.set(
            xlabel="Hölder exponent h" if kind else "", ylabel="" if channel else "Difference", xlim=H_AXIS[[0, -1]]
        )
    legend_below(figure, 5)
    return figure
