"""Which plots suit a sweep's axes: lines, bars, heat maps, regime maps or clouds of points."""

import json
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from . import _sweep_marks as marks
from ._axes import line, over_time
from ._style import Panel
from ._sweep_marks import is_numeric, shown
from ._trajectories import origin_of

_MOST_PANELS, _MOST_FACETS, _MOST_LINES, _MOST_DOTS = 24, 4, 7, 2000


def with_role(dataset: xr.Dataset, role: str) -> list[str]:
    """The names of a sweep's parameters, outcomes, gradients or the like."""
    return [str(name) for name, variable in dataset.variables.items() if variable.attrs.get("role") == role]


def sweep_panels(dataset: xr.Dataset) -> list[Panel]:
    """Plots of the points whose status is `ok`. The first plot of every outcome comes before any second."""
    ok = dataset["status"] == "ok"
    names = [name for role in ("threshold", "outcome", "gradient") for name in with_role(dataset, role)]
    each = [list(_panels(values)) for name in names if (values := _usable(dataset[name], ok)).notnull().any()]
    allowed = max(1, _MOST_PANELS // max(len(each), 1))
    by_day = [_by_day(dataset[name].where(ok)) for name in with_role(dataset, "trajectory") if ok.any()]
    return [panel for panels in each for panel in panels[:allowed]][:_MOST_PANELS] + by_day[:_MOST_PANELS]


def _usable(variable: xr.DataArray, ok: xr.DataArray) -> xr.DataArray:
    """Text becomes an index into its labels, and whatever is not to be shown becomes NaN."""
    values = variable.to_numpy()
    if "labels" in variable.attrs:
        codes = np.full(values.shape, np.nan)
        for code, label in enumerate(json.loads(variable.attrs["labels"])):
            codes[values == label] = code
        values = codes
    variable = variable.copy(data=np.where(ok.to_numpy() & np.isfinite(values), values, np.nan))
    return variable.squeeze([dim for dim, size in variable.sizes.items() if size == 1])


def _panels(values: xr.DataArray) -> Iterator[Panel]:
    name, is_text = str(values.name), "labels" in values.attrs
    doc = values.attrs.get("long_name", "")
    if values.dims == ("draw",):
        yield Panel(f"{name} over the draws", partial(marks.histogram, values=values), doc)
    elif "point" in values.dims:
        yield from _clouds(values, doc)
    elif values.dims:
        band = None
        if "draw" in values.dims and values.attrs.get("is_event"):
            values = values.mean("draw", keep_attrs=True)
            doc += " Its probability over the runs."
        elif "draw" in values.dims:
            values, band = _over_draws(values)
            doc += " The commonest over the draws." if is_text else " Median over the draws."
        x, *others = sorted(
            map(str, values.dims), key=lambda dim: (not is_numeric(values[dim]), -values.sizes[dim])
        )
        second = others.pop(0) if others else None
        is_map = is_text or (second is not None and values.sizes[second] > _MOST_LINES)
        is_map |= (
            second is not None and is_numeric(values[second]) and 2 * values.sizes[second] > values.sizes[x]
        )
        if is_map and second is not None and is_numeric(values[second]):
            x, second = (str(dim) for dim in values.dims if dim in (x, second))
        for chosen, words, held in _facets(values, others):
            part = values.isel(chosen)
            if is_map:
                extent = float(values.min()), float(values.max())
                draw = partial(marks.heat_map, values=part, x=x, y=second, extent=extent)
                notes = " Grey: no value." * bool(part.isnull().any())
            else:
                edges = None if band is None else band.isel(chosen)
                draw = partial(marks.lines, values=part, x=x, hue=second, band=edges)
                notes = " With its 90% interval." * (band is not None)
                notes += f" One colour for each `{second}`." * (second is not None)
            yield Panel(name + words, draw, (doc + notes + held).strip())


def _facets(values: xr.DataArray, dims: list) -> Iterator[tuple[dict, str, str]]:
    """A few values of the first of `dims`, with the others held at their middle."""
    held = {dim: (values.sizes[dim] - 1) // 2 for dim in dims[1:]}
    at = ", ".join(f"`{dim}` = {shown(values[dim].values[index])}" for dim, index in held.items())
    caption = f" At {at}." if held else ""
    if not dims:
        yield {}, "", ""
        return
    size = values.sizes[dims[0]]
    for index in np.unique(np.linspace(0, size - 1, _MOST_FACETS if size > _MOST_LINES else size).round()):
        words = f", at {dims[0]} = {shown(values[dims[0]].values[int(index)])}"
        yield held | {dims[0]: int(index)}, words, caption


def _over_draws(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    if "labels" in values.attrs:
        codes = range(len(json.loads(values.attrs["labels"])))
        counts = xr.concat([(values == code).sum("draw") for code in codes], "code")
        commonest = counts.max("code").copy(data=counts.to_numpy().argmax(axis=0))
        return commonest.where(counts.max("code") > 0).assign_attrs(values.attrs), None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        found = values.quantile([0.05, 0.5, 0.95], "draw", keep_attrs=True)
    return found.isel(quantile=1, drop=True), found.isel(quantile=[0, 2])


def _clouds(values: xr.DataArray, doc: str) -> Iterator[Panel]:
    """The outcome against each parameter, those that it follows most closely first."""
    usable = np.flatnonzero(values.notnull())
    picked = np.random.default_rng(0).choice(usable, min(len(usable), _MOST_DOTS), replace=False)
    index = np.unravel_index(np.sort(picked), values.shape)
    dots = values.isel({dim: xr.Variable("dot", at) for dim, at in zip(values.dims, index, strict=True)})
    doc += f" A random {len(picked):,} of {len(usable):,} points." * (len(picked) < len(usable))
    names = [name for name in with_role(dots.coords.to_dataset(), "parameter") if dots[name].ndim]
    names.sort(key=lambda name: -_dependence(dots, name))
    if "labels" in values.attrs and len(names) > 1:
        yield Panel(str(values.name), partial(marks.cloud, dots=dots, x=names[0], y=names[1]), doc.strip())
        return
    for name in names:
        yield Panel(str(values.name), partial(marks.cloud, dots=dots, x=name), doc.strip())


def _dependence(dots: xr.DataArray, name: str) -> float:
    """How much the outcome's mean differs between tenths of the parameter's values."""
    ordered = dots.to_numpy()[np.argsort(dots[name].to_numpy(), kind="stable")]
    return float(np.var([part.mean() for part in np.array_split(ordered, min(10, len(ordered)))]))


def _by_day(variable: xr.DataArray) -> Panel:
    dims, days = variable.dims[:-1], variable["day"].to_numpy()
    runs = variable.to_numpy().reshape(-1, len(days))

    def draw(axes: Axes) -> None:
        if len(runs) <= _MOST_LINES:
            for index, place in enumerate(np.ndindex(variable.shape[:-1])):
                words = (shown(variable[dim].values[at]) for dim, at in zip(dims, place, strict=True))
                line(axes, days, runs[index], label=", ".join(words), index=index)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "All-NaN")
                low, median, high = np.nanquantile(runs, [0.05, 0.5, 0.95], axis=0)
            line(axes, days, median, band=(low, high))
        over_time(axes, origin_of(variable), variable.attrs.get("units", ""))

    few = f"One line for each {', '.join(f'`{dim}`' for dim in dims)}."
    caption = few if len(runs) <= _MOST_LINES else "The median over the points, and the middle 90% of them."
    return Panel(f"{variable.attrs['of']} by day", draw, caption)
