"""The report of a clustering."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bci_stream.archive.similarity.clusters import Agreement, Clustering
from bci_stream.archive.similarity.store import Entry
from bci_stream.arrays import FloatArray
from bci_stream.files import write_csv
from bci_stream.palette import BLUE
from bci_stream.reports import new_figure, write_report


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
