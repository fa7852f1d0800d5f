"""Maps of the head, seen from above. Red is more and blue is less."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes

from bci_stream.arrays import BoolArray, FloatArray
from bci_stream.recordings.positions import head_positions

COLOURS = "RdBu_r"
_LEAST_MAPPED = 5
_MOST_NAMED = 24
_MARK: dict[str, Any] = {
    "marker": "*",
    "markerfacecolor": "yellow",
    "markeredgecolor": "black",
    "linewidth": 0,
    "markersize": 9,
}


class Head:
    """Draws a value for each channel as a map of the scalp. With few known positions it draws dots, or else bars."""

    def __init__(self, ch_names: Sequence[str]) -> None:
        self.ch_names = list(ch_names)
        self._positions = head_positions(ch_names)
        self._is_placed = np.isfinite(self._positions[:, 0])
        self.unplaced = [name for name, is_placed in zip(ch_names, self._is_placed, strict=True) if not is_placed]
        self.has_colours = _spans_area(self._positions[self._is_placed]) or not self.unplaced
        self.width = 2.6 if self.has_colours else float(np.clip(0.25 * len(ch_names), 2.6, 5))
        """What one map needs, in inches."""

    def draw(self, axes: Axes, values: FloatArray, limit: float, marked: BoolArray | None = None) -> Any:
        """Draw values up to ±`limit`, with a star on the `marked` ones. Return what has the colours, if anything."""
        marked = np.zeros(len(values), bool) if marked is None else marked
        shown = self._is_placed & np.isfinite(values)
        if _spans_area(self._positions[shown]):
            is_sparse = shown.sum() <= _MOST_NAMED
            names = np.array(self.ch_names)[shown].tolist() if is_sparse and not marked.any() else None
            return mne.viz.plot_topomap(
                values[shown], self._positions[shown], axes=axes, show=False, sphere=1.0, cmap=COLOURS,
                vlim=(-limit, limit), names=names, sensors=names is None, contours=0, mask=marked[shown],
                mask_params=dict(_MARK), extrapolate="local" if is_sparse else "head",
            )[0]  # fmt: skip
        if self.has_colours:
            return self._draw_dots(axes, values, limit, marked)
        axes.bar(range(len(values)), np.nan_to_num(values), color="0.4")
        axes.plot(np.flatnonzero(marked), values[marked], **_MARK)
        step = -(-len(values) // 20)
        axes.set_xticks(range(0, len(values), step), self.ch_names[::step], rotation=90, fontsize=8)
        axes.set_ylim(-1.1 * limit, 1.1 * limit)
        return None

    def _draw_dots(self, axes: Axes, values: FloatArray, limit: float, marked: BoolArray) -> Any:
        angles = np.linspace(0, 2 * np.pi, 100)
        axes.plot(np.cos(angles), np.sin(angles), "k", [-0.15, 0, 0.15], [0.99, 1.13, 0.99], "k", linewidth=1)
        for name, place in zip(self.ch_names, self._positions, strict=True):
            axes.annotate(name, place, (0, 13), textcoords="offset points", ha="center", fontsize=9)
        axes.set_aspect("equal")
        axes.set_axis_off()
        x, y = self._positions.T
        axes.plot(x[marked], y[marked], **_MARK)
        return axes.scatter(
            x, y, 420, values, cmap=COLOURS, vmin=-limit, vmax=limit, edgecolors="black", linewidths=0.5
        )


def _spans_area(positions: FloatArray) -> bool:
    return len(positions) >= _LEAST_MAPPED and bool(
        np.linalg.matrix_rank(positions - positions.mean(axis=0), 0.05) == 2
    )
