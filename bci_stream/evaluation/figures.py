"""The figures of a benchmark's report."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci_stream.arrays import FloatArray
from bci_stream.evaluation.grid import NO_FUSION, Cell, CellResult, SubjectResult
from bci_stream.evaluation.results import rules_of
from bci_stream.evaluation.statistics import Summary
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES, ClassSpectra
from bci_stream.palette import class_colour, colour
from bci_stream.reports import MOST_BITS, legend_below, new_figure
from bci_stream.signals.channels import channel_key


def _annotated_image(axes: Axes, values: FloatArray, texts: list[list[str]], low: float, high: float) -> None:
    axes.imshow(values, cmap="Blues", vmin=low, vmax=high, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        shade = "white" if value > low + 0.6 * (high - low) else "black"
        axes.text(column, row, texts[row][column], ha="center", va="center", color=shade)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def classifiers_by_rule(table: Mapping[str, Mapping[str, Cell]], summaries: Mapping[Cell, Summary]) -> Figure:
    """Draw a row for each classifier, and in it each rule's mean with its interval."""
    rules = rules_of(table)
    sizes = np.array([len(row) + 1 for row in table.values()])
    firsts = np.cumsum(sizes) - sizes
    figure, (axes,) = new_figure(9, 1.3 + 0.13 * sizes.sum())
    for first, row in zip(firsts, table.values(), strict=True):
        for place, (rule, cell) in enumerate(row.items(), first):
            found = summaries[cell]
            errors = 100 * np.array([[found.mean - found.low], [found.high - found.mean]]).clip(0)
            shade = "black" if rule == NO_FUSION else colour(rules.index(rule))
            axes.errorbar(100 * found.mean, place, xerr=errors, fmt="o", ms=4, color=shade, label=rule)
        axes.axhline(first - 1, color="0.9", linewidth=0.8)
    axes.set_yticks(firsts + (sizes - 2) / 2, [textwrap.fill(name.replace("+", " + "), 28) for name in table])
    axes.set(xlabel="Accuracy (%), with its 95 % interval", ylim=(sizes.sum() - 1, -1))
    legend_below(figure, 8)
    return figure


def error_agreement(correlations: FloatArray, members: Sequence[str]) -> Figure:
    side = min(2.4 + 0.3 * len(members), 10)
    figure, (axes,) = new_figure(side + 1, side)
    image = axes.imshow(correlations, cmap="Blues", vmin=0, vmax=1)
    axes.set_xticks(range(len(members)), members, rotation=90, fontsize=8)
    axes.set_yticks(range(len(members)), members, fontsize=8)
    figure.colorbar(image, label="Correlation of the errors", shrink=0.7)
    return figure


def heat_map(ranked: Mapping[Cell, Mapping[str, float]], cells: list[Cell], figure_name: str) -> Figure:
    """Draw one measure of every member alone."""
    singles = {(cell.features[0], cell.classifiers[0]): cell for cell in cells if cell.is_single and cell.features}
    features, classifiers = (list(dict.fromkeys(names)) for names in zip(*singles, strict=True))
    values = np.array([[ranked.get(singles[f, c], {}).get(figure_name, np.nan) for c in classifiers] for f in features])
    figure, (axes,) = new_figure(min(2.2 + 0.75 * len(classifiers), 11), 0.7 + 0.42 * len(features))
    texts = [["failed" if np.isnan(value) else f"{100 * value:.1f}" for value in row] for row in values]
    _annotated_image(axes, values, texts, next(iter(ranked.values()))["chance"], 1.0)
    axes.set_xticks(range(len(classifiers)), [name.rpartition(".")[2][:11] for name in classifiers])
    axes.set_yticks(range(len(features)), features)
    return figure


def subject_points(subjects: Sequence[SubjectResult], cells: Sequence[Cell]) -> Figure:
    """Draw a row per cell, with a point per subject."""
    figure, (axes,) = new_figure(11, 1.1 + 0.36 * len(cells))
    offsets = np.linspace(-0.22, 0.22, len(subjects))
    for row, cell in enumerate(cells):
        values = 100 * np.array([subject.cells[cell].figures["accuracy"] for subject in subjects])
        names = (None, None) if row else ("A subject", "Mean and standard deviation")
        axes.scatter(values, row + offsets, 14, colour(0), alpha=0.6, linewidths=0, label=names[0])
        axes.errorbar(values.mean(), row, xerr=values.std(ddof=1), fmt="kD", capsize=3, ms=5, label=names[1])
    axes.set_yticks(range(len(cells)), list(map(str, cells)))
    axes.set(xlabel="Accuracy (%)", ylim=(len(cells) - 0.5, -0.5))
    legend_below(figure)
    return figure


def learning_curves(subjects: Sequence[SubjectResult]) -> Figure | None:
    curves = [subject.curve for subject in subjects if subject.curve]
    if not curves:
        return None
    figure, (axes,) = new_figure(7, 3.4)
    shared = sorted(set.intersection(*map(set, curves)))
    for index, curve in enumerate(curves if len(curves) > 1 else ()):
        percent = 100 * np.array(list(curve.values()))
        axes.plot(list(curve), percent, ".-", color="0.7", linewidth=0.8, label=None if index else "A subject")
    means = [100 * np.mean([curve[size] for curve in curves]) for size in shared]
    axes.plot(shared, means, "o-", color=colour(0), linewidth=2.2, label="Mean" if len(curves) > 1 else None)
    axes.set(xlabel="Training trials", ylabel="Accuracy (%)", ylim=(min(45, axes.get_ylim()[0]), 102))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(curves) > 1:
        legend_below(figure)
    return figure


def courses(subject: SubjectResult, shown: Mapping[Cell, str]) -> Figure:
    figure, (accuracy, information) = new_figure(11, 3.4, n_columns=2)
    for index, (cell, label) in enumerate(shown.items()):
        course = subject.cells[cell].courses
        style = {"color": colour(index), "linewidth": 2.2 if index == 0 else 1.3, "zorder": 9 - index}
        accuracy.plot(course["time"], 100 * course["accuracy"], label=label, **style)  # type: ignore[arg-type]
        information.plot(course["time"], np.minimum(course["mutual_information"], MOST_BITS), **style)  # type: ignore[arg-type]
    figures = subject.cells[next(iter(shown))].figures
    accuracy.axhspan(0, 100 * figures["chance_limit"], color="0.92", label="within reach of guessing")
    accuracy.set(xlabel="Time since the cue (s)", ylabel="Accuracy (%)", ylim=(100 * figures["chance"] - 15, 101))
    information.set(xlabel="Time since the cue (s)", ylabel=f"Mutual information (bit, up to {MOST_BITS})")
    legend_below(figure)
    return figure


def trade_off(result: CellResult) -> Figure | None:
    """Draw hits and wrong commands against the false commands that each budget gave on held-out rest."""
    if not result.sweep or not result.commands.rest_seconds:
        return None
    figure, (axes,) = new_figure(5.5, 3.2)
    swept = [tally.figures() for tally in result.sweep]
    own = result.commands.figures()
    for index, (key, label) in enumerate((("hits", "Hits"), ("wrong", "Wrong commands"))):
        rates = [row["false_per_minute"] for row in swept]
        shares = [100 * row[key] for row in swept]
        axes.plot(rates, shares, "o-", color=colour(index), markersize=4, label=label, clip_on=False)
    marked = [own["false_per_minute"]] * 2, [100 * own["hits"], 100 * own["wrong"]]
    axes.plot(*marked, "o", color="black", fillstyle="none", markersize=10, label="The config's budget", clip_on=False)
    axes.set(xlabel="False commands per minute of rest", ylabel="Trials (%)", ylim=(0, 100), xlim=(0, None))
    legend_below(figure)
    return figure


def confusions(subject: SubjectResult, shown: Mapping[Cell, str]) -> Figure:
    side = 2 + 0.35 * len(subject.classes)
    figure, all_axes = new_figure((side + 0.4) * len(shown), side, n_columns=len(shown))
    for axes, (cell, title) in zip(all_axes, shown.items(), strict=True):
        counts = subject.cells[cell].confusion
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        _annotated_image(axes, shares, counts.astype(str).tolist(), 0, 1)
        axes.set_xticks(range(len(counts)), subject.classes)
        axes.set_yticks(range(len(counts)), subject.classes)
        axes.set(xlabel="Decided", ylabel="Cued", title=title)
    return figure


def mean_spectra(spectra: ClassSpectra, classes: tuple[str, ...]) -> Figure:
    """Draw the classes' spectra at C3 and C4 if the montage has them, or else at its first channels."""
    motor = [index for index, name in enumerate(spectra.ch_names) if channel_key(name) in ("c3", "c4")]
    panels = [(kind, channel) for kind in range(2) for channel in motor or range(len(spectra.ch_names))[:2]]
    figure, all_axes = new_figure(2.75 * len(panels), 2.8, n_columns=len(panels))
    for axes, (kind, channel) in zip(all_axes, panels, strict=True):
        for index, label in enumerate(classes):
            axes.plot(H_AXIS, spectra.means[index, kind, channel], color=class_colour(label, classes), label=label)
        title, unit = SPECTRUM_TITLES[kind]
        axes.set(title=f"{title}, {spectra.ch_names[channel]}", xlabel="Hölder exponent h", ylabel=unit)
        axes.set_ylim(0, 1.05 if kind else None)
    legend_below(figure, 4)
    return figure
