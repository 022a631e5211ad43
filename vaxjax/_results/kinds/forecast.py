"""Forecasts as a `Record`."""

import datetime
from typing import Any

import numpy as np
import xarray as xr

from ..._calibration.backtest.result import Forecast
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ...scenario._settings import ForecastsTable
from ..record import FITTED, Record
from ..summary import findings, make_record
from .fit import written_argument

_SCORES = {
    "relative_wis": "Weighted interval score over the baseline's, as a geometric mean over places.",
    "forecast_wis": "Mean weighted interval score, in the data's units. Lower is better.",
    "baseline_wis": "The same for a naive forecast that repeats the last week.",
    "coverage_50": "Share of the weeks inside the 50% band.",
    "coverage_90": "Share of the weeks inside the 90% band.",
}


def of_forecast(scenario: Scenario, made: Forecast) -> Record:
    # The archived scenario sets every parameter, which would switch off the default priors.
    if scenario.table("fit").priors is None:
        scenario = scenario.replace({f"fit.{key}": made.settings[key] for key in ("priors", "drift")})
    return _result(scenario, made)


def from_python(made: Forecast) -> Record:
    reasons: list[str] = []
    keys: dict[str, Any] = {"fit": {}, "forecasts": {}}
    for key, value in made.settings.items():
        value = (
            _origins(value)
            if key == "origins"
            else written_argument(key, value, reasons)
            if value is not None
            else None
        )
        table = keys["forecasts"] if key in ForecastsTable.model_fields else keys["fit"]
        if value is not None:
            (keys if key in ("seed", "tolerance") else table)[key] = value
    reasons = [reason.replace("fitted.csv", "observed.csv") for reason in reasons]
    return _result(scenario_of(made.model, keys, reasons), made)


def _origins(given: Any) -> Any:
    def day(value: Any) -> str:
        return (
            ""
            if value is None
            else str(value)[: 10 if isinstance(value, datetime.date | np.datetime64) else None]
        )

    if isinstance(given, tuple) and len(given) == 2:
        return ":".join(map(day, given))
    return [day(it) for it in given] if np.ndim(given) else day(given)


def _result(scenario: Scenario, made: Forecast) -> Record:
    definitions = {
        name: {"unit": "", "doc": doc}
        for name in made.outcomes
        for score, doc in _SCORES.items()
        if name.endswith(score)
    }
    undefined = {
        name: "the baseline has no score above 0" for name, it in made.outcomes.items() if np.isnan(it)
    }
    tables = {name: getattr(made, name) for name in ("forecasts", "scores", "fits", "observed")}
    found = findings(made, undefined=undefined, definitions=definitions)
    result = make_record(scenario, "forecast", tables=tables, data={"forecasts": _labelled(made)}, **found)
    shown = result.summary["parameters"]
    fitted = {
        name: it if isinstance(it, int | float) else FITTED for name, it in made.settings["priors"].items()
    }
    fitted |= dict.fromkeys(made.settings.get("drift", {}), FITTED)
    shown |= {name.partition("[")[0]: it for name, it in fitted.items() if name.partition("[")[0] in shown}
    if made.diagnostics["sized_by_data"]:
        shown["population"] = "from the data"
    return result


def _labelled(made: Forecast) -> xr.Dataset:
    table = made.forecasts.drop(columns=["target_end_date", "output_type"])
    table = table.rename(columns={"output_type_id": "quantile"})
    dataset = table.set_index([name for name in table if name != "value"]).to_xarray()
    return dataset.assign_coords({name: np.array(dataset[name].values.tolist()) for name in dataset.coords})
