"""Autumn 2020 in six countries, and what a spring rollout would avert if people did or did not relax.

python -m inference fit_age_priority [--countries italy ...]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import COUNTRIES, fitted, interval, publish

OUT = Path("results", "fit_age_priority")


def study(country: str) -> dict:
    autumn = vx.models.AgePriority(region=country, period="autumn_2020")
    # The autumn's long, low start would otherwise outweigh its wave.
    fit = fitted(OUT / country, autumn, likelihood="negative_binomial_proportional")
    row = {"country": country, "converged": fit.trusted, "wmape": fit.outcomes["wmape"]}
    row["r0"] = fit.tables["estimates"].set_index("parameter").loc["r0", "median"]
    for label, changes in (("no relaxing", {"relax_rate": 0}), ("relax_rate 100", {"relax_rate": 100})):
        spring = autumn.replace(period="spring_2021", rollout_speed=0.0025, **changes)
        row[f"rdd, {label}"] = interval(
            vx.project(spring, fit.posterior.thinned(200), outcomes=["rdd"]), "rdd"
        )
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", nargs="+", choices=COUNTRIES, default=COUNTRIES)
    publish([study(country) for country in parser.parse_args().countries], OUT / "spring.csv")


if __name__ == "__main__":
    main()
