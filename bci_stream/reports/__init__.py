"""Self-contained HTML reports: templates with autoescape, and figures embedded as images."""

import base64
import math
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bci_stream.files import replacing
from bci_stream.text import counted
from bci_stream.version import __version__

_DPI = 150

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
    # Names come from users' files, and a dollar sign in one is not mathematics.
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    buffer = BytesIO()
    with matplotlib.rc_context({"text.parse_math": False}):
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": f"bci-stream {__version__}"})
    return buffer.getvalue()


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
    page = environment.get_template(template).render(version=__version__, **context)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
