"""The lowest wMAPE within each paper's priors, beside the lowest known.

python -m benchmarks calibration.best_fits
"""

from pathlib import Path

import pandas as pd

import vaxjax as vx

OUT = Path("results", "benchmarks")
# Found by many starts of least squares and by differential evolution, with a margin.
TWO_STRAIN = {"british_columbia": 0.40, "lombardy": 0.22, "london": 0.13, "sao_paulo": 0.25}
AGE_PRIORITY = {"italy": 0.16, "canada": 0.12, "serbia": 0.23, "ukraine": 0.14, "egypt": 0.39, "peru": 0.25}


def best(name: str, region: str, target: float) -> dict:
    scenario = vx.load_scenario(name, {"region": region})
    fit = vx.fit(scenario.model, priors=scenario.table("fit").priors, method="map", loss="wmape")
    # The model's own score follows its paper, which counts a first week that has only six days.
    score = vx.project(scenario.model, fit, outcomes=["wmape"]).outcomes["wmape"]
    row = {"scenario": name, "region": region, "wmape": score, "target": target, "met": score <= target}
    print(row, fit.diagnostics["starts_at_best"], flush=True)
    return row


def main() -> None:
    rows = [
        best("paper_priors_two_strain" + "_sao_paulo" * (region == "sao_paulo"), region, target)
        for region, target in TWO_STRAIN.items()
    ]
    rows += [best("paper_priors_age_priority", region, target) for region, target in AGE_PRIORITY.items()]
    OUT.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(OUT / "best_fits.csv", index=False)


if __name__ == "__main__":
    main()
