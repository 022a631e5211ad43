"""Which drift forecasts best? Four-week forecasts from three origins in four regions.

python -m inference forecast_two_strain [--regions london ...] [--drifts default ...] [--method nuts]
"""

import argparse
import datetime
import warnings
from pathlib import Path
from typing import Any

import vaxjax as vx
from inference._fits import REGIONS, SEED, publish

OUT = Path("results", "forecast_two_strain")
ORIGIN_WEEKS = (12, 18, 24)
# `trend` follows `weekly_deaths`. It was the best of the laws tried from weeks 17, 20 and 22.
DRIFTS: dict[str, Any] = {
    "default": None,
    "trend": {
        "r0": {"every_days": 14, "step": 0.12, "trend_days": 7, "revert_days": 120},
        "ifr_scale": {"every_days": 14, "step": 0.05, "trend_days": 7},
    },
    "none": {},
}


def forecasts(region: str, drift: str, method: str) -> list[dict]:
    model: Any = vx.models.TwoStrain(region=region)
    origins = [model.origin + datetime.timedelta(7 * week - 1) for week in ORIGIN_WEEKS]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vx.VaxjaxWarning)
        made = vx.forecast(
            model, origins=origins, drift=DRIFTS[drift], method=method, seed=SEED, checkpoint=OUT / "finished"
        )
    vx.save_result(made, OUT / f"{region}-{drift}-{method}")
    means: Any = made.scores.groupby("reference_date")[["wis", "baseline_wis", "in_90"]].mean()
    return [
        {"region": region, "weeks_fitted": week, "drift": drift, "status": status} | row
        for week, status, row in zip(ORIGIN_WEEKS, made.fits["status"], means.to_dict("records"), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=REGIONS)
    parser.add_argument("--drifts", nargs="+", choices=list(DRIFTS), default=list(DRIFTS))
    parser.add_argument("--method", choices=("laplace", "nuts"), default="laplace")
    options = parser.parse_args()
    rows = [
        row
        for drift in options.drifts
        for region in options.regions
        for row in forecasts(region, drift, options.method)
    ]
    publish(rows, OUT / f"scores-{options.method}.csv")


if __name__ == "__main__":
    main()
