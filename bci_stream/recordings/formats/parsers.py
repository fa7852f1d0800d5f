"""Compiled parsers for the rows of a tidy table: Arrow's if it is installed and worth its import, else NumPy's."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray

_WORTH_ARROW = 2**22
"""In characters."""


class Parsed(NamedTuple):
    numbers: FloatArray
    """A column of text holds the positions of its cells in `texts`."""
    texts: dict[int, list[str]]


def parse(text: str, delimiter: str, width: int, text_columns: Collection[int]) -> Parsed | None:
    """None unless each line has `width` cells, with numbers in all but the text columns. A space is any white space."""
    if delimiter != " " and len(text) >= _WORTH_ARROW:
        with suppress(ImportError, ValueError):
            return by_arrow(text, delimiter, width, text_columns)
    with suppress(ValueError):
        return by_numpy(text, delimiter, width, text_columns)
    return None


def by_numpy(text: str, delimiter: str, width: int, text_columns: Collection[int]) -> Parsed:
    codes = {column: defaultdict[str, int](count().__next__) for column in text_columns}
    converters: dict[Any, Any] = {column: known.__getitem__ for column, known in codes.items()}
    lines = text.split("\n")
    if len(lines[0].split(delimiter.strip(" ") or None)) != width:
        raise ValueError
    numbers = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, converters=converters, ndmin=2)
    if len(numbers) < len(lines):
        raise ValueError
    return Parsed(numbers, {column: list(known) for column, known in codes.items()})


def by_arrow(text: str, delimiter: str, width: int, text_columns: Collection[int]) -> Parsed:
    import pyarrow as arrow
    from pyarrow import csv

    coded = arrow.dictionary(arrow.int32(), arrow.string())
    kinds = {str(column): coded if column in text_columns else arrow.float64() for column in range(width)}
    table = csv.read_csv(
        arrow.BufferReader(text.encode()),
        csv.ReadOptions(column_names=list(kinds)),
        csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=kinds, null_values=[]),
    )
    numbers, texts = np.empty((len(table), width), order="F"), {}
    for index, column in enumerate(table.unify_dictionaries().columns):
        parts = column.chunks
        if index in text_columns:
            parts, texts[index] = [part.indices for part in parts], parts[0].dictionary.to_pylist()
        # Its own `to_numpy` would import pandas.
        kind = np.int32 if index in texts else np.float64
        values = [np.frombuffer(part.buffers()[1], kind, part.offset + len(part))[part.offset :] for part in parts]
        np.concatenate(values, out=numbers[:, index])
    return Parsed(numbers, texts)
