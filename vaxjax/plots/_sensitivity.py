"""Tornado plots of elasticities, and bars of Sobol indices."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ._style import COLOURS, FAINT, FONT_SIZE, GREY, Panel, legend, plain

_MOST_BARS = 12


def sensitivity_panels(dataset: xr.Dataset) -> list[Panel]:
    """One plot for each outcome that has a sensitivity, with the parameters that matter most at the top."""
    size = abs(dataset["elasticity"]) if "elasticity" in dataset else dataset["total_order"]
    panels = []
    for name in dataset["outcome"].values:
        sizes = size.sel(outcome=name).to_numpy()
        order = [index for index in np.argsort(-sizes) if sizes[index] > 0]
        if order:
            ranked = dataset.sel(outcome=name).isel(parameter=order[:_MOST_BARS])
            cut = f" The largest {_MOST_BARS} of {len(sizes)}." * (len(order) > _MOST_BARS)
            panels.append((_tornado if "elasticity" in dataset else _shares)(ranked, name, cut))
    return panels


def _tornado(ranked: xr.Dataset, name: str, cut: str) -> Panel:
    values = ranked["elasticity"].to_numpy()

    def draw(axes: Axes) -> None:
        axes.barh(np.arange(len(values)), values, 0.7, color=[COLOURS[int(value > 0)] for value in values])
        axes.set_xlim(np.array([-1.05, 1.05]) * np.abs(values).max())
        _finish(axes, ranked, "Elasticity")

    caption = f"The per cent change in `{name}` when a parameter rises by 1%.{cut}"
    return Panel(f"What moves {name}", draw, caption)


def _shares(ranked: xr.Dataset, name: str, cut: str) -> Panel:
    def draw(axes: Axes) -> None:
        for index, (order, label) in enumerate({"first_order": "Alone", "total_order": "In all"}.items()):
            places = np.arange(ranked.sizes["parameter"]) + 0.36 * index - 0.18
            axes.barh(places, ranked[order], 0.34, color=COLOURS[index], label=label)
            axes.hlines(places, ranked[f"{order}_low"], ranked[f"{order}_high"], color="black", linewidth=1)
        _finish(axes, ranked, "Share of the variance")
        legend(axes)

    caption = f"Sobol indices with 95% intervals: first order (alone) and total (with interactions).{cut}"
    return Panel(f"What makes {name} vary", draw, caption)


def _finish(axes: Axes, ranked: xr.Dataset, label: str) -> None:
    names = [plain(name) for name in ranked["parameter"].values]
    axes.set_yticks(range(len(names)), names, fontsize=FONT_SIZE - 1)
    axes.invert_yaxis()
    axes.grid(False)
    axes.grid(axis="x", color=FAINT, linewidth=0.8)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xlabel(label)
