"""Saving a panel as a picture, or its numbers as CSV. A file that is there already is never replaced."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtWidgets

from bci_stream.dashboard.style import Numbers
from bci_stream.errors import BciStreamError
from bci_stream.files import plain_cell, replacing, unused_name, write_csv


def ask_for_path(parent: Any, name: str, suffix: str) -> Path | None:
    options = QtWidgets.QFileDialog.Option.DontConfirmOverwrite
    chosen = QtWidgets.QFileDialog.getSaveFileName(parent, "Save", name + suffix, f"*{suffix}", options=options)[0]
    if not chosen:
        return None
    path = Path(chosen if chosen.lower().endswith(suffix) else chosen + suffix)
    return unused_name(path.with_suffix(""), suffix) if path.exists() else path


def save_picture(picture: Any, path: Path) -> None:
    with replacing(path) as temporary:
        if not picture.save(str(temporary), "PNG"):
            raise BciStreamError(f"{path} could not be written.")


def save_numbers(numbers: Numbers, path: Path) -> None:
    names = list(map(plain_cell, numbers))
    columns = [
        np.asarray(column, object if isinstance(column, list) else float).tolist() for column in numbers.values()
    ]
    if "time" in numbers:  # Six digits would not tell the samples of a long recording apart.
        columns[names.index("time")] = [Decimal(f"{time:.5f}") for time in numbers["time"]]
    rows = (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))
    write_csv(path, rows, names)
