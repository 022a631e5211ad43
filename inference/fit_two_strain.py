"""Four regions by five behaviours: did people relax, and how many deaths did vaccines avert?

python -m inference.fit_two_strain [--regions london ...]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import REGIONS, fitted, interval, publish

OUT = Path("results", "fit_two_strain")
BEHAVIOURS = ("none", "constant_all", "dynamic_all", "constant_vaccinated", "dynamic_vaccinated")


def weights(region: str) -> list[dict]:
    fits = {
        behaviour: fitted(
            OUT / f"{region}-{behaviour}", vx.models.TwoStrain(region=region, behaviour=behaviour)
        )
        for behaviour in BEHAVIOURS
    }
    return [
        {"region": region, "behaviour": row["fit"], "converged": fits[row["fit"]].trusted}
        | {
            key: row[key]
            for key in (
                "wmape",
                "aic_weight",
                "bic_weight",
                "elpd_difference",
                "difference_se",
                "unreliable_points",
            )
        }
        for row in vx.compare(fits).to_dict("records")
    ]


def averted(region: str, doses: str) -> dict:
    model = vx.models.TwoStrain(region=region, dose_schedule=doses)
    fit = fitted(OUT / f"{region}-{'none' if doses == 'calendar' else doses}", model)
    projection = vx.project(model, fit.posterior.thinned(400), outcomes=["rdd_vaccines", "rdd_npis"])
    scores = {
        "converged": fit.trusted,
        "wmape": fit.outcomes["wmape"],
        "drift": fit.outcomes["largest_drift"],
    }
    return (
        {"region": region, "doses": doses}
        | scores
        | {name: interval(projection, name) for name in projection.draws}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=REGIONS)
    regions = parser.parse_args().regions
    publish(
        [averted(region, doses) for region in regions for doses in ("calendar", "published")],
        OUT / "averted.csv",
    )
    publish([row for region in regions for row in weights(region)], OUT / "weights.csv")


if __name__ == "__main__":
    main()
