"""Self-contained HTML reports: templates with autoescape, and figures embedded as images."""

import base64
import logging
import math
import re
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bci_stream.files import plain_cell, replacing
from bci_stream.overwriting import FIGURE, INSPECTION_TABLE, Inputs, Kind, check_folder
from bci_stream.signals.channels import name_list
from bci_stream.text import counted
from bci_stream.version import __version__

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

_DPI = 150
_LONGEST_NAME = 80

MOST_BITS = 2


def new_figure(width: float, height: float, n_rows: int = 1, n_columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row."""
    figure = Figure((width, height), layout="constrained")
    all_axes = list(figure.subplots(n_rows, n_columns, squeeze=False).flat)
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def legend_below(figure: Figure, most_columns: int = 3) -> None:
    """Each label once, in as many columns as fit the figure's width."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    for n_columns in range(most_columns, 0, -1):
        legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=n_columns, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        if n_columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def png(figure: Figure) -> bytes:
    return _rendered(figure, "png", {"Software": f"bci-stream {__version__}"})


def svg(figure: Figure) -> bytes:
    return _rendered(figure, "svg", {"Creator": f"bci-stream {__version__}", "Date": None})


def _rendered(figure: Figure, kind: str, metadata: dict[str, str | None]) -> bytes:
    # Names come from users' files, and a dollar sign in one is not mathematics.
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    buffer = BytesIO()
    with matplotlib.rc_context({"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "bci-stream"}):
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata=metadata)
    figure.set_layout_engine("none")  # Laying it out takes longer than drawing it, and need be done only once.
    return buffer.getvalue()


class Exhibits:
    """Renders a report's figures, and keeps them and its tables as files for a `folder`, if the user has named one.

    The tables are of the `kind` given. Nothing is written before all names are known to be safe.
    """

    def __init__(
        self, folder: Path | None = None, kind: Kind = INSPECTION_TABLE, inputs: Inputs = (), overwrite: bool = False
    ) -> None:
        self._folder = folder
        self._kind = kind
        self._inputs = inputs
        self._overwrite = overwrite
        self._files: dict[str, bytes] = {}

    def figure(self, name: str, figure: Figure, description: str) -> Markup:
        """Return the figure as an image for the page."""
        image = _image(figure, description)
        if self._folder:
            self._files[self._unused(name, ".svg")] = svg(figure)
        return image

    def table(self, name: str, *parts: "pd.DataFrame") -> None:
        """Keep a table of these parts, unless there are none."""
        import pandas as pd

        if self._folder and parts:
            table = pd.concat(parts)
            texts = {column: table[column].map(plain_cell) for column in table.select_dtypes(["object", "string"])}
            text = table.assign(**texts).to_csv(index=False, float_format="%.6g", lineterminator="\n")
            self._files[f"{name}.csv"] = text.encode(errors="replace")

    def _unused(self, name: str, suffix: str) -> str:
        """Return a name that any disk takes, although part of it may be a subject's or a class's."""
        stem = re.sub(r"[\W_]+", "-", name.casefold()).strip("-")[:_LONGEST_NAME]
        names = (f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
        return next(name for name in names if name not in self._files)

    def save(self) -> None:
        if not self._folder:
            return
        kinds = {name: FIGURE if name.endswith(".svg") else self._kind for name in self._files}
        check_folder(self._folder, kinds, self._inputs, self._overwrite)
        self._folder.mkdir(parents=True, exist_ok=True)
        for name, content in self._files.items():
            with replacing(self._folder / name) as temporary:
                temporary.write_bytes(content)
        others = (path for path in sorted(self._folder.iterdir()) if path.name not in self._files)
        if stale := [path.name for path in others if FIGURE.describes(path) or self._kind.describes(path)]:
            log.warning(f"In {self._folder}, these are from an earlier run, and not from this one: {name_list(stale)}.")


def _image(figure: Figure, description: str) -> Markup:
    tag = Markup('<img alt="{}" width="{}" src="data:image/png;base64,{}">')
    return tag.format(description, round(96 * figure.get_figwidth()), base64.b64encode(png(figure)).decode())


def _bits(value: float) -> str:
    """The competitions' measure has no bound, and means nothing more once no trial is in doubt."""
    return f"over {MOST_BITS}" if value > MOST_BITS else _number(value)


def _number(value: float, digits: int = 2) -> str:
    return "–" if math.isnan(value) else f"{value:.{digits}f}"


def write_report(path: Path, template: str, **context: Any) -> None:
    environment = Environment(loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined)
    environment.filters.update(bits=_bits, counted=counted, image=_image, number=_number)
    environment.filters["percent"] = lambda value: _number(100 * value, 1)
    environment.filters["p_value"] = lambda value: "<0.001" if value < 0.001 else _number(value, 3)
    environment.filters["file_name"] = lambda file: Path(file).name
    page = environment.get_template(template).render(version=__version__, **context)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
