"""How does `weekly_deaths` compare with the European COVID-19 Forecast Hub's ensemble, on its own tasks?

python -m inference forecast_hub FOLDER [--data revised as_seen deaths_only] [--half tuning]

FOLDER holds `observed.csv`, `as_seen.csv.gz` and `forecasts.csv.gz`, as `forecasts.md` describes.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import vaxjax as vx
from inference._fits import publish

OUT = Path("results", "forecast_hub")
DATA = ("revised", "as_seen", "deaths_only", "deaths_only_as_seen")
HALVES = ("tuning", "held out")
TASK = ["location", "reference_date", "horizon", "target_end_date"]
AS_OURS = {"origin_date": "reference_date", "quantile_level": "output_type_id"}


def halves(observed: pd.DataFrame) -> dict[str, list[str]]:
    """Every other country, by its code. Only the first half had a part in choosing the settings."""
    places = sorted(set(observed["location"]))
    return dict(zip(HALVES, (places[::2], places[1::2]), strict=True))


def seen_at(origin: str, observed: Any, revisions: Any) -> pd.DataFrame:
    """The deaths as they stood at `origin`. A week that had not been reported is a gap."""
    then = revisions[revisions["origin_date"] == origin].set_index(["location", "week_ending"])["deaths"]
    table = observed[observed["week_ending"] <= origin].set_index(["location", "week_ending"])
    return table.assign(deaths=table["deaths"].mask(table.index.isin(then.index), then)).reset_index()


def ours(data: str, observed: pd.DataFrame, revisions: pd.DataFrame, origins: list[str]) -> pd.DataFrame:
    observed = observed.drop(columns="cases") if data.startswith("deaths_only") else observed
    options: dict[str, Any] = {"by": "location", "checkpoint": OUT / "finished"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vx.VaxjaxWarning)
        if data.endswith("as_seen"):
            tables = ((origin, seen_at(origin, observed, revisions)) for origin in origins)
            made = [
                vx.forecast("weekly_deaths", table, origins=origin, **options) for origin, table in tables
            ]
        else:
            made = [vx.forecast("weekly_deaths", observed, origins=origins, **options)]
    print(data, pd.concat([each.fits for each in made])["status"].value_counts().to_dict(), flush=True)
    return pd.concat([each.forecasts for each in made])


def scored(forecasts: Any, observed: pd.DataFrame) -> Any:
    """Each task's score against the revised deaths, worked out afresh from the quantiles."""
    rows = forecasts.merge(observed.rename(columns={"week_ending": "target_end_date"}))
    level, miss = rows["output_type_id"], rows["deaths"] - rows["value"]
    rows["wis"] = 2 * np.maximum(level * miss, (level - 1) * miss)
    rows["outside"] = ((level == 0.05) & (miss < 0)) | ((level == 0.95) & (miss > 0))
    return rows.groupby(TASK).agg(wis=("wis", "mean"), outside=("outside", "any"))


def summary(scores: Any) -> dict[str, float]:
    places = scores.groupby("location")[["wis", "baseline"]].mean()
    relative = np.exp(np.log(places["wis"] / places["baseline"]).mean())
    return {"tasks": len(scores), "relative_wis": relative, "coverage_90": 1 - scores["outside"].mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", nargs="+", choices=DATA, default=DATA)
    parser.add_argument("--half", choices=HALVES, help="the default is both")
    options = parser.parse_args()
    observed, revisions, hub = (
        pd.read_csv(options.folder / name) for name in ("observed.csv", "as_seen.csv.gz", "forecasts.csv.gz")
    )
    groups = {name: places for name, places in halves(observed).items() if options.half in (None, name)}
    groups |= {} if options.half else {"all": sorted(set(observed["location"]))}
    observed = observed.loc[observed["location"].isin(list(groups.values())[-1])]
    theirs = {name: scored(rows.rename(columns=AS_OURS), observed) for name, rows in hub.groupby("model")}
    origins, scores = sorted(set(hub["origin_date"])), {"hub ensemble": theirs["ensemble"]}
    scores |= {data: scored(ours(data, observed, revisions, origins), observed) for data in options.data}
    tables = {
        name: it.assign(baseline=theirs["baseline"]["wis"]).reset_index() for name, it in scores.items()
    }
    OUT.mkdir(parents=True, exist_ok=True)
    for column in ("horizon", "location"):
        rows = [
            {"forecast": name, column: label} | summary(own)
            for name, table in tables.items()
            for label, own in table.groupby(column)
        ]
        publish(rows, OUT / f"by_{column}.csv")
    rows = [
        {"forecast": name, "countries": group} | summary(table[table["location"].isin(places)])
        for name, table in tables.items()
        for group, places in groups.items()
    ]
    publish(rows, OUT / "scores.csv")


if __name__ == "__main__":
    main()
