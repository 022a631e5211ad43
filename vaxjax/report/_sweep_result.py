"""A sweep, a threshold or a sensitivity as a `Result`."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from .._parameter import specs
from .._sweep._dataset import STATUSES, SUBJECT, flagged, warnings_of
from .._sweep._design import DRAW, POINT
from .._sweep._execute import Where
from .._sweep._kernel import ERROR, STATUS
from ..plots._sweep import with_role
from ..scenario import Scenario, scenario_of
from ..scenario._sweep_plan import analyse, with_varied_files
from ._make import make_result
from ._result import Result

_DIAGNOSTICS = ("tolerance", "precision", "float32_error", "device", "devices", "executor", "samples")


def sweep_scenario(scenario: Scenario, where: Where) -> Result:
    """What `vaxjax sweep` does."""
    dataset, runs = analyse(scenario, where)
    return _result(with_varied_files(scenario, dataset.encoding[SUBJECT].sources), dataset, runs)


def from_python(dataset: xr.Dataset) -> Result:
    subject = dataset.encoding.get(SUBJECT)
    if (
        subject is None
        or subject.model is None
        or (STATUS not in dataset and "parameter" not in dataset.dims)
    ):
        raise InputError(
            "`vx.save_result` takes a data set as a sweep, threshold or sensitivity returned it, with its "
            "`status`. Save any other with `to_netcdf`."
        )
    about = dataset.attrs
    table, reasons = _table_of(dataset, specs(type(subject.model)))
    keys = {key: about.get(key) for key in ("days", "tolerance", "seed")} | {"sweep": table}
    return _result(scenario_of(subject.model, keys, reasons, subject.posterior), dataset, None)


def _result(scenario: Scenario, dataset: xr.Dataset, runs: xr.Dataset | None) -> Result:
    analysis, swept = dataset.attrs["analysis"], dataset if STATUS in dataset else runs
    diagnostics = {key: dataset.attrs[key] for key in dataset.attrs if key.startswith("points")}
    tables, data, extra, outcomes, undefined, definitions = {}, {}, {"analysis": analysis}, {}, {}, {}
    if swept is not None:
        data["sweep"], tables["sweep"] = swept, _rows(swept)
        counts = tables["sweep"][STATUS].value_counts()
        diagnostics = {"points": len(tables["sweep"])}
        diagnostics |= {f"points_{name}": int(counts[name]) for name in STATUSES if name in counts}
        diagnostics |= {"points_ok": int(counts.get("ok", 0))}
        ok = (tables["sweep"][STATUS] == "ok").to_numpy()
        errors = swept[ERROR].to_numpy().ravel()[ok] if ERROR in swept else []
        diagnostics["max_error_estimate"] = np.max(errors) if len(errors) else None
        summarised = with_role(swept, "outcome") + with_role(swept, "threshold")
        found = {name: _summary(tables["sweep"][name][ok]) for name in summarised}
        extra["ranges"] = {name: summary for name, summary in found.items() if summary}
        for name, summary in found.items():
            outcomes[name] = summary.get("mean", summary.get("commonest"))
            if not summary:
                undefined[name] = swept[name].attrs.get("undefined", "no point has the status `ok`")
        for name in with_role(swept, "threshold"):
            definitions[name] = {"unit": swept[name].attrs["units"], "doc": swept[name].attrs["long_name"]}
    if STATUS not in dataset:
        data["sensitivity"] = dataset
        indices = dataset.drop_vars("value", errors="ignore")
        tables["sensitivity"] = indices.to_dataframe(["outcome", "parameter"]).reset_index()
        if "value" in dataset:
            outcomes = dict(zip(dataset["outcome"].values, dataset["value"].values, strict=True))
    troubles = flagged(dataset)
    # A switch that chatters cannot reach the tolerance, and its warning gives the accuracy reached.
    chatters = bool(dataset.attrs.get("chatters"))
    problems = [text for status, text in troubles.items() if not (chatters and status == "inaccurate")]
    result = make_result(
        scenario,
        "sweep",
        outcomes=outcomes,
        undefined=undefined,
        diagnostics=diagnostics | {key: dataset.attrs[key] for key in _DIAGNOSTICS if key in dataset.attrs},
        warnings=warnings_of(dataset),
        problems=problems,
        tables=tables,
        data=data,
        definitions=definitions,
        extra=extra,
    )
    if swept is not None:
        _show_what_varied(result.summary, swept)
    return result


def _show_what_varied(summary: dict[str, Any], dataset: xr.Dataset) -> None:
    """The scenario's own value of a varied parameter was never used, so it must not be shown."""
    subject, varied = dataset.encoding[SUBJECT], _varied(dataset)
    declared = specs(type(subject.model))
    summary["parameters"] |= dict.fromkeys(subject.following, "follows what is varied")
    summary["parameters"] |= dict.fromkeys(varied, "varied")
    summary["parameters"] |= dict.fromkeys(with_role(dataset, "threshold"), "the threshold")
    for name in varied:
        if declared[name].kind == "region":
            regions = ", ".join(dict.fromkeys(dataset[name].values.flat))
            summary["about"] |= {"region": regions, "synthetic": bool(dataset.attrs["synthetic"])}
    provenance = summary["provenance"]
    known = set(provenance["checksums"].values())
    provenance["checksums"] |= {
        item.name: item.sha256 for item in subject.sources if item.sha256 not in known
    }
    credits = [*provenance["credits"], *(source.credit for source in subject.sources if source.credit)]
    provenance["credits"] = list(dict.fromkeys(credits))


def _varied(dataset: xr.Dataset) -> list[str]:
    names = with_role(dataset, "parameter")
    return [name for name in names if DRAW not in dataset[name].dims]


def _rows(dataset: xr.Dataset) -> pd.DataFrame:
    """`sweep.csv`: what was varied, what was found, and the status."""
    status = dataset[STATUS]
    roles = ("parameter", "remark", "outcome", "threshold", "gradient", "end", "count", "status")
    names = [DRAW] * (DRAW in dataset.coords) + [name for role in roles for name in with_role(dataset, role)]
    columns = {name: dataset[name].variable.set_dims(status.sizes).to_numpy().ravel() for name in names}
    return pd.DataFrame(columns, copy=False)


def _summary(values: pd.Series) -> dict[str, Any]:
    """Of the points at which an outcome is defined."""
    if values.dtype.kind != "f":
        counts = values[values != ""].value_counts()
        return {"commonest": counts.index[0], "counts": counts.to_dict()} if len(counts) else {}
    values = values[np.isfinite(values)]
    if values.empty:
        return {}
    found = {
        "lowest": values.min(),
        "median": values.median(),
        "mean": values.mean(),
        "highest": values.max(),
    }
    return found | {"points": len(values)}


def _table_of(dataset: xr.Dataset, declared: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The `[sweep]` table that gives this data set, and why it does not, if it does not."""
    about, table, reasons = dataset.attrs, {}, []
    if "parameter" in dataset.dims:
        table = {"sensitivity": about["analysis"], "outcomes": dataset["outcome"].values.tolist()}
        if about["analysis"] == "elasticities":
            return table | {"gradients": dataset["parameter"].values.tolist()}, []
        spans = json.loads(about["ranges"])
        vary = {name: f"{low!r}:{high!r}{':log' * log}" for name, (low, high, log) in spans.items()}
        table |= {"vary": vary, "samples": about["samples"]}
    elif about["analysis"] == "threshold":
        span = f"{about['low']!r}:{about['high']!r}:{about['scan']}{':log' * about['log']}"
        table = {
            "threshold": f"{about['parameter']}={span}",
            "target": f"{about['outcome']}={about['equals']!r}",
        }
    else:
        kept = [dataset[name].attrs["of"] for name in with_role(dataset, "trajectory")]
        table = {"outcomes": with_role(dataset, "outcome"), "trajectories": kept}
    table["gradients"] = list(
        dict.fromkeys(dataset[name].attrs["by"] for name in with_role(dataset, "gradient"))
    )
    table["float32"] = about["precision"] == "float32"
    if POINT in dataset.coords:
        reasons.append("Its table of points was given in Python. `sweep.csv` lists them.")
    for name in _varied(dataset):
        values = np.atleast_1d(dataset[name].values)
        if POINT not in dataset[name].dims:
            table.setdefault("vary", {})[name] = values.tolist()
        is_named = declared[name].kind in ("choice", "region") and all(
            map(str.isidentifier, map(str, values))
        )
        if values.dtype == object and not is_named:
            reasons.append(f"The values of `{name}` were built in Python.")
    return {key: value for key, value in table.items() if value}, reasons
