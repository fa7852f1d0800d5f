"""The tables and the report of patterns in some recordings."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bci_stream.archive.patterns.discovery import PatternEpochs, p_values, shares
from bci_stream.archive.patterns.epochs import BIN_CENTRES, binned_power
from bci_stream.archive.patterns.saved import Patterns, PatternSet
from bci_stream.arrays import Float32Array, IntArray
from bci_stream.files import write_csv
from bci_stream.palette import BLUE, ORANGE, RED
from bci_stream.reports import new_figure, write_report
from bci_stream.signals.channels import find_channels

_EXAMPLES = 3
_SPECTRUM_EPOCHS = 20


def write_patterns(folder: Path, patterns: Patterns, epochs: PatternEpochs, were_applied: bool) -> list[str]:
    """Writes epochs.csv and report.html, and patterns.csv if there is a target. Returns a summary line for each k."""
    clusterings = patterns.assign(epochs.values)
    is_target = epochs.is_target
    rates = np.array([recording.sfreq for recording in epochs.recordings])[epochs.recording]
    columns: dict[str, Any] = {"file": [epochs.recordings[index].name for index in epochs.recording.tolist()]}
    columns |= {"time": [f"{time:.3f}" for time in epochs.start / rates], "target": is_target.astype(int)}
    for one, clusters in zip(patterns.sets, clusterings, strict=True):
        columns |= {f"k{one.k}": clusters, f"k{one.k}_indicative": np.array(one.indicative, int)[clusters]}
    write_csv(
        folder / "epochs.csv", (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    )

    counts = [one.k for one in patterns.sets]
    chances = p_values(epochs, clusterings, counts) if is_target.any() else [np.full(k, np.nan) for k in counts]
    sections = []
    for one, clusters, chance in zip(patterns.sets, clusterings, chances, strict=True):
        target, other = (100 * share for share in shares(clusters, one.k, is_target))
        rows = [
            {
                "k": one.k,
                "cluster": n,
                "target_percent": target[n],
                "other_percent": other[n],
                "p_value": chance[n],
                "indicative": int(one.indicative[n]),
            }
            for n in range(one.k)
        ]
        covered = f"They cover {other[one.indicative].sum():.1f} % of all epochs."
        if is_target.any():
            covered = (
                f"They cover {target[one.indicative].sum():.1f} % of the target epochs and "
                f"{other[one.indicative].sum():.1f} % of the others. "
                f"{np.sum(chance < 0.05)} of all {one.k} differ significantly."
            )
        sections.append(
            {
                "k": one.k,
                "rows": rows,
                "summary": f"{sum(one.indicative)} of {one.k} patterns indicate {patterns.target}. {covered}",
                "bars": _bars(rows, patterns.target if is_target.any() else None),
                "timeline": _timeline(epochs, one, clusters, patterns.target),
                "gallery": _gallery(patterns, one, epochs, clusters),
            }
        )
    if is_target.any():
        write_csv(folder / "patterns.csv", (row for section in sections for row in section["rows"]))  # type: ignore[attr-defined]
    write_report(
        folder / "report.html",
        "patterns.html",
        patterns=patterns,
        epochs=epochs,
        sections=sections,
        were_applied=were_applied,
    )
    return [str(section["summary"]) for section in sections]


def _bars(rows: list[dict[str, Any]], label: str | None) -> Figure:
    figure, (axes,) = new_figure(11, 2.8)
    places = np.arange(len(rows))
    if label:
        axes.bar(places - 0.2, [row["target_percent"] for row in rows], 0.4, color=ORANGE, label=label)
    axes.bar(
        places + 0.2, [row["other_percent"] for row in rows], 0.4, color=BLUE, label="other" if label else "all epochs"
    )
    axes.set_xticks(places, [f"{row['cluster']}{'*' if row['p_value'] < 0.05 else ''}" for row in rows])
    axes.set(xlabel="Pattern (* p < 0.05)", ylabel="Share of epochs (%)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _timeline(epochs: PatternEpochs, one: PatternSet, clusters: IntArray, label: str) -> Figure:
    figure, (axes,) = new_figure(11, 2.8)
    seconds = np.arange(len(clusters))
    indicative = np.array(one.indicative)[clusters]
    edges = np.flatnonzero(np.diff(epochs.is_target, prepend=False, append=False)).reshape(-1, 2)
    if len(edges):
        axes.broken_barh(
            [(first - 0.5, end - first) for first, end in edges.tolist()], (-1, one.k + 1), color="#FBE7BF", label=label
        )
    for chosen, colour, name in ((indicative, RED, "indicative"), (~indicative, BLUE, "not indicative")):
        axes.plot(seconds[chosen], clusters[chosen], "|", color=colour, markersize=min(8, 100 / one.k), label=name)
    if len(epochs.recordings) <= 20:
        for boundary in np.flatnonzero(np.diff(epochs.recording)):
            axes.axvline(boundary + 0.5, color="0.5", linewidth=0.8)
    axes.set(xlabel="Time (s), with the recordings end to end", ylabel="Pattern", ylim=(one.k, -1))
    axes.set_yticks(range(0, one.k, one.k // 9 + 1))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _gallery(patterns: Patterns, one: PatternSet, epochs: PatternEpochs, clusters: IntArray) -> Figure:
    """Per pattern, the spectrum of its most typical epochs, and under it the first channel of a few of them."""
    n_columns = min(one.k, 8)
    n_rows = 2 * -(-one.k // n_columns)
    figure, all_axes = new_figure(11, 1.35 * n_rows + 0.2, n_rows, n_columns)
    distances = patterns.distances(epochs.values, one)
    drawn = []
    picks = {}

    def excerpt(epoch: int) -> tuple[Float32Array, float]:
        recording = epochs.recordings[epochs.recording[epoch]]
        start = int(epochs.start[epoch])
        if recording not in picks:
            picks[recording] = find_channels(patterns.epochs.channels or recording.ch_names, recording.ch_names)
        return np.nan_to_num(
            recording.read(start, start + int(epochs.length[epoch]))[:, picks[recording]]
        ), recording.sfreq

    for number in np.unique(clusters).tolist():
        members = np.flatnonzero(clusters == number)
        typical = [excerpt(epoch) for epoch in members[np.argsort(distances[members, number])[:_SPECTRUM_EPOCHS]]]
        power = np.mean([binned_power(samples[None], sfreq)[0].mean(axis=1) for samples, sfreq in typical], axis=0)
        place = number // n_columns * 2 * n_columns + number % n_columns
        spectrum, traces, colour = all_axes[place], all_axes[place + n_columns], RED if one.indicative[number] else BLUE
        spectrum.plot(BIN_CENTRES, 10 * np.log10(power + 1e-12), color=colour)
        spectrum.set_title(f"Pattern {number}", fontsize=9)
        spectrum.tick_params(labelsize=7)
        spectrum.set_xticks([10, 20, 30], ["10", "20", "30 Hz"])
        examples = [samples[:, 0] - samples[:, 0].mean() for samples, _ in typical[:_EXAMPLES]]
        spacing = float(max(map(np.ptp, examples)))
        for row, example in enumerate(examples):
            traces.plot(np.linspace(0, 1, len(example)), example - row * spacing, color=colour, linewidth=0.6)
        traces.text(
            0.5,
            0,
            f"{float(f'{spacing:.2g}'):g} µV apart",
            transform=traces.transAxes,
            ha="center",
            va="top",
            fontsize=7,
        )
        drawn.append(spectrum)
    for axes in all_axes:
        axes.set_axis_on() if axes in drawn else axes.set_axis_off()
    limits = [axes.get_ylim() for axes in drawn]
    for axes in drawn:
        axes.set_ylim(np.min(limits), np.max(limits))
    drawn[0].set_ylabel("dB re 1 µV²", fontsize=8)
    return figure
