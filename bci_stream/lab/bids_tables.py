"""The tables and sidecars of a BIDS data set, which a lab fills in by hand between exports."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bci_stream.errors import BciStreamError
from bci_stream.files import plain_cell, replacing
from bci_stream.text import decode_text

NOT_KNOWN = "n/a"
Row = dict[str, str]


def text_cell(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula, or would take for the start of a quoted cell."""
    return f"'{text}" if text.startswith('"') else plain_cell(text)


def read_table(path: Path) -> list[Row]:
    """Return a table's rows, or none if there is no such file. BIDS separates cells by tabs, and has no quoting."""
    lines = decode_text(path.read_bytes()).split("\n") if path.exists() else []
    header, *rows = [line.split("\t") for line in lines if line.strip()] or [[]]
    return [dict(zip(header, row + [NOT_KNOWN] * len(header), strict=False)) for row in rows]


def write_table(path: Path, rows: Iterable[Row], columns: Iterable[str] = ()) -> None:
    rows = list(rows)
    header = list(dict.fromkeys([*columns, *(column for row in rows for column in row)]))
    lines = [header, *([row.get(column) or NOT_KNOWN for column in header] for row in rows)]
    write_text(path, "".join("\t".join(cells) + "\n" for cells in lines))


def add_row(path: Path, row: Row) -> None:
    """Add a row to a table, unless one with the same first cell is there. What the table holds stays as it is."""
    rows = read_table(path)
    key, value = next(iter(row.items()))
    if rows and key not in rows[0]:
        raise BciStreamError(f"{path} has no column {key}. Save it with tabs between its cells, as BIDS requires.")
    if value not in (other[key].strip() for other in rows):
        write_table(path, [*rows, {name: cell for name, cell in row.items() if not rows or name in rows[0]}])


def read_sidecar(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(decode_text(path.read_bytes()))) if path.exists() and path.stat().st_size else {}
    except (ValueError, TypeError) as error:
        raise BciStreamError(f"{path} is no valid JSON ({error}). Mend it, so that its entries can be kept.") from None


def write_sidecar(path: Path, entries: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(entries, indent=4, ensure_ascii=False) + "\n")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
