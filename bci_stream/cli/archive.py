import json
import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from bci_stream.cli.console import print_table, progress_bar, say
from bci_stream.cli.options import File, Files, Jobs, Json, Overwrite, Reading, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import CLUSTERS_REPORT, CLUSTERS_TABLE, check_folder

if TYPE_CHECKING:
    from bci_stream.archive.similarity.signatures import Signature

log = logging.getLogger(__name__)

archive = Typer(no_args_is_help=True, help="Index recordings, find similar ones, and cluster them.")
Database = Annotated[Path, Argument(metavar="DB", help="The archive, an SQLite file.")]
Kind = Annotated[
    Literal["cumulants", "dimension", "ar"], Option(help="Leader cumulants, the fractal dimension, or the AR cepstrum.")
]
Distance = Annotated[Literal["euclidean", "nmi"], Option(help="nmi is one minus the normalised mutual information.")]
# Starting processes takes longer than indexing this much.
_WORTH_PROCESSES = 2**25


def _identity(file: str, reading: Reading) -> tuple[str, str, int]:
    """The name under which a file is stored, its state, and its size."""
    path = Path(file)
    if not path.is_file():
        return file, str(reading), 0
    return str(path.resolve()), f"{path.stat().st_size} {path.stat().st_mtime_ns} {reading}", path.stat().st_size


def _index(reading: Reading, file: str) -> "tuple[str, dict[str, Signature] | str]":
    from bci_stream.archive.similarity.signatures import signatures

    try:
        return file, signatures(reading.open_one(file, None))
    except BciStreamError as error:
        return file, str(error) if file in str(error) else f"{file}: {error}"


@archive.command()
@with_groups
def add(
    database: Database,
    files: Files,
    reading: Reading,
    label: Annotated[str | None, Option(metavar="TEXT", help="A label for these files, to judge clusters by.")] = None,
    jobs: Jobs = -1,
) -> None:
    """Add recordings. Unchanged ones are passed over, and unreadable ones reported and skipped."""
    from bci_stream.archive.similarity.store import open_archive
    from bci_stream.workers import workers

    identities = {file: _identity(file, reading) for file in files}
    with open_archive(database, create=True) as store, progress_bar() as progress:
        stored = {(entry.file, entry.state) for entry in store.entries()}
        new = [file for file, identity in identities.items() if identity[:2] not in stored]
        if jobs == -1 and sum(identities[file][2] for file in new) < _WORTH_PROCESSES:
            jobs = 1
        n_failed = 0
        with workers(jobs) as (mapper, _):
            for file, result in progress.track(mapper(partial(_index, reading), new), len(new), description="Indexing"):
                if isinstance(result, str):
                    n_failed += 1
                    log.warning(f"Skipped. {result}")
                else:
                    store.add(*identities[file][:2], label, result)
        if label is not None:
            store.relabel((name for name, _, _ in identities.values()), label)
    if n_failed == len(identities):
        raise BciStreamError("None of the files could be added. The warnings above say why.")
    print(f"Added {len(new) - n_failed}, unchanged {len(identities) - len(new)}, skipped {n_failed}.")


@archive.command()
@with_groups
def similar(
    database: Database,
    file: File,
    reading: Reading,
    top: Annotated[int, Option(metavar="N", min=1, help="How many to list.")] = 20,
    signature: Kind = "cumulants",
    metric: Distance = "euclidean",
    as_json: Json = False,
) -> None:
    """List the other recordings that are most like this one, nearest first."""
    from bci_stream.archive.similarity.signatures import signatures
    from bci_stream.archive.similarity.store import open_archive

    name, state, _ = _identity(file, reading)
    with open_archive(database) as store:
        # A stored file needs its reading options only once.
        known = [entry for entry in store.entries() if entry.file == name and entry.state.startswith(state)]
        query = store.signature(known[0], signature) if known else signatures(reading.open(file)[0])[signature]
        found = [
            (entry, distance) for entry, distance in store.nearest(query, signature, metric) if entry.file != name
        ][:top]
    if not found:
        say("No other recording in the archive has a channel of the same name.")
    if as_json:
        print(
            json.dumps([{"file": entry.file, "distance": distance, "label": entry.label} for entry, distance in found])
        )
    elif found:
        print_table(
            ["distance", "file", "label"],
            [[f"{distance:.4f}", entry.file, entry.label or ""] for entry, distance in found],
        )


@archive.command()
def cluster(
    database: Database,
    k: Annotated[
        int | None, Option("--k", "-k", metavar="N", min=2, help="How many clusters; by default estimated.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="Write clusters.csv and report.html here.")
    ] = None,
    signature: Kind = "cumulants",
    metric: Distance = "euclidean",
    overwrite: Overwrite = False,
) -> None:
    """Group the archive's recordings by k-medoids."""
    from bci_stream.archive.similarity.distances import distance_matrix
    from bci_stream.archive.similarity.report import agreement, check_count, find_clusters, write_clusters
    from bci_stream.archive.similarity.store import open_archive

    with open_archive(database) as store:
        entries = store.entries()
        if output:
            written = {"clusters.csv": CLUSTERS_TABLE, "report.html": CLUSTERS_REPORT}
            check_folder(output, written, [database, *(entry.file for entry in entries)], overwrite)
        check_count(len(entries), k)
        distances = distance_matrix(store.vectors(entries, signature), len(entries), metric)
    found = find_clusters(distances, k)
    agreed = agreement(found.clusters, [entry.label for entry in entries])
    if output:
        output.mkdir(parents=True, exist_ok=True)
        write_clusters(
            output, entries, distances, found, agreed, f"the {signature} signature with the {metric} distance"
        )
        say(f"Wrote {written_as(output / 'clusters.csv')} and {written_as(output / 'report.html')}.")
    else:
        members = sorted(zip(found.clusters.tolist(), (entry.file for entry in entries), strict=True))
        print_table(["cluster", "file"], [[str(number), file] for number, file in members])
    print(f"{len(found.medoids)} clusters, with a mean silhouette of {max(found.silhouettes.values()):.2f}.")
    if agreed:
        print(f"Against the labels, the adjusted Rand index is {agreed.adjusted_rand:.2f}.")
        rows = [
            [label, "" if at is None else str(at), f"{hit:.1%}", f"{spared:.1%}"]
            for label, at, hit, spared in agreed.rows
        ]
        print_table(["label", "cluster", "sensitivity", "specificity"], rows)
