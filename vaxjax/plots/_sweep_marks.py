"""How one plot of a sweep is drawn. A text outcome arrives as an index into its attribute `labels`."""

import json
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ._axes import line, short_number, value_axis
from ._style import COLOURS, FAINT, FONT_SIZE, GREY, legend, pen, plain

_MOST_CELLS, _MOST_VERTICES, _MOST_MARKERS, _MOST_TICKS = 400, 4000, 15, 12
_MORE_COLOURS = ("#F0E442", "#7F3C8D", "#8C510A", "#B2DF8A", "#FB9A99")


def is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "f"


def shown(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def lines(axes: Axes, values: xr.DataArray, x: str, hue: str | None, band: xr.DataArray | None) -> None:
    """A line along a number, or bars along a choice, for each value of `hue`."""
    order = _ordered(values[x], _MOST_VERTICES)
    places, count = _places(values[x][order]), values.sizes[hue] if hue else 1
    for index in range(count):
        chosen = {x: order} | ({hue: index} if hue else {})
        heights, edges = values.isel(chosen).values, None if band is None else tuple(band.isel(chosen).values)
        label = shown(values[hue].values[index]) if hue else None
        if is_numeric(values[x]):
            # A value between two gaps would be invisible without a marker.
            known = np.pad(np.isfinite(heights), 1)
            marked = (known[1:-1] & ~known[:-2] & ~known[2:]) | (len(places) <= _MOST_MARKERS)
            dots = {"marker": "o", "markersize": 3, "markevery": marked.tolist()}
            line(axes, places, heights, band=edges, label=label, index=index, **dots)
            continue
        beside = places + 0.8 * ((index + 0.5) / count - 0.5)
        axes.bar(beside, heights, 0.76 / count, color=pen(index)["color"], label=label and plain(label))
        if edges is not None:
            axes.vlines(beside, *edges, color="black", linewidth=1)
    _parameter_axis(axes, "x", values[x][order])
    axes.update_datalim(np.array([(places[0], 0), (places[-1], 0)]), updatey=False)
    axes.autoscale_view()
    is_threshold = values.attrs.get("role") == "threshold"
    value_axis(axes, values.attrs.get("units", ""), from_zero=not is_threshold)
    if is_threshold:
        axes.set_ylabel(plain(_named(values)))
    legend(axes)


def heat_map(axes: Axes, values: xr.DataArray, x: str, y: str | None, extent: tuple[float, float]) -> None:
    """Numbers in shades over `extent`, which facets share, or each text in a colour."""
    values = values.isel({dim: _ordered(values[dim], _MOST_CELLS) for dim in values.dims})
    cells = values.transpose(y, x).to_numpy() if y else values.to_numpy()[None]
    edges = _edges(values[x]), _edges(values[y]) if y else np.array([0, 1])
    axes.grid(False)
    axes.set_facecolor(FAINT)
    if "labels" in values.attrs:
        colours = _text_colours(axes, values)
        scale = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
        axes.pcolormesh(*edges, cells, rasterized=True, **scale)
    else:
        low, high = extent
        has_two_signs = low < -0.01 * high and high > -0.01 * low and low < high
        reach = max(-low, high)
        scale = (
            {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            if has_two_signs
            else {"cmap": matplotlib.colormaps["viridis"], "vmin": low, "vmax": high}
        )
        mesh = axes.pcolormesh(*edges, cells, rasterized=True, **scale)
        bar = axes.figure.colorbar(mesh, ax=axes, format=FuncFormatter(short_number), ticks=MaxNLocator(5))
        bar.outline.set_visible(False)
        bar.ax.tick_params(colors=GREY, labelsize=FONT_SIZE, length=0)
        bar.set_label(plain(values.attrs.get("units", "")), color=GREY, fontsize=FONT_SIZE)
        if has_two_signs and y and is_numeric(values[y]) and np.nanmin(cells) < 0 < np.nanmax(cells):
            axes.contour(values[x], values[y], cells, [0], colors="black", linewidths=1)
    _parameter_axis(axes, "x", values[x])
    if y:
        _parameter_axis(axes, "y", values[y])
    else:
        axes.set_yticks([])


def cloud(axes: Axes, dots: xr.DataArray, x: str, y: str | None = None) -> None:
    """An outcome against one parameter, or a text outcome in colours against two."""
    look = {"s": 18 if dots.size < 200 else 5, "linewidths": 0, "alpha": 0.7, "rasterized": dots.size > 200}
    heights = _places(dots[y]) if y else dots.to_numpy()
    colours = np.array(_text_colours(axes, dots))[dots.to_numpy().astype(int)] if y else COLOURS[0]
    axes.scatter(_places(dots[x]), heights, c=colours, **look)
    _parameter_axis(axes, "x", dots[x])
    if y:
        _parameter_axis(axes, "y", dots[y])
    elif "labels" in dots.attrs:
        labels = json.loads(dots.attrs["labels"])
        axes.set_yticks(range(len(labels)), [plain(label) for label in labels])
    else:
        value_axis(axes, dots.attrs.get("units", ""))


def histogram(axes: Axes, values: xr.DataArray) -> None:
    known = values.to_numpy()[np.isfinite(values.to_numpy())]
    if "labels" in values.attrs:
        codes, counts = np.unique(known.astype(int), return_counts=True)
        axes.bar([plain(json.loads(values.attrs["labels"])[code]) for code in codes], counts)
    else:
        is_constant = np.ptp(known) <= 1e-9 * np.abs(known).max()
        axes.hist(known[[0] * len(known)] if is_constant else known, min(30, len(known)))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter(short_number)
        axes.set_xlabel(plain(_named(values)))
    value_axis(axes, "draws")


def _text_colours(axes: Axes, values: xr.DataArray) -> list[str]:
    """A colour for each label, with a legend of those that occur."""
    labels, palette = json.loads(values.attrs["labels"]), (*COLOURS[:-1], *_MORE_COLOURS)
    colours = [palette[code % len(palette)] for code in range(len(labels))]
    for code in np.unique(values.to_numpy()[np.isfinite(values.to_numpy())]).astype(int):
        axes.plot([], [], "s", color=colours[code], label=plain(labels[code]).replace("-", "\N{MINUS SIGN}"))
    legend(axes)
    return colours


def _ordered(coordinate: xr.DataArray, most: int) -> np.ndarray:
    """Where its values stand in rising order, thinned to what the eye can tell apart."""
    order = np.argsort(coordinate.to_numpy()) if is_numeric(coordinate) else np.arange(coordinate.size)
    return order[np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int)]


def _places(coordinate: xr.DataArray) -> np.ndarray:
    return coordinate.to_numpy() if is_numeric(coordinate) else pd.factorize(coordinate.to_numpy())[0]


def _is_logarithmic(coordinate: xr.DataArray) -> bool:
    if not is_numeric(coordinate) or coordinate.size < 3:
        return False
    low, median, high = np.quantile(coordinate.to_numpy(), [0, 0.5, 1])
    return bool(0 < 20 * low <= high and median - low < 0.2 * (high - low))


def _edges(coordinate: xr.DataArray) -> np.ndarray:
    """Cells meet halfway between their values."""
    is_log = _is_logarithmic(coordinate)
    centres = np.log(_places(coordinate)) if is_log else _places(coordinate)
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges


def _named(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units")
    return f"{variable.name} ({unit})" if unit else str(variable.name)


def _parameter_axis(axes: Axes, which: str, coordinate: xr.DataArray) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(plain(_named(coordinate)))
    if _is_logarithmic(coordinate):
        axes.set(**{f"{which}scale": "log"})
        axis.set_minor_formatter("")
    elif is_numeric(coordinate):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if is_numeric(coordinate):
        axis.set_major_formatter(short_number)
        return
    labels = [plain(shown(label)) for label in pd.unique(coordinate.to_numpy())]
    step = -(-len(labels) // _MOST_TICKS)
    slant = (
        {"rotation": 30, "ha": "right"} if which == "x" and len(labels) * max(map(len, labels)) > 40 else {}
    )
    axis.set_ticks(range(0, len(labels), step), labels[::step], **slant)
