"""An optimised policy, from the data sets in `Policy.data`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ._axes import line, over_time, time_axis, value_axis
from ._style import COLOURS, GREY, INK, Panel, legend, pen, plain

_NOTHING = "do nothing"
# Doing nothing can dwarf the rest, so it may run off the top by this much.
_HEADROOM = 2.5
_MOST_VIEWS = 4


def policy_panels(data: Mapping[str, xr.Dataset]) -> list[Panel]:
    paths, controls = data["paths"], data["controls"]
    origin, order = paths.attrs["origin"], list(paths["policy"].to_numpy())
    views = coverage_views(data["targets"]) if "targets" in data else {}
    rules, end = rules_in(data), controls.attrs["end"]
    return [
        *(
            _fan(data["trajectory"][rule.attrs["levels"]], controls, rule.attrs, origin)
            for rule in rules.values()
        ),
        *(_control(controls[name], end, origin, order) for name in controls.data_vars if name not in rules),
        *(_targets(title, coverage, origin) for title, coverage in views.items()),
        *(_path(paths[name], origin, order) for name in paths.data_vars),
        *([_trade_off(data["trade_off"])] if "trade_off" in data else []),
    ]


def rules_in(data: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The rules' tables, by the parameters that they set."""
    return {it.attrs["parameter"]: it for name, it in data.items() if name.startswith("rule_")}


def _fan(levels: xr.DataArray, controls: xr.Dataset, rule: Mapping[str, Any], origin: str) -> Panel:
    """The levels that a rule comes to, beside the fixed plan."""
    name, levels = rule["parameter"], levels.sel(day=slice(rule["start"], None))
    has_draws, days = "statistic" in levels.dims, levels["day"].to_numpy()
    plan = controls[name if name in controls else f"{name} (control)"].sel(policy="best fixed plan")

    def draw(axes: Axes) -> None:
        for edges in (["q05", "q95"], ["q25", "q75"]) * has_draws:
            low, high = levels.sel(statistic=edges).to_numpy()
            axes.fill_between(days, low, high, step="post", color=COLOURS[0], alpha=0.2, linewidth=0)
        middle = levels.sel(statistic="median") if has_draws else levels
        line(axes, days, middle, label="The rule", drawstyle="steps-post", zorder=3)
        held = np.append(plan["day"], days[-1]), np.append(plan, plan[-1])
        line(axes, *held, label="Best fixed plan", drawstyle="steps-post", index=1, linewidth=1.2)
        over_time(axes, origin, plan.attrs["units"])

    caption = "The median over the draws, with 50% and 90% intervals." if has_draws else ""
    return Panel(f"{_title(name)} under the rule", draw, caption, short_labels=True)


def _title(name: object) -> str:
    words = str(name).replace("_", " ").replace("icu", "ICU")
    return words[0].upper() + words[1:]


def _look(policy: str, order: list[str]) -> dict:
    if policy == _NOTHING:
        return {"color": GREY, "linewidth": 1.1}
    index = [name for name in order if name != _NOTHING].index(policy)
    return pen(index) | ({"linewidth": 1.2} if index else {"linewidth": 2.0, "zorder": 3})


def _control(variable: xr.DataArray, end: float, origin: str, order: list[str]) -> Panel:
    days = np.append(variable["day"], end)

    def draw(axes: Axes) -> None:
        for policy, values in zip(variable["policy"].to_numpy(), variable.to_numpy(), strict=True):
            if policy != _NOTHING:
                held = np.append(values, values[-1])
                line(axes, days, held, label=_title(policy), drawstyle="steps-post", **_look(policy, order))
                if policy == order[0]:
                    axes.fill_between(days, held, step="post", color=COLOURS[0], alpha=0.12, linewidth=0)
        over_time(axes, origin, variable.attrs["units"])

    def draw_labels(axes: Axes) -> None:
        levels = variable.sel(policy=order[0])
        if levels.shape[1] > len(COLOURS):
            return _heat(axes, days, levels, origin, None, None)
        for index, (label, values) in enumerate(
            zip(levels[levels.dims[1]].to_numpy(), levels.T, strict=True)
        ):
            line(axes, days, np.append(values, values[-1]), label=label, drawstyle="steps-post", index=index)
        return over_time(axes, origin, variable.attrs["units"])

    tied = f" The same for {variable.attrs['also']}." if variable.attrs["also"] else ""
    if variable.ndim > 2:
        return Panel(_title(variable.name), draw_labels, variable.attrs["long_name"] + tied)
    return Panel(_title(variable.name), draw, variable.attrs["long_name"] + tied, short_labels=True)


def _path(variable: xr.DataArray, origin: str, order: list[str]) -> Panel:
    about, is_total = variable.attrs, bool(variable.attrs.get("cumulative"))
    # Means can be subtracted from each other, and quantiles cannot.
    shown = variable.diff("day") if is_total else variable
    has_band = not is_total and bool((shown.sel(statistic="q05") < shown.sel(statistic="q95")).any())
    others = shown.drop_sel(policy=_NOTHING).sel(statistic="mean" if is_total else "q95")
    top = _HEADROOM * max(float(others.max()), about.get("limit", 0))
    idle_peak = float(shown.sel(policy=_NOTHING, statistic="mean").max())

    def draw(axes: Axes) -> None:
        for policy, (mean, low, high) in zip(order, shown.to_numpy(), strict=True):
            band = (low, high) if has_band and policy == order[0] else None
            line(axes, shown["day"], mean, band=band, label=_title(policy), **_look(policy, order))
        if "limit" in about:
            axes.axhline(about["limit"], color=INK, linewidth=1, linestyle="--", label="Limit")
        over_time(axes, origin, about.get("units", ""))
        if 0 < top < idle_peak:
            axes.set_ylim(0, top)

    caption = "Mean, with the optimised policy's 90% interval. " if has_band else ""
    if 0 < top < idle_peak:
        caption += f"Doing nothing runs off the top, to {idle_peak:{',.0f' if idle_peak >= 100 else '.3g'}}."
    name = about.get("limited", variable.name).removeprefix("peak_")
    return Panel(_title(name) + " a day" * is_total, draw, caption.strip(), short_labels=True)


def coverage_views(targets: xr.Dataset) -> dict[str, xr.DataArray]:
    """Coverage by day and one axis, under its title: every label if that takes few views, or else totals."""
    coverage, title = targets["coverage"], "Coverage targets"
    axes = sorted(coverage.dims[1:], key=coverage.sizes.__getitem__)
    if len(axes) == 1:
        return {title: coverage}
    if len(axes) == 2 and coverage.sizes[axes[0]] <= _MOST_VIEWS:
        labels = coverage[axes[0]].to_numpy()
        return {f"{title}, {axes[0]} {label}": coverage.sel({axes[0]: label}) for label in labels}
    weighted = coverage.weighted(targets["population"])
    return {f"{title} by {axis}": weighted.mean([it for it in axes if it != axis]) for axis in axes}


def group_word(coverage: xr.DataArray) -> str:
    return "age group" if coverage.dims[1] == "age" else str(coverage.dims[1])


def _targets(title: str, coverage: xr.DataArray, origin: str) -> Panel:
    def draw(axes: Axes) -> None:
        _heat(axes, coverage["day"].to_numpy(), coverage[1:], origin, 1.0, PercentFormatter(1))

    return Panel(title, draw, f"The share of each {group_word(coverage)} that has had a dose.")


def _heat(axes: Axes, edges: np.ndarray, values: xr.DataArray, origin: str, top: Any, form: Any) -> None:
    """`values` by period and label. Ages run upwards, and other labels downwards as in a table."""
    axis = str(values.dims[1])
    values = values if axis == "age" else values[:, ::-1]
    labels, low = [plain(label) for label in values[axis].to_numpy()], min(0, float(values.min()))
    rows = np.arange(len(labels) + 1) - 0.5
    mesh = axes.pcolormesh(edges, rows, values.T, cmap="Blues", vmin=low, vmax=top, rasterized=True)
    every = -(-len(labels) // (8 if axis == "age" else 10))
    axes.set_yticks(np.arange(len(labels))[::-every], labels[::-every])
    axes.set_ylabel("Age" if axis == "age" else "")
    axes.grid(False)
    time_axis(axes, origin)
    bar = axes.figure.colorbar(mesh, ax=axes, format=form, fraction=0.05)
    bar.ax.tick_params(colors=GREY, labelsize=8)


def _trade_off(curve: xr.Dataset) -> Panel:
    kept, harm = curve["feasible"].to_numpy() > 0, curve["harm"]

    def draw(axes: Axes) -> None:
        line(axes, curve["cost"][kept], harm[kept], label="Best found", marker="o", markersize=3.5)
        chosen = curve["cost"].attrs["chosen"], harm.attrs["chosen"]
        axes.plot(*chosen, "D", color=COLOURS[1], markersize=6, label="This policy")
        axes.set_xlabel("Cost")
        value_axis(axes, harm.attrs["units"])
        legend(axes)

    caption = "" if kept.all() else "Costs at which the other limits cannot be kept are left out."
    return Panel(f"{_title(harm.attrs['name'])} against cost", draw, caption, short_labels=True)
