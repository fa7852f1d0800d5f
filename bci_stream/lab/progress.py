"""A subject's scores over the days, as a table and a chart."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_stream.files import replacing, write_csv
from bci_stream.palette import colour
from bci_stream.reports import legend_below, new_figure, png

_MOST_LABELS = 8


class ScoredRun(NamedTuple):
    day: str
    kind: str
    recording: str
    n_correct: int
    n_trials: int


def spelled_day(day: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day)


class TaskProgress(NamedTuple):
    classes: tuple[str, ...]
    is_simulated: bool

    @property
    def title(self) -> str:
        return (" / ".join(self.classes) or "task not noted") + (", simulated" if self.is_simulated else "")


def write_progress(runs: Mapping[ScoredRun, TaskProgress], table: Path, chart: Path) -> None:
    """The scores are those of the live run: each trial was decided before it was learned from."""
    if runs := {run: task for run, task in runs.items() if run.n_trials}:
        write_csv(table, (run._asdict() for run in runs))
        with replacing(chart) as temporary:
            temporary.write_bytes(png(progress_figure(runs)))


def progress_figure(runs: Mapping[ScoredRun, TaskProgress]) -> Any:
    """A point for each run, joined to those of the same task only."""
    figure, (axes,) = new_figure(6.4, 3.4)
    days = list(dict.fromkeys(run.day for run in runs))
    places = dict[ScoredRun, float]()
    for place, day in enumerate(days):
        own = [run for run in runs if run.day == day]
        places |= dict(zip(own, place + np.linspace(-0.45, 0.45, len(own) + 2)[1:-1], strict=True))
    for number, task in enumerate(dict.fromkeys(runs.values())):
        own = [run for run in runs if runs[run] == task]
        shares = [100 * run.n_correct / run.n_trials for run in own]
        style = {"color": colour(number), "marker": "os^D"[number % 4], "label": task.title, "clip_on": False}
        axes.plot([places[run] for run in own], shares, **style)  # type: ignore[arg-type]
    for n_classes in {len(task.classes) for task in runs.values()} - {0}:
        axes.axhline(100 / n_classes, color="0.4", linestyle="--", linewidth=1)
        axes.annotate(f"chance with {n_classes} classes", (-0.48, 100 / n_classes + 1.5), color="0.3", fontsize=8)
    step = -(-len(days) // _MOST_LABELS)
    axes.set_xticks(range(0, len(days), step), [spelled_day(day) for day in days[::step]], fontsize=8)
    axes.set(ylabel="Trials correct (%)", ylim=(0, 100), xlim=(-0.5, len(days) - 0.5))
    axes.grid(axis="y", color="0.9")
    legend_below(figure)
    return figure
