"""Arrays by day, with named axes, dates and units."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import unknown
from .axes import is_complete, names_in
from .model import AbstractModel, model_name, region_of
from .structure import structure


def labelled(
    model: AbstractModel, days: np.ndarray, values: Mapping[str, np.ndarray], batch: tuple[str, ...] = ()
) -> xr.Dataset:
    """A data set of `values`, whose axes are those in `batch`, then `day`, then perhaps the model's own.

    Each variable has the attributes `units`, `role` (compartment, counter, auxiliary or series), `cumulative`
    and `long_name`.
    """
    parts, region = structure(model), region_of(model)
    roles = {"compartment": parts.compartments, "counter": parts.counters, "auxiliary": parts.auxiliary}
    people = people_unit(model)
    variables = {}
    for name, array in values.items():
        role = next((role for role, names in roles.items() if name in names), "series")
        unit, doc = ("people" if role in ("compartment", "counter") else ""), ""
        if name in parts.series:
            unit, doc = parts.series[name].unit, parts.series[name].doc
        elif name in parts.triggers:
            doc = "1 while it is on, and 0 while it is off."
        elif role == "series":
            doc = "Reproduction number, from the flows."
        rest = array.shape[len(batch) + 1 :]
        extra = tuple(f"{name}_{axis}" for axis in range(len(rest)))
        if is_complete(rest, parts.axes):
            extra = names_in(rest, parts.axes)
            array = array.reshape(*array.shape[: len(batch) + 1], *(len(parts.axes[axis]) for axis in extra))
        attributes = {
            "units": unit.replace("people", people),
            "role": role,
            "cumulative": int(name in parts.cumulative),
            "long_name": doc,
        }
        variables[name] = ((*batch, "day", *extra), array, attributes)
    dataset = xr.Dataset(variables, {"day": days}, {"model": model_name(type(model))})
    dataset.coords.update({axis: list(labels) for axis, labels in parts.axes.items() if axis in dataset.dims})
    if model.origin is not None:
        dates = np.datetime64(model.origin) + days.astype("timedelta64[D]")
        dataset.coords["date"] = ("day", dates.astype("datetime64[s]"))
    if region is not None:
        dataset.attrs |= {"region": region.name, "synthetic": int(region.synthetic)}
    return dataset


def by_row(dataset: xr.Dataset, axes: Sequence[str]) -> pd.DataFrame:
    """What `labelled` gives, indexed by day and by `axes`, and summed over the others."""
    known, kept = [axis for axis in dataset.dims if axis in dataset.coords and axis != "day"], ["day", *axes]
    if stray := [axis for axis in axes if axis not in known]:
        raise unknown("axis", stray[0], known)
    totals = {
        name: variable.sum([axis for axis in variable.dims if axis not in kept], skipna=False)
        for name, variable in dataset.data_vars.items()
        if set(kept) <= set(variable.dims)
    }
    return xr.Dataset(totals).to_dataframe(list(dict.fromkeys(kept)))


def people_unit(model: AbstractModel) -> str:
    """What the unit `people` means for this model, whose compartments may add up to 1."""
    total = sum(np.sum(value) for value in model.at(model.start_day).initial().values())
    return "share of the population" if abs(total - 1) < 0.01 else "people"
