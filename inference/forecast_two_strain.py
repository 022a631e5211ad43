"""Does drift help or only flatter? Four-week forecasts from three origins, with and without it.

python -m inference forecast_two_strain [--regions london ...]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import REGIONS, fitted, publish

OUT = Path("results", "forecast_two_strain")
ORIGIN_WEEKS = (12, 18, 24)
SCORES = ("forecast_wis", "baseline_wis", "forecast_coverage_90")


def forecast(region: str, week: int, drift: bool) -> dict:
    folder = OUT / f"{region}-week{week}-{'drift' if drift else 'rigid'}"
    options = {"days": 7 * (week + 4), "hold_out_weeks": 4, "drift": None if drift else {}}
    fit = fitted(folder, vx.models.TwoStrain(region=region), **options)
    row = {"region": region, "weeks_fitted": week, "drift": drift, "converged": fit.trusted}
    return row | {name: fit.outcomes[name] for name in SCORES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=REGIONS)
    regions = parser.parse_args().regions
    rows = [
        forecast(region, week, drift)
        for region in regions
        for week in ORIGIN_WEEKS
        for drift in (True, False)
    ]
    publish(rows, OUT / "scores.csv")


if __name__ == "__main__":
    main()
