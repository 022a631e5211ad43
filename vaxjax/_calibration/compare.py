"""Fits against each other, and runs on one posterior against each other."""

import hashlib
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from .._uncertainty.projection import Projection
from .forecast.scores import criterion_weights, information_criteria, label_columns, wmape
from .importance import reliable_pareto_k, smoothed
from .observation.likelihoods import LIKELIHOODS

_POSTERIOR = "inputs/posterior.nc"


def compare(results: Mapping[str, Any]) -> pd.DataFrame:
    """Compare fits to the same data, or runs on the same posterior. `results` maps a name to each.

    Fits get a row each: PSIS-LOO, AIC and BIC, with their weights. Runs get a row for each outcome and each
    run after the first: its paired difference from the first, with a 90% interval. Loaded results serve as
    well. The table's `attrs["warnings"]` says what makes the comparison unreliable.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("Give two or more results to compare, each under its own name.")
    kinds = {name: _kind(name, result) for name, result in results.items()}
    if len(set(kinds.values())) > 1:
        listing = ", ".join(f"{name} is a {kind}" for name, kind in kinds.items())
        raise InputError(f"Compare fits with fits, or runs with runs, but {listing}.")
    notes = [
        f"{name} is not to be trusted, so neither is its row."
        for name, result in results.items()
        if _problems(result)
    ]
    table = (_fits if "fit" in kinds.values() else _runs)(results, notes)
    table.attrs["warnings"] = notes
    return table


def _kind(name: str, result: Any) -> str:
    groups = getattr(getattr(result, "data", None), "children", {})
    if "fitted" in groups:
        return "fit"
    if isinstance(result, Projection) or ("outcomes" in groups and _POSTERIOR in result.inputs):
        return "run"
    raise InputError(f"{name} is neither a fit nor a run on a posterior, so it cannot be compared.")


def _problems(result: Any) -> Any:
    return result.summary["problems"] if hasattr(result, "summary") else result.problems


def _fits(fits: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    tables = {
        name: fit.data["fitted"].to_dataset().to_dataframe().query("held_out == 0")
        for name, fit in fits.items()
    }
    (first, data), rows, pointwise = next(iter(tables.items())), [], {}
    for name, fit in fits.items():
        table = tables[name]
        ours, theirs = (it[[*sorted(label_columns(it)), "observed"]] for it in (table, data))
        if not np.array_equal(ours, theirs):
            raise InputError(f"{name} and {first} were fitted to different data. Fit both to the same rows.")
        main = table[table["series"] == table["series"].iloc[0]]
        count = fit.diagnostics["parameters"]
        aic, bic = information_criteria(main["observed"], main["median"], count)
        rows.append(
            {
                "fit": name,
                "parameters": count,
                "wmape": wmape(main["observed"], main["median"]),
                "aic": aic,
                "bic": bic,
            }
        )
        if fit.diagnostics["method"] in ("nuts", "laplace") and fit.data["posterior"].sizes["draw"] > 1:
            log_likelihood = fit.data["log_likelihood"]["data"].to_numpy()
            effective = fit.diagnostics.get("ess") or fit.diagnostics["min_ess_bulk"] or 1
            pointwise[name], shapes = leave_one_out(log_likelihood, effective)
            limit = reliable_pareto_k(log_likelihood[..., 0].size)
            bad = int(np.sum(shapes > limit))
            rows[-1] |= {"elpd_loo": pointwise[name].sum(), "unreliable_points": bad}
            if bad:
                notes.append(
                    f"PSIS-LOO is unreliable for {name}: {bad} of {len(shapes)} observations have a "
                    f"Pareto k over {limit:.2g}. Held-out forecasts are a safer test."
                )
        else:
            notes.append(f"{name} has no NUTS draws, so it has no PSIS-LOO.")
    table = pd.DataFrame(rows)
    table = table.assign(
        aic_weight=criterion_weights(table["aic"]), bic_weight=criterion_weights(table["bic"])
    )
    if pointwise:
        best = max(pointwise.values(), key=np.sum)
        gaps = {name: values - best for name, values in pointwise.items()}
        table["elpd_difference"] = [gaps[name].sum() if name in gaps else np.nan for name in fits]
        table["difference_se"] = [
            np.sqrt(len(best) * gaps[name].var()) if name in gaps else np.nan for name in fits
        ]
        table = table.sort_values("elpd_loo", ascending=False, ignore_index=True)
    families = [fit.diagnostics["likelihoods"] for name, fit in fits.items() if name in pointwise]
    if len({tuple(LIKELIHOODS[family].counts for family in each) for each in families}) > 1:
        notes.append("Count and continuous likelihoods are comparable only where the counts are large.")
    return table


def leave_one_out(log_likelihood: np.ndarray, effective_draws: float) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's expected log predictive density, and its Pareto k, from chains of draws."""
    by_observation = log_likelihood.reshape(-1, log_likelihood.shape[-1]).T
    efficiency = min(1.0, max(effective_draws, 1) / by_observation.shape[1])
    log_weights, shapes = zip(*(smoothed(-row, efficiency) for row in by_observation), strict=True)
    return np.logaddexp.reduce(np.array(log_weights) + by_observation, axis=1), np.asarray(shapes)


def _draws(run: Any) -> tuple[dict[str, np.ndarray], str]:
    """A run's outcomes by draw, and a fingerprint of its posterior."""
    if isinstance(run, Projection):
        outcomes, posterior = run.draws, run.posterior.to_xarray()
    else:
        outcomes = {name: values.to_numpy() for name, values in run.data["outcomes"].data_vars.items()}
        posterior = xr.load_dataset(io.BytesIO(run.inputs[_POSTERIOR]), engine="h5netcdf", group="draws")
    content = b"".join(posterior[name].to_numpy().tobytes() for name in sorted(map(str, posterior.data_vars)))
    return outcomes, hashlib.sha256(content).hexdigest()


def _runs(runs: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    (first, base), *others = runs.items()
    (before, identity), rows = _draws(base), []
    for name, run in others:
        after, its_identity = _draws(run)
        if its_identity != identity:
            raise InputError(
                f"{name} and {first} used different posteriors, so their draws do not pair. Use one fit."
            )
        if _last_day(run) != _last_day(base):
            notes.append(f"{name} ends on day {_last_day(run)}, but {first} on day {_last_day(base)}.")
        for outcome in (key for key in before if key in after and before[key].dtype.kind == "f"):
            if (both := np.isfinite(before[outcome]) & np.isfinite(after[outcome])).any():
                gaps = (after[outcome] - before[outcome])[both]
                rows.append(
                    {
                        "run": name,
                        "outcome": outcome,
                        "first": before[outcome][both].mean(),
                        "mean": after[outcome][both].mean(),
                    }
                    | {
                        "difference": gaps.mean(),
                        "q05": np.quantile(gaps, 0.05),
                        "q95": np.quantile(gaps, 0.95),
                    }
                    | {"share_lower": np.mean(gaps < 0)}
                )
    return pd.DataFrame(rows)


def _last_day(run: Any) -> int:
    return int((run.trajectories if isinstance(run, Projection) else run.data["trajectory"])["day"][-1])
