"""The plots of a calibration, from its tree of results."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._axes import line, over_time, short_number, time_axis, value_axis
from ._by_label import MOST_LABELS, Sheet, highest
from ._style import COLOURS, FONT_SIZE, GREY, INK, Figure, Panel, legend, pen, plain, style

_MOST_PARAMETERS = 8


def fit_panels(tree: xr.DataTree) -> list[Panel]:
    """The data with their bands, the drift, Rt, and each prior against its posterior."""
    fitted = tree["fitted"].to_dataset()
    origin, table = fitted.attrs["origin"], fitted.to_dataframe()
    panels = []
    for _, rows in table.groupby("series", sort=False):
        if axes := axes_in(rows):
            panels.append(_scatter_panel(rows, axes))
        else:
            panels += [_data_panel(part, origin) for _, part in rows.groupby("age", sort=False)]
    for name, bands in _group(tree, "drift").items():
        caption = "The random walk that the fit needed. Median and 90% interval."
        panels.append(_band_panel(f"Drift in {name}", bands, origin, caption))
    for bands in _group(tree, "rt").values():
        panels.append(_band_panel("Reproduction number", bands, origin, "Median and 90% interval.", level=1))
    prior = _group(tree, "prior")
    for name, entries in by_label(tree).items():
        quantiles = np.transpose([np.quantile(it, [0.05, 0.5, 0.95]) for it, _ in entries.values()])
        panels += [intervals_panel(name, "label", list(entries), quantiles)] if entries else []
    return panels + [
        _prior_panel(name, draws, prior[name].to_numpy())
        for name, draws in parameters(tree).items()
        if name in prior
    ]


def parameters(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """The parameters that have more than one draw, by chain and draw. Then come the first few labels."""
    draws = _group(tree, "posterior")
    found = {name: array.to_numpy() for name, array in draws.items() if array.ndim == 2 and array.size > 1}
    for name, entries in by_label(tree).items():
        first = itertools.islice(entries.items(), _MOST_PARAMETERS // 2)
        found |= {f"{name}[{label}]": values for label, (values, _) in first if values.size > 1}
    return found


def by_label(tree: xr.DataTree) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
    """For each parameter by label, the posterior's and the prior's draws at the labels that were fitted."""
    found, priors = {}, _group(tree, "prior")
    for name, array in _group(tree, "posterior").items():
        if array.ndim > 2 and array.dims[2] in array.coords:
            labels = itertools.product(*(array[axis].values.tolist() for axis in array.dims[2:]))
            draws = (np.moveaxis(it.values.reshape(*it.shape[:2], -1), 2, 0) for it in (array, priors[name]))
            entries = zip(labels, *draws, strict=True)
            found[name] = {", ".join(at): (ours, prior) for at, ours, prior in entries if np.ptp(prior)}
    return found


def axes_in(rows: pd.DataFrame) -> list[str]:
    """The columns of labels that one series has, unless that is only `age`."""
    texts = [name for name in rows if name != "series" and pd.api.types.is_string_dtype(rows[name])]
    axes = [name for name in texts if any(rows[name])]
    return [] if axes == ["age"] else axes


def _group(tree: xr.DataTree, name: str) -> dict[str, xr.DataArray]:
    return {str(key): array for key, array in tree[name].data_vars.items()} if name in tree.children else {}


def per_usual_period(rows: pd.DataFrame) -> tuple[Any, str]:
    """Periods of different lengths are drawn at the rate of the usual one, which the words give."""
    lengths = (rows["end"] - rows["day"]).to_numpy()
    usual = np.median(lengths)
    shown = rows[["observed", "median", "q05", "q25", "q75", "q95"]].mul(
        usual / lengths if usual else 1, axis=0
    )
    return shown, {0: "", 1: " a day", 7: " a week"}.get(int(usual), f" in {usual:g} days")


def _scatter_panel(rows: pd.DataFrame, axes: list[str]) -> Panel:
    """Each observation against its median. Labels may have different dates, so they have no total."""
    shown, period = per_usual_period(rows)
    held, series = rows["held_out"].to_numpy(bool), rows["series"].iloc[0]

    def draw(plot: Axes) -> None:
        top = max(shown["median"].max(), shown["observed"].max())
        plot.plot([0, top], [0, top], color=GREY, linewidth=0.9, linestyle="--")
        for which, colour, label in ((~held, COLOURS[0], "Fitted"), (held, COLOURS[1], "Held out")):
            if which.any():
                points = shown["median"][which], shown["observed"][which]
                plot.plot(
                    *points, ".", color=colour, ms=3, alpha=0.6, label=label, rasterized=len(rows) > 999
                )
        value_axis(plot, f"Observed {series}{period}")
        plot.xaxis.set_major_formatter(short_number)
        plot.set_xlabel("The model's median")
        legend(plot)

    caption = f"One point for each {', '.join(axes)} and date. They should lie about the dashed line."
    return Panel(f"Observed against modelled {series}", draw, caption, short_labels=True)


def _data_panel(rows: pd.DataFrame, origin: str) -> Panel:
    shown, period = per_usual_period(rows)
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
        value_axis(axes, series + period)
        legend(axes)

    title = f"Model and observed {series}" + (f", ages {age}" if age else "")
    caption = "The median curve, with the bands that should hold 50% and 90% of the data."
    return Panel(title, draw, caption, short_labels=True)


def data_by_label(rows: pd.DataFrame, ends: tuple[str, str], axes: list[str] | None = None) -> Figure:
    """A small panel of one series' data, median and 90% band for each label."""
    shown = per_usual_period(rows)[0].assign(held=rows["held_out"].astype(bool))
    first, last = rows["day"].min(), rows["end"].max()
    shown["along"] = ((rows["day"] + rows["end"]) / 2 - first) / max(last - first, 1e-9)
    groups = list(shown.groupby([rows[axis] for axis in axes or axes_in(rows)], sort=False))
    groups = [groups[at] for at in highest(np.array([own["observed"].max() for _, own in groups]))]
    peaks = np.array([own[["observed", "q95"]].to_numpy().max() for _, own in groups])
    sheet = Sheet([", ".join(filter(None, labels)) for labels, _ in groups], peaks, ends)
    sheet.draw([tuple(own[["along", "median", "q05", "q95"]].to_numpy().T) for _, own in groups], alpha=0.25)
    points = [
        sheet.points(rank, *own[["along", "observed"]].to_numpy().T) for rank, (_, own) in enumerate(groups)
    ]
    held = np.concatenate([own["held"] for _, own in groups])
    for which, mark, colour in ((~held, "o", INK), (held, "D", COLOURS[1])):
        size = 2.2 if len(held) < 40 * len(groups) else 1.0
        sheet.canvas.plot(*np.vstack(points)[which].T, mark, color=colour, ms=size)
    return sheet.figure


def intervals_panel(
    name: str, by: str, entries: list[str], quantiles: np.ndarray, doubtful: Any = False
) -> Panel:
    """`quantiles` holds the 5%, 50% and 95% of each entry. Those that are `doubtful` are orange."""
    low, median, high = quantiles
    is_named = len(entries) <= MOST_LABELS
    order, along = np.arange(len(entries)) if is_named else np.argsort(median), np.arange(len(entries))
    colours = [COLOURS[int(it)] for it in np.broadcast_to(doubtful, len(entries))[order]]

    def draw(axes: Axes) -> None:
        axes.vlines(along, low[order], high[order], colors=colours, linewidth=1.4 if is_named else 0.5)
        axes.scatter(along, median[order], (4.2 if is_named else 2.2) ** 2, colours, linewidths=0)
        value_axis(axes, from_zero=False)
        if low.min() > 0 and high.max() > 50 * low.min():
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(short_number)
        axes.set(xlim=(-0.7, len(along) - 0.3), ylabel=plain(name))
        if is_named:
            labels = [plain(it if len(it) <= 18 else f"{it[:8]}…{it[-9:]}") for it in entries]
            axes.set_xticks(along, labels, rotation=90, fontsize=FONT_SIZE - 2)
        else:
            axes.set(xticks=[], xlabel=f"{len(entries):,} labels, from lowest to highest")

    caption = "Median and 90% interval." if (high > low).any() else "The best fit."
    caption += " Orange ones are not to be trusted." * bool(np.any(doubtful))
    return Panel(f"Estimates of {name}, by {by}", draw, caption)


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
