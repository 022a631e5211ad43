"""The report of `vaxjax compare`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ... import plots
from ..._results.record import Record
from .._outcomes import amount
from .._story import Story, Table, readable


def tell(result: Record) -> Story:
    table = result.tables["comparison"]
    return _of_fits(table) if "fit" in table else _of_runs(result, table)


def _of_fits(table: pd.DataFrame) -> Story:
    best_by_aic = table.loc[table["aic"].idxmin()]
    finding = f"AIC favours {best_by_aic['fit']}, with a weight of {best_by_aic['aic_weight']:.2f}."
    details = [
        f"{row['fit']}: wMAPE {readable(row['wmape'], 3)}, AIC weight {row['aic_weight']:.2f}, BIC weight "
        f"{row['bic_weight']:.2f}"
        + (f", PSIS-LOO {row['elpd_loo']:.1f}." if np.isfinite(row.get("elpd_loo", np.nan)) else ".")
        for row in table.to_dict("records")
    ]
    panels, ranked = [], table.dropna(subset="elpd_loo") if "elpd_loo" in table else table[:0]
    if len(ranked) > 1:
        best, second = ranked.iloc[0], ranked.iloc[1]
        gap, error = -second["elpd_difference"], second["difference_se"]
        # Sivula, Magnusson, Matamoros and Vehtari (2020): smaller gaps are within the method's own noise.
        clearness = "is clearly" if gap > max(4, 2 * error) else "is not clearly"
        finding = (
            f"{best['fit']} predicts best, and {clearness} ahead of {second['fit']}: by {gap:.1f} in "
            f"PSIS-LOO, with a standard error of {error:.1f}."
        )
        gaps, errors = ranked["elpd_difference"], 2 * ranked["difference_se"]
        label, caption = "Log predictive density, less the best", "Bars are two standard errors each way."
        panels.append(
            _intervals("PSIS-LOO", ranked["fit"], gaps, gaps - errors, gaps + errors, label, caption)
        )
    caption = (
        "AIC and BIC score the median curve by its squared error, and count each step of a drift as a "
        "parameter."
    )
    return Story(finding, details, panels, [Table("Fits", table, caption)])


def _of_runs(result: Record, table: pd.DataFrame) -> Story:
    first = result.summary["compared"][0]
    main = [name for name in ("deaths", "infections") if name in set(table["outcome"])] or list(
        table["outcome"][:1]
    )
    lines, panels = [], []
    for name in main:
        rows: Any = table[table["outcome"] == name]
        for row in rows.to_dict("records"):
            sign = -1 if row["difference"] < 0 else 1
            size, *ends = (amount(result, name, sign * row[key]) for key in ("difference", "q05", "q95"))
            change = f"{name} {'lower' if sign < 0 else 'higher'} by {size}"
            lines.append(
                f"Against {first}, {row['run']} has {change} (90% interval {' to '.join(ends[::sign])})."
            )
        label = f"Change in {name} from {first}"
        caption = "Mean and 90% interval of the differences, draw by draw."
        gaps = rows["difference"], rows["q05"], rows["q95"]
        panels.append(_intervals(name.capitalize(), rows["run"], *gaps, label, caption))
    paired = Table("Paired differences", table, f"`first` is the mean in {first}.")
    return Story(lines[0], lines[1:], panels, [paired])


def _intervals(
    title: str, names: Any, middle: Any, low: Any, high: Any, label: str, caption: str
) -> plots.Panel:
    def draw(axes: Axes) -> None:
        places = -np.arange(len(names))
        axes.axvline(0, color=plots.GREY, linewidth=0.9)
        axes.hlines(places, low, high, color=plots.COLOURS[0], linewidth=2)
        axes.plot(middle, places, "o", color=plots.COLOURS[0])
        axes.set_yticks(places, [plots.plain(name[-24:]) for name in names])
        axes.xaxis.set_major_formatter(plots.short_number)
        axes.set(xlabel=plots.plain(label), ylim=(0.4 - len(names), 0.6))

    return plots.Panel(title, draw, caption)
