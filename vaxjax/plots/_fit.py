"""The plots of a calibration, from its tree of results."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._axes import line, over_time, short_number, time_axis, value_axis
from ._style import COLOURS, FONT_SIZE, GREY, INK, Figure, Panel, legend, pen, plain, style

_MOST_PARAMETERS = 8


def fit_panels(tree: xr.DataTree) -> list[Panel]:
    """The data with their bands, the drift, Rt, and each prior against its posterior."""
    fitted = tree["fitted"].to_dataset()
    origin, table = fitted.attrs["origin"], fitted.to_dataframe()
    panels = [_data_panel(rows, origin) for _, rows in table.groupby(["series", "age"], sort=False)]
    for name, bands in _group(tree, "drift").items():
        caption = "The random walk that the fit needed. Median and 90% interval."
        panels.append(_band_panel(f"Drift in {name}", bands, origin, caption))
    for bands in _group(tree, "rt").values():
        panels.append(_band_panel("Reproduction number", bands, origin, "Median and 90% interval.", level=1))
    prior = _group(tree, "prior")
    return panels + [
        _prior_panel(name, draws, prior[name].to_numpy()) for name, draws in parameters(tree).items()
    ]


def parameters(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """The single-valued parameters that have more than one draw, by chain and draw."""
    draws = _group(tree, "posterior")
    return {name: array.to_numpy() for name, array in draws.items() if array.ndim == 2 and array.size > 1}


def _group(tree: xr.DataTree, name: str) -> dict[str, xr.DataArray]:
    return {str(key): array for key, array in tree[name].data_vars.items()} if name in tree.children else {}


def _data_panel(rows: pd.DataFrame, origin: str) -> Panel:
    lengths = (rows["end"] - rows["day"]).to_numpy()
    usual = np.median(lengths)
    # Periods of different lengths are drawn at the rate of the usual one.
    shown = rows[["observed", "median", "q05", "q25", "q75", "q95"]].mul(
        usual / lengths if usual else 1, axis=0
    )
    middle, held = ((rows["day"] + rows["end"]) / 2).to_numpy(), rows["held_out"].to_numpy(bool)
    series, age = rows["series"].iloc[0], rows["age"].iloc[0]

    def draw(axes: Axes) -> None:
        band, inner = (shown["q05"], shown["q95"]), (shown["q25"], shown["q75"])
        line(axes, middle, shown["median"], band=band, inner=inner, label="Model")
        size = 3.2 if len(rows) < 100 else 1.6
        for which, mark, colour, label in (
            (~held, "o", INK, "Observed"),
            (held, "D", COLOURS[1], "Held out"),
        ):
            if which.any():
                axes.plot(middle[which], shown["observed"][which], mark, color=colour, ms=size, label=label)
        time_axis(axes, origin)
        axes.margins(x=0.015)
        value_axis(axes, series + {0: "", 1: " a day", 7: " a week"}.get(int(usual), f" in {usual:g} days"))
        legend(axes)

    title = f"Model and observed {series}" + (f", ages {age}" if age else "")
    caption = "The median curve, with the bands that should hold 50% and 90% of the data."
    return Panel(title, draw, caption, short_labels=True)


def _band_panel(
    title: str, bands: xr.DataArray, origin: str, caption: str, level: float | None = None
) -> Panel:
    days, (low, median, high) = bands[bands.dims[1]].to_numpy(), bands.to_numpy()

    def draw(axes: Axes) -> None:
        line(axes, days, median, band=(low, high))
        if level is not None:
            axes.axhline(level, color=GREY, linewidth=0.9, linestyle="--")
        over_time(axes, origin)
        axes.set_ylabel(plain("Rt" if level else bands.name))

    return Panel(title, draw, caption, short_labels=True)


def _is_wide(values: np.ndarray) -> bool:
    """Whether the values read better on a log scale."""
    return values.min() > 0 and np.quantile(values, 0.95) > 8 * np.quantile(values, 0.05)


def _prior_panel(name: str, posterior: np.ndarray, prior: np.ndarray) -> Panel:
    is_log = _is_wide(prior) and posterior.min() > 0

    def draw(axes: Axes) -> None:
        for values, colour, alpha, label in (
            (prior, GREY, 0.35, "Prior"),
            (posterior, COLOURS[0], 0.75, "Posterior"),
        ):
            scaled = np.log(values) if is_log else values
            heights, edges = np.histogram(scaled, 24, tuple(np.quantile(scaled, [0.002, 0.998])))
            edges = np.exp(edges) if is_log else edges
            axes.stairs(heights / heights.max(), edges, fill=True, color=colour, alpha=alpha, label=label)
        if is_log:
            axes.set_xscale("log")
        axes.xaxis.set_major_formatter(short_number)
        axes.set(xlabel=plain(name), ylabel="Density, scaled to its peak", yticks=[])
        legend(axes)

    return Panel(f"Prior and posterior of {name}", draw, short_labels=True)


def _scaled(tree: xr.DataTree) -> dict[str, np.ndarray]:
    chosen = list(parameters(tree).items())[:_MOST_PARAMETERS]
    return dict(
        (f"log10 {name}", np.log10(draws)) if _is_wide(draws) else (name, draws) for name, draws in chosen
    )


def pairs(tree: xr.DataTree) -> Figure:
    """Each parameter against each other. Divergent draws are orange."""
    draws = {name: values.ravel() for name, values in _scaled(tree).items()}
    names, size = list(draws), len(draws) - 1
    diverging = _group(tree, "sample_stats").get("diverging")
    figure = Figure(figsize=(0.9 + 1.7 * size, 0.7 + 1.5 * size), layout="constrained")
    for row, column in zip(*np.array(np.tril_indices(size)).tolist(), strict=True):
        axes = style(figure.add_subplot(size, size, row * size + column + 1))
        x, y = draws[names[column]], draws[names[row + 1]]
        axes.plot(x, y, ".", color=COLOURS[0], markersize=2, alpha=0.3, rasterized=True)
        if diverging is not None:
            diverged = diverging.to_numpy().ravel() > 0
            axes.plot(x[diverged], y[diverged], "x", color=COLOURS[1], markersize=4)
        for axis, name, is_outer in (
            (axes.xaxis, names[column], row == size - 1),
            (axes.yaxis, names[row + 1], column == 0),
        ):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(short_number if is_outer else "")
            axis.set_label_text(plain(name) * is_outer)
    return figure


def traces(tree: xr.DataTree) -> Figure:
    """Each parameter along each chain."""
    draws = _scaled(tree)
    rows = -(-len(draws) // 2)
    figure = Figure(figsize=(8, 0.4 + 1.4 * rows), layout="constrained")
    for index, (name, chains) in enumerate(draws.items()):
        axes = style(figure.add_subplot(rows, 2, index + 1))
        for chain, values in enumerate(chains):
            axes.plot(values, color=pen(chain)["color"], linewidth=0.5, alpha=0.7, rasterized=True)
        axes.set_title(plain(name), loc="left", fontsize=FONT_SIZE)
        axes.set(xlabel="Draw" if index >= len(draws) - 2 else "")
        axes.yaxis.set_major_formatter(short_number)
    return figure
