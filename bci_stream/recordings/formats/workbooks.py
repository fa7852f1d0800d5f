"""Tables in Excel and Parquet files. Excel's need the extra `formats`."""

import logging
import re
import zipfile
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_CELLS, MAX_LOADED_BYTES, check_size
from bci_stream.recordings.formats.columns.sheet import Sheet, Words
from bci_stream.recordings.formats.table import Table

log = logging.getLogger(__name__)

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
_CELL_NAME = re.compile(rb"""r=["']([A-Za-z]{1,8})(\d{1,12})""")


def workbook_table(path: Path) -> Table:
    """The largest sheet."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_extent(path)
    with CalamineWorkbook.from_path(str(path)) as book:
        sheets = map(book.get_sheet_by_name, book.sheet_names)
        sizes = {sheet.name: sheet.height * sheet.width for sheet in sheets if sheet.height}
        if not sizes:
            raise BciStreamError("It holds no rows.")
        name = max(sizes, key=sizes.__getitem__)
        if len(sizes) > 1:
            log.warning(f'Of the {len(sizes)} sheets in {path.name}, only the largest is read: "{name}".')
        rows = book.get_sheet_by_name(name).iter_rows()
        return Table("\n".join("\t".join(map(_cell_text, row)) for row in rows), "\t")


def _cell_text(value: object) -> str:
    return re.sub(r'[\t\r\n"]', " ", value) if isinstance(value, str) else str(value).removesuffix(".0")


def _check_extent(path: Path) -> None:
    """A sheet is loaded as one rectangle, so a single far cell in a small file could take all memory."""
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_LOADED_BYTES // 4, "Unpacked, it")
        for member in archive.namelist():
            n_rows, letters, tail = 0, {b"A"}, b""
            with archive.open(member) as file:
                while block := file.read(2**20):
                    names, tail = _CELL_NAME.findall(tail + block), block[-32:]
                    n_rows = max([n_rows, *map(int, {row for _, row in names})])
                    letters |= {column.upper() for column, _ in names}
            n_columns = max(sum((letter - 64) * 26**at for at, letter in enumerate(one[::-1])) for one in letters)
            if n_rows * n_columns > MAX_CELLS:
                raise BciStreamError(
                    f"A sheet reaches to row {n_rows:,} and column {n_columns:,}, and the limit is {MAX_CELLS:,} "
                    "cells. Delete stray cells, or save it as CSV."
                )


def parquet_sheet(path: Path) -> Sheet:
    import pyarrow as arrow
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        facts, names = file.metadata, file.schema_arrow.names
        unpacked = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        check_size(max(unpacked, 8 * facts.num_rows * (facts.num_columns + 16)), MAX_LOADED_BYTES, "Unpacked, it")
        if nested := [field.name for field in file.schema_arrow if arrow.types.is_nested(field.type)]:
            raise BciStreamError(f"Its column {nested[0]} holds lists. Save a row per sample and a column per channel.")
        numbers, words = np.full((facts.num_rows, len(names)), np.nan, order="F"), {}
        texts = [field.name for field in file.schema_arrow if str(field.type).endswith(("string", "binary"))]
    with parquet.ParquetFile(path, read_dictionary=texts) as file:
        for index, name in enumerate(names):
            column = file.read([name], use_threads=False).column(0).combine_chunks()
            if arrow.types.is_dictionary(column.type):
                spelled = [str(value).strip() for value in column.dictionary.to_pylist()]
                codes = column.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
                words[index] = Words(np.where(np.array([*map(bool, spelled), False])[codes], codes, -1), spelled)
            elif arrow.types.is_timestamp(column.type) or arrow.types.is_duration(column.type):
                ticks = column.cast(arrow.int64()).cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
                numbers[:, index] = ticks / 1000 ** ("s", "ms", "us", "ns").index(column.type.unit)
            elif not arrow.types.is_temporal(column.type):
                numbers[:, index] = column.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
    return Sheet(path.name, numbers, names, words=words)
