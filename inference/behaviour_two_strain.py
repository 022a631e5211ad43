"""Can the deaths tell the five behaviours apart, once transmission may drift?

python -m inference behaviour_two_strain [--region lombardy] [--behaviours none ...] [--hold-out-weeks 8]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import REGIONS, fitted, interval, publish
from inference.fit_two_strain import BEHAVIOURS, RELAXATION

OUT = Path("results", "behaviour_two_strain")
SCORES = ("wmape", "forecast_wis", "baseline_wis", "forecast_coverage_90")
# Drift can undo whatever everyone does, so chains wander over these parameters. Held still, they converge.
HELD = {"moderate": (0.1, 0.1, 1.3), "extreme": (1.0, 0.001, 1.5)}


def fit(region: str, behaviour: str, strength: str, weeks: int) -> vx.Result:
    model = vx.models.TwoStrain(region=region, behaviour=behaviour)
    priors = model.default_priors() | dict(zip(RELAXATION, HELD.get(strength, ()), strict=False))
    folder = OUT / f"{region}-{behaviour}-{strength}-{weeks}"
    return fitted(folder, model, priors=priors, drift=model.default_drift(), hold_out_weeks=weeks)


def averted(region: str, behaviour: str, result: vx.Result) -> dict[str, str]:
    model, names = vx.models.TwoStrain(region=region, behaviour=behaviour), ["rdd_behaviour", "rdd_vaccines"]
    projection = vx.project(model, result.posterior.thinned(200), outcomes=names)
    return {name: interval(projection, name) for name in names}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--region", choices=REGIONS, default="lombardy")
    parser.add_argument("--behaviours", nargs="+", choices=BEHAVIOURS, default=BEHAVIOURS)
    parser.add_argument("--hold-out-weeks", type=int, default=8)
    options = parser.parse_args()
    fits = {
        (behaviour, strength): fit(options.region, behaviour, strength, options.hold_out_weeks)
        for behaviour in options.behaviours
        for strength in ("fitted", *(HELD if behaviour.endswith("_all") else ()))
    }
    trusted = {" ".join(key): each for key, each in fits.items() if each.trusted}
    compared = vx.compare(trusted).set_index("fit").to_dict("index") if len(trusted) > 1 else {}
    rows = []
    for (behaviour, strength), each in fits.items():
        row = {"behaviour": behaviour, "strength": strength, "converged": each.trusted}
        row["r_hat"] = each.diagnostics["max_r_hat"]
        if each.trusted:
            row |= {key: each.outcomes[key] for key in SCORES if key in each.outcomes}
            row |= averted(options.region, behaviour, each)
        if against := compared.get(f"{behaviour} {strength}"):
            row |= {key: against[key] for key in ("elpd_difference", "difference_se", "unreliable_points")}
        rows.append(row)
    publish(rows, OUT / f"{options.region}-{options.hold_out_weeks}.csv")


if __name__ == "__main__":
    main()
