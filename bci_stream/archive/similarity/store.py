"""The archive: one SQLite file of signatures. Each recording is added in a transaction of its own."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_stream.archive.similarity.distances import ChannelVectors, Metric, distances_to
from bci_stream.archive.similarity.signatures import Signature, entry_weights
from bci_stream.errors import BciStreamError
from bci_stream.files import check_place
from bci_stream.limits import check_version

APPLICATION_ID = int.from_bytes(b"BCIS")
VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS recordings (id INTEGER PRIMARY KEY, file TEXT UNIQUE NOT NULL, state TEXT, label TEXT);
CREATE TABLE IF NOT EXISTS signatures (
    kind TEXT, channel TEXT, recording INTEGER REFERENCES recordings, vector BLOB NOT NULL,
    PRIMARY KEY (kind, channel, recording)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_recording ON signatures (recording);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Entry:
    id: int
    file: str
    state: str
    """The file's size and time, and how it was read. While this is the same, so are its signatures."""
    label: str | None


@contextmanager
def open_archive(path: Path, create: bool = False) -> Iterator["Archive"]:
    if not path.is_file():
        if not create:
            raise BciStreamError(f"There is no archive {path}. Make one with `bci-stream archive add`.")
        check_place(path)
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            if create and not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                connection.executescript(_SCHEMA)
            application, version = (
                connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if application != APPLICATION_ID:
                raise BciStreamError(
                    f"{path} is not an archive of bci-stream. The archive comes first, then the files."
                )
            check_version(version, VERSION, "archive", str(path))
            yield Archive(connection)
    except sqlite3.Error as error:
        raise BciStreamError(_explained(error, path)) from None


def _explained(error: sqlite3.Error, path: Path) -> str:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_NOTADB:
        return f"{path} is not an archive of bci-stream. The archive comes first, then the files."
    if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        return f"Cannot write {path}: the disk is full or failing ({error}). What was added before is kept."
    return f"The archive {path} cannot be used ({error})."


class Archive:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def entries(self) -> list[Entry]:
        """By file name, so that results do not depend on the order of adding."""
        return [Entry(*row) for row in self._connection.execute("SELECT * FROM recordings ORDER BY file")]

    def add(self, file: str, state: str, label: str | None, signatures: Mapping[str, Signature]) -> None:
        with self._connection as connection:
            connection.execute("INSERT OR IGNORE INTO recordings (file) VALUES (?)", (file,))
            (key,) = connection.execute("SELECT id FROM recordings WHERE file = ?", (file,)).fetchone()
            connection.execute(
                "UPDATE recordings SET state = ?, label = coalesce(?, label) WHERE id = ?", (state, label, key)
            )
            connection.execute("DELETE FROM signatures WHERE recording = ?", (key,))
            connection.executemany(
                "INSERT INTO signatures VALUES (?, ?, ?, ?)",
                (
                    (kind, channel, key, vector.astype("<f4").tobytes())
                    for kind, signature in signatures.items()
                    for channel, vector in signature.items()
                ),
            )

    def relabel(self, files: Iterable[str], label: str) -> None:
        with self._connection as connection:
            connection.executemany("UPDATE recordings SET label = ? WHERE file = ?", ((label, file) for file in files))

    def signature(self, entry: Entry, kind: str) -> Signature:
        rows = self._connection.execute(
            "SELECT channel, vector FROM signatures WHERE recording = ? AND kind = ?", (entry.id, kind)
        )
        return {channel: np.frombuffer(vector, "<f4").copy() for channel, vector in rows}

    def vectors(
        self, entries: list[Entry], kind: str, channels: Iterable[str] | None = None
    ) -> dict[str, ChannelVectors]:
        """The stored vectors of these channels, or of all, with `owners` as positions in `entries`."""
        run = self._connection.execute
        places = {entry.id: place for place, entry in enumerate(entries)}
        if channels is None:
            channels = [key for (key,) in run("SELECT DISTINCT channel FROM signatures WHERE kind = ?", (kind,))]
        result = {}
        for key in channels:
            found = run("SELECT recording, vector FROM signatures WHERE kind = ? AND channel = ?", (kind, key))
            if rows := [(places[owner], vector) for owner, vector in found if owner in places and len(vector) >= 4]:
                owners, vectors = zip(*rows, strict=True)
                values = np.frombuffer(b"".join(vectors), "<f4").copy()
                bounds = np.cumsum([0, *map(len, vectors)]) // 4
                result[key] = ChannelVectors(np.array(owners), bounds, values, entry_weights(kind, values))
        return result

    def nearest(self, query: Signature, kind: str, metric: Metric) -> list[tuple[Entry, float]]:
        """The recordings that share a channel with the query, nearest first. Each is compared with it once."""
        entries = self.entries()
        distances = distances_to(query, self.vectors(entries, kind, query), len(entries), metric)
        order = np.argsort(distances, kind="stable").tolist()
        return [(entries[place], float(distances[place])) for place in order if np.isfinite(distances[place])]
