"""Four regions by five behaviours: did people relax, and how many deaths did vaccines avert?

python -m inference fit_two_strain [--regions london ...]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import REGIONS, fitted, interval, publish

OUT = Path("results", "fit_two_strain")
BEHAVIOURS = ("none", "constant_all", "dynamic_all", "constant_vaccinated", "dynamic_vaccinated")
RELAXATION = ("relax_rate", "return_rate", "noncompliant_risk")


def best_fit(region: str, doses: str, behaviour: str) -> vx.Result:
    """Least squares within the paper's priors, as AIC and BIC assume. Drift would absorb any behaviour."""
    name = "paper_priors_two_strain" + "_sao_paulo" * (region == "sao_paulo")
    scenario = vx.load_scenario(name, {"region": region, "dose_schedule": doses, "behaviour": behaviour})
    defaults = scenario.model.default_priors()
    priors = scenario.table("fit").priors | {name: defaults[name] for name in RELAXATION if name in defaults}
    folder = OUT / f"{region}-{doses}-{behaviour}"
    return fitted(folder, scenario.model, priors=priors, method="map", loss="squared")


def weights(region: str, doses: str) -> list[dict]:
    table = vx.compare({behaviour: best_fit(region, doses, behaviour) for behaviour in BEHAVIOURS})
    return [
        {"region": region, "doses": doses, "behaviour": row["fit"]}
        | {key: row[key] for key in ("wmape", "aic_weight", "bic_weight")}
        for row in table.to_dict("records")
    ]


def averted(region: str, doses: str) -> dict:
    model = vx.models.TwoStrain(region=region, dose_schedule=doses)
    fit = fitted(OUT / f"{region}-{doses}-drift", model)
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
    # Sao Paulo's two schedules are the same.
    cases = [
        (region, doses)
        for region in parser.parse_args().regions
        for doses in (("calendar",) if region == "sao_paulo" else ("calendar", "published"))
    ]
    publish([averted(*case) for case in cases], OUT / "averted.csv")
    publish([row for case in cases for row in weights(*case)], OUT / "weights.csv")


if __name__ == "__main__":
    main()
