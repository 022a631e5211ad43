"""Can the deaths tell the five behaviours apart, once transmission may drift?

python -m inference behaviour_two_strain [--region lombardy] [--behaviours none ...] [--hold-out-weeks 8]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import REGIONS, fitted, publish
from inference.fit_two_strain import BEHAVIOURS

OUT = Path("results", "behaviour_two_strain")
SCORES = ("wmape", "forecast_wis", "baseline_wis", "forecast_coverage_90")


def fit(region: str, behaviour: str, weeks: int) -> vx.Result:
    model = vx.models.TwoStrain(region=region, behaviour=behaviour)
    return fitted(OUT / f"{region}-{behaviour}-{weeks}", model, hold_out_weeks=weeks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--region", choices=REGIONS, default="lombardy")
    parser.add_argument("--behaviours", nargs="+", choices=BEHAVIOURS, default=BEHAVIOURS)
    parser.add_argument("--hold-out-weeks", type=int, default=8)
    options = parser.parse_args()
    fits = {name: fit(options.region, name, options.hold_out_weeks) for name in options.behaviours}
    compared = vx.compare(fits).set_index("fit").to_dict("index") if len(fits) > 1 else {}
    rows = [
        {"behaviour": name, "converged": each.trusted, "r_hat": each.diagnostics["max_r_hat"]}
        | {key: each.outcomes[key] for key in SCORES if key in each.outcomes}
        | {key: compared[name][key] for key in ("elpd_difference", "difference_se") if compared}
        for name, each in fits.items()
    ]
    publish(rows, OUT / f"{options.region}-{options.hold_out_weeks}.csv")


if __name__ == "__main__":
    main()
