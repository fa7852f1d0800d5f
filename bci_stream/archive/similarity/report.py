"""Clustering an archive's recordings by k-medoids, and the report on the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import kmedoids
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, silhouette_score

from bci_stream.archive.similarity.store import Entry
from bci_stream.arrays import FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.files import write_csv
from bci_stream.palette import BLUE
from bci_stream.reports import new_figure, write_report

MAX_RECORDINGS = 10_000
_MOST_CLUSTERS = 12
_N_STARTS = 10


@dataclass(frozen=True)
class Clustering:
    """`clusters` are numbered from 0, largest first. `silhouettes` has the mean silhouette of each k tried."""

    clusters: IntArray
    medoids: IntArray
    silhouettes: dict[int, float]


def check_count(n_recordings: int, k: int | None) -> None:
    if not (k or 2) < n_recordings <= MAX_RECORDINGS:
        raise BciStreamError(
            f"Making {k or 2} clusters takes from {(k or 2) + 1} to {MAX_RECORDINGS} recordings, "
            f"and the archive has {n_recordings}."
        )


def find_clusters(distances: FloatArray, k: int | None = None) -> Clustering:
    """Without `k`, the number from 2 to 12 that has the highest mean silhouette."""
    fits = {}
    silhouettes = {}
    for count in [k] if k else range(2, min(_MOST_CLUSTERS, len(distances) - 1) + 1):
        starts = (kmedoids.fasterpam(distances, count, random_state=seed, n_cpu=1) for seed in range(_N_STARTS))
        fits[count] = fit = min(starts, key=lambda one: one.loss)
        distinct = len(set(fit.labels)) > 1
        silhouettes[count] = float(silhouette_score(distances, fit.labels, metric="precomputed")) if distinct else 0.0
    best = fits[max(silhouettes, key=silhouettes.__getitem__)]
    labels = best.labels.astype(int)
    order = np.argsort(-np.bincount(labels), kind="stable")
    return Clustering(np.argsort(order)[labels], best.medoids[order].astype(int), silhouettes)


@dataclass(frozen=True)
class Agreement:
    adjusted_rand: float
    rows: list[tuple[str, int | None, float, float]]
    """Per label: the cluster matched to it, the sensitivity and the specificity."""


def agreement(clusters: IntArray, labels: Sequence[str | None]) -> Agreement | None:
    """Over the recordings that have a label. Labels and clusters are matched one to one, for the most agreement."""
    known = np.array([label is not None for label in labels])
    names, truth = np.unique(np.array(labels)[known].astype(str), return_inverse=True)
    if len(names) < 2:
        return None
    counts = np.zeros((len(names), clusters.max() + 1))
    np.add.at(counts, (truth, clusters[known]), 1)
    matched = dict(zip(*(side.tolist() for side in linear_sum_assignment(counts, maximize=True)), strict=True))
    rows = []
    for index, name in enumerate(names.tolist()):
        inside = clusters[known] == matched.get(index, -1)
        rows.append(
            (name, matched.get(index), float(inside[truth == index].mean()), float(1 - inside[truth != index].mean()))
        )
    return Agreement(float(adjusted_rand_score(truth, clusters[known])), rows)


def write_clusters(
    folder: Path,
    entries: Sequence[Entry],
    distances: FloatArray,
    found: Clustering,
    agreed: Agreement | None,
    method: str,
) -> None:
    to_medoid = distances[np.arange(len(entries)), found.medoids[found.clusters]]
    order = np.lexsort((to_medoid, found.clusters))
    rows = [
        {
            "file": entries[at].file,
            "cluster": int(found.clusters[at]),
            "distance": float(to_medoid[at]),
            "label": entries[at].label or "",
        }
        for at in order.tolist()
    ]
    write_csv(folder / "clusters.csv", rows)

    matrix, (axes,) = new_figure(6.4, 5.2)
    shown = order[:: len(order) // 1000 + 1]
    matrix.colorbar(
        axes.imshow(
            distances[np.ix_(shown, shown)], cmap="viridis_r", vmin=0, vmax=float(np.quantile(distances, 0.99))
        ),
        label="Distance",
    )
    edges = np.cumsum([0, *np.bincount(found.clusters[shown])]) - 0.5
    for axis, line in ((axes.xaxis, axes.axvline), (axes.yaxis, axes.axhline)):
        axis.set_ticks((edges[:-1] + edges[1:]) / 2, list(map(str, range(len(edges) - 1))))
        for edge in edges[1:-1]:
            line(edge, color="white", linewidth=1)
    axes.set(xlabel="Cluster", ylabel="Cluster")

    silhouettes = None
    if len(found.silhouettes) > 1:
        silhouettes, (axes,) = new_figure(4.4, 3)
        axes.plot(list(found.silhouettes), list(found.silhouettes.values()), "o-", color=BLUE)
        axes.set(xlabel="Number of clusters", ylabel="Mean silhouette", xticks=list(found.silhouettes))
    context = {"rows": rows, "sizes": np.bincount(found.clusters), "agreed": agreed, "method": method}
    write_report(folder / "report.html", "clusters.html", matrix=matrix, silhouettes=silhouettes, **context)
