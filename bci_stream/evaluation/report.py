"""The benchmark's report.html, and its figures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.registry import member_specs
from bci_stream.evaluation.grid import NO_FUSION, Cell, CellResult, SubjectResult, grid_cells
from bci_stream.evaluation.outcomes import doubt_in_words, uncued_in_words
from bci_stream.evaluation.results import WILCOXON, Comparison, ranking, reference_cell
from bci_stream.features.viewing import H_AXIS, SPECTRUM_TITLES, ClassSpectra
from bci_stream.palette import class_colour, colour
from bci_stream.reports import MOST_BITS, legend_below, new_figure, write_report
from bci_stream.signals.channels import channel_key

_MOST_POINTED = 10  # So many cells are drawn with a point per subject.
_MOST_DRAWN = 20  # So many subjects get figures of their own.


def _annotated_image(axes: Axes, values: FloatArray, texts: list[list[str]], low: float, high: float) -> None:
    axes.imshow(values, cmap="Blues", vmin=low, vmax=high, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        shade = "white" if value > low + 0.6 * (high - low) else "black"
        axes.text(column, row, texts[row][column], ha="center", va="center", color=shade)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def heat_map(ranked: Mapping[Cell, Mapping[str, float]], cells: list[Cell], figure_name: str) -> Figure:
    """Draw one measure of every member alone."""
    singles = {(cell.features[0], cell.classifiers[0]): cell for cell in cells if cell.fusion == NO_FUSION}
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


def write_benchmark_report(
    path: Path,
    subjects: Sequence[SubjectResult],
    skipped: Mapping[str, str],
    comparisons: Mapping[Cell, Comparison],
    config: Config,
    train_command: Callable[[str, Cell], str],
) -> None:
    """Write the report.

    `skipped` says why subjects could not be run. `train_command` spells the command for a subject and cell.
    """
    ranked = ranking(subjects)
    configured = Cell.configured(config)
    winner = next(iter(ranked))
    titles = {winner: "Best in the grid"}
    if configured in ranked:
        titles = {configured: "The config's own decoder"} | ({} if winner == configured else titles)
    best_alone = {cell.features: cell for cell in reversed(ranked) if cell.fusion == NO_FUSION}
    curves = titles | {cell: str(cell) for cell in list(best_alone.values())[-4:] if cell not in titles}
    pointed = list(dict.fromkeys([*titles, *best_alone.values(), *ranked]))[:_MOST_POINTED]
    first = next(iter(titles))
    write_report(
        path,
        "benchmark.html",
        ranked=ranked,
        winner=winner,
        configured=configured,
        titles=titles,
        accumulates=config.evidence.paradigm.is_judged_at_end(config.evidence.accumulate),
        is_joint=bool(config.joined_sets),
        heat_maps=[heat_map(ranked, grid_cells(config), name) for name in ("accuracy", "peak_accuracy")],
        further_members=[spec.name for spec in member_specs(config) if "/" not in spec.name],
        reference=reference_cell(ranked, configured),
        comparisons=comparisons,
        over_subjects=any(one.test == WILCOXON for one in comparisons.values()),
        points=len(subjects) > 1 and subject_points(subjects, [cell for cell in ranked if cell in pointed]),
        learning_curves=learning_curves(subjects),
        n_subjects=len(subjects),
        doubts=[(one.name, doubt_in_words(one.confounds), one.confounds) for one in subjects if one.confounds],
        commands=list(dict.fromkeys(train_command(subject.name, winner) for subject in subjects)),
        subjects=[
            {
                "result": subject,
                "courses": courses(subject, curves),
                "commands": uncued_in_words(config, [subject.cells[first].commands], [subject.cells[first].moments]),
                "trade_off": trade_off(subject.cells[first]),
                "confusions": confusions(subject, titles),
                "spectra": subject.spectra and mean_spectra(subject.spectra, subject.classes),
            }
            for subject in subjects[:_MOST_DRAWN]
        ],
        failures=[*skipped.items()]
        + [
            (f"{s.name}, {cell}", error)
            for s in subjects
            for cell, error in s.errors.items()
            if cell.fusion == NO_FUSION
        ],
    )
