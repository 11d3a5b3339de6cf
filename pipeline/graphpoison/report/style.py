"""The one look of every figure."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator, PercentFormatter

from graphpoison.report.rounding import METRIC_NAMES, SHARES

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A8A8A"
BLACK = "#222222"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
_MARKERS = "os^DvPX<>p"  # they tell the series apart without colour

# Applied only while we draw, so that the user's own Matplotlib settings stay as they are.
_SETTINGS: Any = {
    "figure.dpi": 120,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a class named "$5 to $10" is text
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render inside this. It also works as a decorator."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # scripts that the bundled font lacks
        yield


def new_figure(width: float, height: float, **margins: float) -> Figure:
    """Fixed `margins` (left, right, bottom, top) halve the drawing time of figures that every job makes."""
    figure = Figure(figsize=(width, height), layout=None if margins else "constrained")
    if margins:
        figure.subplots_adjust(**margins)
    FigureCanvasAgg(figure)
    return figure


def series_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(PercentFormatter(1.0))
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def label_metric(axis: Any, metric: str) -> None:
    axis.set_label_text(METRIC_NAMES[metric])
    if metric in SHARES:
        as_percent(axis)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def log_scale(axes: Any, which: str) -> None:
    """With plain tick labels: Matplotlib's own are formulas, which are switched off."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def shorten(text: str, most: int = 28) -> str:
    """A user's text on one line of at most so many letters."""
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 3] + "..."


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3})  # type: ignore[attr-defined]
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    """With TrueType fonts, as publishers refuse Matplotlib's default kind, and with no date, so that it repeats."""
    buffer = io.BytesIO()
    with styled(), matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
