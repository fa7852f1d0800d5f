"""A subject's scores over the days, as a table and a chart."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.files import replacing, write_csv
from bci_stream.lab.shelf import CALIBRATION
from bci_stream.reports import new_figure, png

_MOST_LABELS = 8


class Run(NamedTuple):
    day: str
    kind: str
    recording: str
    n_correct: int
    n_trials: int


def spelled_day(day: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day)


def write_progress(runs: Sequence[Run], table: Path, chart: Path) -> None:
    """The scores are those that were shown live: each trial was decided before it was learned from."""
    runs = [run for run in runs if run.n_trials]
    if not runs:
        return
    write_csv(table, (run._asdict() for run in runs))
    days = list(dict.fromkeys(run.day for run in runs))
    figure, (axes,) = new_figure(6.4, 2.9)
    means = []
    for place, day in enumerate(days):
        own = [run for run in runs if run.day == day]
        means.append(100 * sum(run.n_correct for run in own) / sum(run.n_trials for run in own))
        for offset, run in zip(np.linspace(-0.3, 0.3, len(own) + 2)[1:-1], own, strict=True):
            marker, name = ("o", "Calibration") if run.kind == CALIBRATION else ("^", "Feedback run")
            axes.plot(
                place + offset, 100 * run.n_correct / run.n_trials, marker, color="0.55", label=name, clip_on=False
            )
    axes.plot(means, "k_-", markersize=18, label="The day's mean", clip_on=False)
    step = -(-len(days) // _MOST_LABELS)
    axes.set_xticks(range(0, len(days), step), [spelled_day(day) for day in days[::step]], fontsize=8)
    axes.set(ylabel="Trials correct (%)", ylim=(0, 100), xlim=(-0.5, len(days) - 0.5))
    axes.grid(axis="y", color="0.9")
    key = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(key.values(), key, loc="outside lower center", ncols=3, frameon=False)
    with replacing(chart) as temporary:
        temporary.write_bytes(png(figure))
