"""The report of `vaxjax fit`."""

import functools
from typing import Any

from ..._results.record import Record
from ...plots import MOST_LABELS
from ...plots._fit import axes_in, data_by_label, fit_panels, pairs, parameters, per_usual_period, traces
from .._outcomes import outcomes_table
from .._story import Plate, Story, Table, readable, short_day

_COLUMNS = {
    "parameter": "Parameter",
    "median": "Median",
    "q05": "5%",
    "q95": "95%",
    "r_hat": "R-hat",
    "ess_bulk": "Effective draws",
    "ess_tail": "In the tails",
}


def tell(result: Record) -> Story:
    tree, estimates = result.data, result.tables["estimates"]
    plates, drifting = [], tree.children.get("drift", {})
    if len(parameters(tree)) > 1:
        caption = "A thin diagonal cloud is a trade-off. Orange marks a divergence."
        plates.append(Plate("Pairs", lambda: pairs(tree), caption))
    if parameters(tree) and "diverging" in tree.children.get("sample_stats", {}):
        caption = "One colour for each chain. They should overlap, with no trend."
        plates.append(Plate("Traces", lambda: traces(tree), caption))
    return Story(
        _finding(result),
        [
            *_verdict(result),
            *_forecast(result),
            *_estimates(estimates.to_dict("records"), drifting)[:12],
        ],
        [*_label_plates(result), *fit_panels(tree), *plates],
        [Table("Estimates", estimates.rename(columns=_COLUMNS)), outcomes_table(result, "Scores and totals")],
    )


def _label_plates(result: Record) -> list[Plate]:
    fitted, plates = result.data["fitted"].to_dataset(), []
    for series, rows in fitted.to_dataframe().groupby("series", sort=False):
        if not (axes := axes_in(rows)):
            continue
        first, last = (short_day(day, fitted.attrs["origin"]) for day in (min(rows["day"]), max(rows["end"])))
        caption = (
            "The data, the median curve and the band that should hold 90% of them. Each panel has its own "
        )
        caption += "scale, from 0 to the number above it." + " Held-out data are orange." * int(
            any(rows["held_out"])
        )
        if (count := len(rows.drop_duplicates(axes))) > MOST_LABELS:
            caption += f" These are the {MOST_LABELS} highest of {count:,}. `fitted.csv` has them all."
        title = f"Model and observed {series}{per_usual_period(rows)[1]}, by {' and '.join(axes)}"
        plates.append(Plate(title, functools.partial(data_by_label, rows, (first, last)), caption))
    return plates


def _estimates(rows: list[dict], drifting: Any) -> list[str]:
    """A line for each parameter. One with many labels gives its lowest and highest."""
    lines, groups = [], {}
    for row in rows:
        groups.setdefault(row["parameter"].partition("[")[0], []).append(row)
    for name, own in groups.items():
        if len(own) <= 6:
            lines += [_estimate(row, drifting) for row in own]
        else:
            low, *_, high = (_estimate(row, drifting) for row in sorted(own, key=lambda row: row["median"]))
            lines.append(f"`{name}` has {len(own):,} estimates. At the lowest, {low} At the highest, {high}")
    return lines


def _finding(result: Record) -> str:
    series, error = result.tables["fitted"]["series"].iloc[0], result.outcomes["wmape"]
    if result.diagnostics["method"] == "prior":
        return (
            f"Before fitting, the priors' 90% band holds {result.outcomes['coverage_90']:.0%} of the "
            f"observed {series}."
        )
    curve = "best fit" if result.data["posterior"].sizes["draw"] == 1 else "median curve"
    closeness = (
        f"the {curve} misses the observed {series} by {error:.1%} (wMAPE)"
        if error is not None
        else f"no {series} were observed"
    )
    return f"The fit {'converged, and' if result.trusted else 'did not converge, though'} {closeness}."


def _verdict(result: Record) -> list[str]:
    found = result.diagnostics
    if found["method"] == "abc":
        return [
            f"ABC ({found['algorithm']}) made {found['simulations']:,} "
            f"{'stochastic runs' if found['stochastic'] else 'solves'}. "
            f"Its {found['particles']:,} particles are within {readable(found['threshold'], 3)} of the "
            f"data by `{found['distance']}`, and are worth {found['ess']:,.0f} equal draws.",
            "The bands show the accepted curves. Their width depends on that threshold.",
        ]
    if found["method"] == "laplace":
        return [
            f"The draws come from an approximation at the best fit, which {found['starts_at_best']} of "
            f"{found['starts']} starts reached. Weighed against the posterior, they are worth "
            f"{found['ess']:,.0f} equal draws, and Pareto k is {readable(found['pareto_k'], 2)} (under 0.7 "
            f"is good). The 90% band holds {result.outcomes['coverage_90']:.0%} of the data."
        ]
    if "starts" not in found:
        return []
    if "mean_steps" not in found:
        return [f"{found['starts_at_best']} of {found['starts']} starts reached it."]
    modes = len(found["mode_shares"])
    return [
        f"{found['chains']} chains of {found['draws']:,} draws: R-hat is at most "
        f"{readable(found['max_r_hat'])}, every "
        f"parameter has at least {found['min_ess_bulk']:,.0f} effective draws, and {found['divergences']} "
        "diverged.",
        f"{found['starts']} starts found {'one mode' if modes == 1 else f'{modes} modes'} of any weight, and "
        f"{found['failed_solves']:,} of the solves failed. The 90% band holds "
        f"{result.outcomes['coverage_90']:.0%} of the data.",
    ]


def _forecast(result: Record) -> list[str]:
    if "forecast_wis" not in (scores := result.outcomes):
        return []
    return [
        f"On the held-out periods, the weighted interval score is {readable(scores['forecast_wis'], 3)}, "
        "against "
        f"{readable(scores['baseline_wis'], 3)} for a naive forecast. Lower is better. The 90% band holds "
        f"{scores['forecast_coverage_90']:.0%} of them. Recorded contacts and doses were taken as known."
    ]


def _estimate(row: dict, drifting: Any) -> str:
    verb = "drifts from" if row["parameter"] in drifting else "is"
    interval = (
        f" (90% interval {readable(row['q05'], 3)} to {readable(row['q95'], 3)})" if "q05" in row else ""
    )
    return f"`{row['parameter']}` {verb} {readable(row['median'], 3)}{interval}."
