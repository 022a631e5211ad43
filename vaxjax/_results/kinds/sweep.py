"""A sweep, a threshold or a sensitivity as a `Record`."""

import collections
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._batch.batch import STATUS
from ..._batch.execute import Where
from ..._batch.rows import DRAW, POINT
from ..._errors import InputError
from ..._model.by_label import split_entry
from ..._model.parameter import specs
from ..._sweep import flagged
from ..._sweep.dataset import SUBJECT, warnings_of
from ..._sweep.one_point import ERROR
from ...plots._sweep import with_role
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ...scenario._sweep_plan import analyse, with_varied_files
from ..netcdf import SLASH, respelt
from ..record import Record
from ..summary import make_record

_STOCHASTIC = ("stochastic", "stochastic_step", "stochastic_rates")
_DIAGNOSTICS = ("tolerance", "precision", "float32_error", "device", "devices", "executor", "samples")


def sweep_scenario(scenario: Scenario, where: Where) -> Record:
    """What `vaxjax sweep` does."""
    dataset, runs = analyse(scenario, where)
    scenario, declared = (
        with_varied_files(scenario, dataset.encoding[SUBJECT].sources),
        specs(type(scenario.model)),
    )
    kept = {path.name for path in scenario.files} | {path.parent.name for path in scenario.files}
    read = {name for item in dataset.encoding[SUBJECT].sources for name in Path(item.path).parts[-2:]}
    reasons = [
        f"The files that its table of points names for `{name}` were not copied."
        for name in _varied(dataset)
        if declared[split_entry(name)[0]].convert
        and POINT in dataset[name].dims
        and set(dataset[name].values) & (read - kept)
    ]
    return _result(dataclasses.replace(scenario, not_replayable=tuple(reasons)), dataset, runs)


def from_python(dataset: xr.Dataset) -> Record:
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
    keys = {key: about.get(key) for key in ("days", "tolerance", "seed", *_STOCHASTIC)} | {"sweep": table}
    return _result(scenario_of(subject.model, keys, reasons, subject.posterior), dataset, None)


def _result(scenario: Scenario, dataset: xr.Dataset, runs: xr.Dataset | None) -> Record:
    about, swept = dataset.attrs, dataset if STATUS in dataset else runs
    found = (
        _of_points(swept) if swept is not None else {"tables": {}, "data": {}, "diagnostics": {}, "extra": {}}
    )
    if STATUS not in dataset:
        indices = dataset.drop_vars("value", errors="ignore").to_dataframe(["outcome", "parameter"])
        found["tables"]["sensitivity"], found["data"]["sensitivity"] = indices.reset_index(), dataset
    if "value" in dataset and swept is None:
        found["outcomes"] = dataset["value"].to_series().to_dict()
    found["diagnostics"] |= {key: about[key] for key in (*_DIAGNOSTICS, *_STOCHASTIC) if key in about}
    found["extra"]["analysis"] = about["analysis"]
    # A switch that chatters cannot reach the tolerance, and its warning gives the accuracy reached.
    excused = ["inaccurate"] if about.get("chatters") and about["points_ok"] else []
    problems = [text for status, text in flagged(dataset).items() if status not in excused]
    result = make_record(scenario, "sweep", warnings=warnings_of(dataset), problems=problems, **found)
    if swept is not None:
        _show_what_varied(result.summary, swept)
    return result


def _of_points(dataset: xr.Dataset) -> dict[str, Any]:
    """The arguments of `make_record` that come from the points. Only those that are `ok` are summarised."""
    ok, counts = dataset[STATUS].to_numpy() == "ok", _counts(dataset[STATUS].to_numpy())
    errors = dataset[ERROR].to_numpy()[ok] if ERROR in dataset else []
    thresholds = with_role(dataset, "threshold")
    ranges = {
        name: _summary(dataset[name].to_numpy()[ok]) for name in with_role(dataset, "outcome") + thresholds
    }
    return {
        "outcomes": {name: found.get("mean", found.get("commonest")) for name, found in ranges.items()},
        "undefined": {
            name: dataset[name].attrs.get("undefined", "no point has the status `ok`")
            for name, found in ranges.items()
            if not found
        },
        "diagnostics": {
            "points": dataset[STATUS].size,
            **{f"points_{name}": count for name, count in ({"ok": 0} | counts).items()},
            "max_error_estimate": np.max(errors) if len(errors) else None,
        },
        "tables": {"sweep": _rows(dataset), **_means(dataset)},
        "data": {"sweep": respelt(dataset, "/", SLASH)},
        "definitions": {
            name: {"unit": dataset[name].attrs["units"], "doc": dataset[name].attrs["long_name"]}
            for name in with_role(dataset, "outcome") + thresholds
        },
        "extra": {"ranges": {name: found for name, found in ranges.items() if found}},
    }


def _show_what_varied(summary: dict[str, Any], dataset: xr.Dataset) -> None:
    """The scenario's own value of a varied parameter was never used, so it must not be shown."""
    subject, varied = dataset.encoding[SUBJECT], _varied(dataset)
    declared = specs(type(subject.model))
    summary["parameters"] |= dict.fromkeys(subject.following, "follows what is varied")
    summary["parameters"] |= dict.fromkeys(varied, "varied")
    summary["parameters"] |= dict.fromkeys(with_role(dataset, "threshold"), "the threshold")
    for name in (*varied, *with_role(dataset, "threshold")):
        defined = summary["definitions"]["parameters"]
        defined[name] = defined[split_entry(name)[0]]
        if declared[split_entry(name)[0]].kind == "region":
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


def _means(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """`means.csv`: each setting's mean over its stochastic runs, which for an event is its probability."""
    names = [name for name in with_role(dataset, "outcome") if dataset[name].dtype.kind == "f"]
    if "stochastic" not in dataset.attrs or DRAW not in dataset.dims or not (names and _varied(dataset)):
        return {}
    return {"means": dataset[names].mean(DRAW).to_dataframe().reset_index()}


def _counts(texts: np.ndarray) -> dict[str, int]:
    """How often each text occurs, the commonest first."""
    return dict(collections.Counter(texts.ravel().tolist()).most_common())


def _summary(values: np.ndarray) -> dict[str, Any]:
    """Of the points at which an outcome is defined."""
    if values.dtype.kind != "f":
        counts = _counts(values[values != ""])
        return {"commonest": next(iter(counts)), "counts": counts} if counts else {}
    if not len(values := values[np.isfinite(values)]):
        return {}
    ends = {"lowest": values.min(), "highest": values.max()}
    return ends | {"median": np.median(values), "mean": values.mean(), "points": len(values)}


def _table_of(dataset: xr.Dataset, declared: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The `[sweep]` table that gives this data set, and why it does not, if it does not."""
    about, reasons = dataset.attrs, []
    table: dict[str, Any]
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
        is_named = declared[split_entry(name)[0]].kind in ("choice", "region") and all(
            map(str.isidentifier, map(str, values))
        )
        if values.dtype == object and not is_named:
            reasons.append(f"The values of `{name}` were built in Python.")
    return {key: value for key, value in table.items() if value}, reasons
