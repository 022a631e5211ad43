"""The look that all figures share. Nothing here touches matplotlib's global settings."""

import dataclasses
import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.axes import Axes

# Okabe and Ito's palette, without its yellow, which is too pale for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, GREY, FAINT = "#1c2430", "#5d6877", "#e4e8ee"
FONT_SIZE = 9
_PANEL_INCHES = (4.0, 2.75)
_LEGEND_ROW_INCHES = 0.19


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


@dataclasses.dataclass(frozen=True)
class Panel:
    """One small plot, drawn on demand. A report shows each alone, and `grid` shows several together.

    **Attributes:**

    - `draw`: Fills styled axes.
    - `short_labels`: Promises short tick labels and no colour bar, which spares fitting the margins.
    """

    title: str
    draw: Callable[[Axes], object]
    caption: str = ""
    short_labels: bool = False

    def figure(self) -> Figure:
        """The panel without its title."""
        width, height = _PANEL_INCHES
        figure = Figure(figsize=(width, height), layout=None if self.short_labels else "constrained")
        axes = style(figure.add_subplot())
        self.draw(axes)
        above = _legend_inches(axes)
        figure.set_figheight(height + above)
        if self.short_labels:
            top = 1 - (0.1 + above) / (height + above)
            figure.subplots_adjust(left=0.175, right=0.965, bottom=0.45 / (height + above), top=top)
        return figure


def grid(panels: Sequence[Panel], title: str = "") -> Figure:
    """Panels side by side in one figure."""
    columns = 2 if len(panels) == 4 else max(1, min(len(panels), 3))
    rows = max(1, math.ceil(len(panels) / columns))
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(columns * width, rows * (height + 0.5)), layout="constrained")
    for index, panel in enumerate(panels):
        axes = style(figure.add_subplot(rows, columns, index + 1))
        panel.draw(axes)
        pad = 6 + 72 * _legend_inches(axes)
        axes.set_title(plain(panel.title), loc="left", fontsize=FONT_SIZE + 1, fontweight="bold", pad=pad)
    if title:
        figure.suptitle(plain(title), fontsize=FONT_SIZE + 2)
    return figure


def style(axes: Axes) -> Axes:
    """Quiet axes: no box, and faint horizontal rules."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=FONT_SIZE)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.set_prop_cycle(color=COLOURS)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(color=GREY, fontsize=FONT_SIZE)
    return axes


def pen(index: int) -> dict[str, Any]:
    """The colour and dashes of the line `index`. Dashes tell lines apart once the colours run out."""
    dashes = ("-", "--", ":", "-.")
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes[index // len(COLOURS) % len(dashes)]}


def legend(axes: Axes) -> None:
    """Name the labelled lines above the plot, where the names hide nothing."""
    if names := axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=_legend_columns(names),
            fontsize=FONT_SIZE - 0.5,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=1.5,
            handletextpad=0.4,
            columnspacing=1,
        )


def plain(text: object) -> str:
    """`text` as it is spelt. Matplotlib would read what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def as_svg(figure: matplotlib.figure.Figure) -> bytes:
    """The same bytes for the same figure. Text stays text, which is smaller and quicker than outlines."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "vaxjax"}):
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return image.getvalue()


def _legend_columns(names: Sequence[str]) -> int:
    return max(1, min(len(names), 46 // (max(map(len, names), default=0) + 6)))


def _legend_inches(axes: Axes) -> float:
    names = axes.get_legend_handles_labels()[1] if axes.get_legend() else []
    return _LEGEND_ROW_INCHES * math.ceil(len(names) / _legend_columns(names))
