"""A fit as a `Record`."""

import dataclasses
import inspect
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._calibration.fit import fit
from ..._calibration.many.result import Fits
from ..._calibration.result import Fit
from ..._errors import InputError
from ..._types import Progress, no_progress
from ..._uncertainty.priors import prior_text
from ...scenario import Scenario
from ...scenario._draws import DRAWS
from ...scenario._from_python import scenario_of
from ...scenario._table import fault
from ..netcdf import netcdf
from ..record import FITTED, POSTERIORS, Record
from ..summary import findings, make_record

_SCORES = {
    "wmape": "Absolute error of the median curve, over the observed total.",
    "coverage_90": "Share of the observations inside the 90% predictive band.",
    "largest_drift": "Highest value of the median drift, over its lowest.",
    "forecast_wis": "Weighted interval score on the held-out periods. Lower is better.",
    "forecast_coverage_90": "Share of the held-out observations inside the 90% band.",
    "baseline_wis": "The same score for a naive forecast that repeats the last value.",
    "baseline_coverage_90": "The same share for the naive forecast.",
}
_TOP_LEVEL = ("days", "seed", "tolerance", "stochastic", "stochastic_step", "stochastic_rates")


def fit_scenario(
    scenario: Scenario,
    progress: Progress = no_progress,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
) -> Record:
    """What `vaxjax fit` does. Only fits `by` label use the `checkpoint`."""
    if scenario.posterior is not None:
        raise fault(scenario.label, "posterior", "A fit makes its own posterior. Remove this key.")
    top: dict[str, Any] = {key: getattr(scenario.settings, key) for key in _TOP_LEVEL}
    table = scenario.table("fit")
    arguments = dict(table) | table.model_dump(include={"drift"}) | top
    arguments |= {"checkpoint": checkpoint} if arguments["by"] else {}
    try:
        made = fit(scenario.model, **arguments, scheduler=scheduler, progress=progress)
    except InputError as error:
        raise fault(scenario.label if scenario.path else "", "", error) from error
    return of_fit(scenario, made)


def of_fit(scenario: Scenario, made: Fit | Fits) -> Record:
    # The archived scenario sets every parameter, which would switch off the default priors.
    resolved = {"fit.priors": made.settings["priors"], "fit.drift": made.settings["drift"]}
    return _result(scenario.replace(resolved), made)


def from_python(made: Fit | Fits) -> Record:
    reasons, declared = [], inspect.signature(fit).parameters
    table = {
        key: written_argument(key, value, reasons)
        for key, value in made.settings.items()
        if key not in _TOP_LEVEL and value is not None and value is not declared[key].default
    }
    keys = {key: made.settings[key] for key in _TOP_LEVEL} | {"fit": table}
    keys["stochastic"] = 1 if keys["stochastic"] else None
    return _result(scenario_of(made.model, keys, reasons), made)


def written_argument(key: str, value: Any, reasons: list[str]) -> Any:
    if key == "data":
        if isinstance(value, str | os.PathLike):
            return Path(value).absolute()
        reasons.append("The data were given in Python. They are in fitted.csv.")
        return None
    if key == "read" and not isinstance(value, Mapping):
        return {name: option for name, option in dataclasses.asdict(value).items() if option is not None}
    if key not in ("priors", "drift", "completeness") and not key.startswith("reporting_"):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [written_argument(key, prior, reasons) for prior in value]
    if isinstance(value, Mapping):
        return {
            ", ".join(map(str, name)) if isinstance(name, tuple) else str(name): written_argument(
                key, prior, reasons
            )
            for name, prior in value.items()
        }
    if (text := prior_text(value)) is None:
        reasons.append(f"No text describes the {type(value).__name__} prior.")
    return text


def _result(scenario: Scenario, made: Fit | Fits) -> Record:
    if isinstance(made, Fits):
        return _of_many(scenario, made)
    definitions = {
        name: {"unit": "", "doc": doc}
        for name in made.outcomes
        for score, doc in _SCORES.items()
        if name.endswith(score)
    }
    undefined = {name: "every observation is 0" for name, value in made.outcomes.items() if np.isnan(value)}
    tables = {"posterior": made.to_pandas(), "fitted": made.fitted, "estimates": made.estimates}
    found = findings(made, undefined=undefined, definitions=definitions)
    result = make_record(scenario, "fit", tables=tables, data=made.data, **found)
    for name in made.posterior.names:
        is_held = name not in made.posterior.walks and name not in made.data["posterior"].data_vars
        result.summary["parameters"][name] = made.posterior.draws[name][0].tolist() if is_held else FITTED
    return result


def _of_many(scenario: Scenario, made: Fits) -> Record:
    tables = {"series": made.series, "estimates": made.estimates, "fitted": made.fitted}
    tables |= {} if made.pooled.empty else {"pooled": made.pooled}
    names, files, taken = {}, {}, set()
    for label, each in made.items():
        stem = re.sub(r"[^\w-]+", "_", label)[:60]
        # Names that differ only in case are one file on some disks.
        stem = next(
            it
            for count in itertools.count(1)
            if (it := stem + f"-{count}" * (count > 1)).lower() not in taken
        )
        taken.add(stem.lower())
        names[label] = f"{POSTERIORS}/{stem}.nc"
        files[names[label]] = netcdf(xr.DataTree.from_dict({DRAWS: each.posterior.to_xarray()}))
    by, estimates = made.settings["by"], made.estimates
    data = {"estimates": estimates.set_index([by, "parameter"]).to_xarray()} if len(estimates) else {}
    result = make_record(
        scenario, "fit", kind="fits", tables=tables, data=data, extra={POSTERIORS: names}, **findings(made)
    )
    result.summary["parameters"] |= dict.fromkeys(next(iter(made.values())).posterior.names, FITTED)
    return dataclasses.replace(result, _posterior_files=files)
