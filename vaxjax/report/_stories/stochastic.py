"""The report of `vaxjax run --stochastic`."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ... import plots
from ..._results.record import Record
from .._outcomes import EVENTS, amount, outcomes_table, unit_of
from .._story import Story, Table, readable
from .run import label_plates, model_diagram

_TOTALS = ("infections", "deaths")


def tell(result: Record) -> Story:
    quantiles, found = result.summary["quantiles"], result.diagnostics
    totals = [name for name in _TOTALS if name in quantiles]
    phrases = [
        f"{amount(result, name, quantiles[name]['median'])} {name} (90% of runs: "
        f"{amount(result, name, quantiles[name]['q05'])} to {amount(result, name, quantiles[name]['q95'])})"
        for name in totals
    ]
    runs = f"{found['runs'] - found['failed_runs']:,} stochastic runs"
    finding = f"The median of {runs} is {' and '.join(phrases)}." if phrases else f"The model made {runs}."
    ode = [f"{amount(result, name, it)} {name}" for name in totals if (it := result.summary["ode"].get(name))]
    details = [*_fade_out(result), *([f"The ODE gives {' and '.join(ode)}."] if ode else []), _method(found)]
    details.append("The outcomes are means over the runs.")
    histograms = [_histogram(result, name) for name in quantiles if name not in EVENTS]
    panels = [*_curves(result), *filter(None, histograms), *label_plates(result), model_diagram(result)]
    return Story(finding, details, panels, [_outcomes(result)])


def _fade_out(result: Record) -> list[str]:
    if not (chance := result.summary["fade_out"]):
        return []
    return [
        f"The probability of fade-out without a major outbreak is {chance['probability']:.1%} "
        f"(95% interval {chance['low']:.1%} to {chance['high']:.1%})."
    ]


def _method(found: dict) -> str:
    step = f"The step is {readable(found['step_days'])} day"
    if found["rates"] == "probability":
        return f"{step}, with rates used as probabilities. That grows more slowly than the ODE."
    return f"{step}. It adds about half a step to each stay, so part of any gap to the ODE is not chance."


def _outcomes(result: Record) -> Table:
    frame = outcomes_table(result).frame
    medians = [result.summary["quantiles"].get(name, {}).get("median") for name in result.outcomes]
    ode = [result.summary["ode"].get(name) for name in result.outcomes]
    frame.insert(1, "ODE", pd.Series(ode, dtype=object))
    frame.insert(3, "Median", pd.Series(medians, dtype=object))
    return Table("Outcomes", frame, "The mean of an outcome that is 0 or 1 is its probability.")


def _curves(result: Record) -> list[plots.Panel]:
    bands, daily, ode = (result.data[name].to_dataset() for name in ("trajectory", "daily", "ode"))
    origin, panels = result.summary["about"]["origin"], []
    ranks = {"counter": 0, "series": 1, "compartment": 2}
    for name in sorted(map(str, bands.data_vars), key=lambda name: ranks.get(bands[name].attrs["role"], 3)):
        if not np.nan_to_num(bands[name].to_numpy()).any():
            continue
        is_compartment = bands[name].attrs["role"] == "compartment"
        title = f"Compartment {name}" if is_compartment else name.replace("_", " ").capitalize()
        if name in daily:
            panels.append(_curve(f"{title} a day", daily[name], ode[name].diff("day"), origin))
        panels.append(_curve(f"{title} so far" if name in daily else title, bands[name], ode[name], origin))
    return panels


def _curve(title: str, bands: xr.DataArray, ode: xr.DataArray, origin: str | None) -> plots.Panel:
    def draw(axes: Axes) -> None:
        days, (low, q25, median, q75, high) = bands["day"].to_numpy(), bands.to_numpy()[1:]
        plots.line(axes, days, median, band=(low, high), inner=(q25, q75), label="Median")
        plots.line(axes, days, ode.to_numpy(), label="ODE", index=1, linestyle="--")
        plots.over_time(axes, origin, bands.attrs.get("units", ""))

    return plots.Panel(title, draw, "The bands hold 50% and 90% of the runs.", short_labels=True)


def _histogram(result: Record, name: str) -> plots.Panel | None:
    values = result.tables["runs"][name].to_numpy(float)
    values, ode = values[np.isfinite(values)], result.summary["ode"].get(name)
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return None

    def draw(axes: Axes) -> None:
        bins = 30
        if (values == values.round()).all():
            # Bins of equal width in whole numbers, or some would hold one more value than others.
            width = np.ceil((np.ptp(values) + 1) / bins)
            bins = np.arange(values.min() - 0.5, values.max() + width, width).tolist()
        axes.hist(values, bins, color=plots.COLOURS[0])
        if ode is not None:
            axes.axvline(ode, color=plots.COLOURS[1], linestyle="--", label="ODE")
            plots.legend(axes)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(plots.short_number)
        axes.set_xlabel(plots.plain(unit_of(result, name).capitalize()))
        plots.value_axis(axes, "runs")

    doc = result.summary["definitions"]["outcomes"][name]["doc"]
    return plots.Panel(f"{name} over the runs", draw, doc, short_labels=True)
