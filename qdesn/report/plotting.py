"""The look of every figure: canvas, colours, fans and embedding."""

import base64
import io
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure as Canvas

from qdesn.report.blocks import Figure, central_pairs

_LEFT_MARGIN, _LABEL_DISTANCE = 0.85, 0.65  # inches, from the panel
_NAMED_BANDS = 4  # with more, the legend names the widest alone
BLUE, ORANGE, GREEN, PURPLE, RED, GREY = (
    "#1f66b0",
    "#e08214",
    "#2a9466",
    "#8856a7",
    "#c8322f",
    "#808080",
)
_MODEL_COLOURS = {
    "qdesn": BLUE,
    "paper": PURPLE,
    "emos": GREEN,
    "persistence": GREY,
    "climatology": "#c77cb0",
}


def model_colour(model: str) -> str | None:
    """The colour that a model has in every figure; None leaves the choice to matplotlib."""
    return ORANGE if model.startswith("raw ") else _MODEL_COLOURS.get(model.lower())


def plain(text: str) -> str:
    """Users' text as a label: matplotlib would read $…$ as mathematics."""
    return text.replace("$", r"\$")


def canvas(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 3.4), **shared: Any
) -> tuple[Canvas, np.ndarray]:
    """A figure of `size` inches and its axes (row, column), without pyplot's global state."""
    with mpl.rc_context({"axes.spines.top": False, "axes.spines.right": False}):
        figure = Canvas(figsize=size, layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for panel in axes.flat:
        panel.grid(color="#e6e6e6", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def set_margins(figure: Canvas, top: float, bottom: float, between: float = 0) -> None:
    """In inches, for figures that are drawn by the hundred: finding them doubles the time."""
    width, height = figure.get_size_inches()
    rows = len(figure.axes)
    panel = (height - top - bottom - between * (rows - 1)) / rows
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=_LEFT_MARGIN / width,
        bottom=bottom / height,
        right=0.98,
        top=1 - top / height,
        hspace=between / panel,
    )
    # Left to itself, matplotlib lays the ticks out twice more to place these.
    for axes in figure.axes:
        axes.yaxis.set_label_coords(-_LABEL_DISTANCE / (0.98 * width - _LEFT_MARGIN), 0.5)
        axes.xaxis.set_label_coords(0.5, -_LABEL_DISTANCE / panel)
        axes.set_title("", y=1)


def fan(axes: Axes, times: Any, quantiles: np.ndarray, levels: Any, colour: str = BLUE) -> None:
    """The median and nested central bands, from `quantiles` (time, level).

    A level beyond the widest band, such as 0.99 without 0.01, is a dashed line.
    """
    levels = np.asarray(levels)
    pairs = central_pairs(levels)
    if len(quantiles) == 1:
        axes.plot(np.repeat(times, len(levels)), quantiles[0], "_-", color=colour, markersize=12)
    for number, (low, high) in enumerate(pairs):
        tint = 0.15 + 0.3 * number / max(len(pairs) - 1, 1)
        is_named = len(pairs) <= _NAMED_BANDS or number == 0
        axes.fill_between(
            times,
            quantiles[:, low],
            quantiles[:, high],
            color=(colour, tint),
            linewidth=0,
            label=f"{100 * levels[low]:g}–{100 * levels[high]:g}%" if is_named else None,
        )
    banded = range(pairs[0][0], pairs[0][1] + 1) if pairs else ()
    for place, level in enumerate(levels):
        if level == 0.5:
            axes.plot(times, quantiles[:, place], color=colour, linewidth=1.8, label="median")
        elif place not in banded:
            label = f"{100 * level:g}%"
            axes.plot(times, quantiles[:, place], "--", color=colour, linewidth=0.8, label=label)


def date_axis(axes: Axes, zone: Any = None) -> None:
    """Short date labels that do not overlap."""
    locator = AutoDateLocator(minticks=3, maxticks=8, tz=zone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))


def legend_below(figure: Canvas, axes: Axes, columns: int = 4) -> None:
    """The legend of `axes`, under the figure, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    figure.legend(handles, labels, loc=place, ncols=columns, frameon=False)


def embed(figure: Canvas, caption: str) -> Figure:
    """The figure as a block of the report."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return Figure(caption=caption, png_base64=base64.b64encode(buffer.getvalue()).decode())
