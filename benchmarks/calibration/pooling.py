"""Do fits to many places recover the truth, alone and with partial pooling?

    python -m benchmarks calibration.pooling [--tables 10] [--places 30]

Each table has places of 300 to 300,000 people, with 3 to 12 weeks of negative binomial counts from SciPy's
solution of an SIR model. Their log R0 is normal about a centre that differs between the tables.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import vaxjax as vx

SPREAD, NOISE, SEEDED, SMALL = 0.08, 0.2, 0.001, 10_000
OPTIONS = {
    "observe": "infections",
    "read": {"cumulative": False},
    "priors": {"r0": "lognormal(0.5, 0.3)", "infections_noise": NOISE},
    "method": "laplace",
    "by": "place",
}


class Flu(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(1.6, low=0)
    population: vx.Scalar = vx.parameter(1000.0, above=0, schedulable=False)

    def initial(self) -> dict:
        return {"S": (1 - SEEDED) * self.population, "I": SEEDED * self.population, "R": 0.0}

    def flows(self, t: vx.Scalar, y: dict) -> list:
        force = self.r0 / 5 * y["I"] / self.population
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 1 / 5)]


def counts(r0: float, people: float, weeks: int, random: np.random.Generator) -> pd.DataFrame:
    def slopes(_: float, y: np.ndarray) -> list:
        return [-r0 / 5 * y[0] * y[1], (r0 * y[0] - 1) / 5 * y[1]]

    days = 7 * np.arange(weeks + 1)
    left = solve_ivp(slopes, (0, days[-1]), [1 - SEEDED, SEEDED], t_eval=days, rtol=1e-9, atol=1e-13).y[0]
    observed = random.poisson(random.gamma(NOISE**-2, -np.diff(left) * people * NOISE**2))
    return pd.DataFrame({"day": days[:-1], "infections": observed, "population": people})


def one_table(number: int, places: int) -> tuple[list[pd.DataFrame], dict]:
    random = np.random.default_rng(number)
    centre = random.normal(0.5, 0.15)
    truths, sizes = (
        np.exp(random.normal(centre, SPREAD, places)),
        np.round(3 * 10 ** random.uniform(2, 5, places)),
    )
    weeks = [12, *random.integers(3, 13, places - 1)]
    table = pd.concat(
        counts(*each, random).assign(place=at)
        for at, each in enumerate(zip(truths, sizes, weeks, strict=True))
    )
    rows, shared = [], {}
    for name, pool in (("alone", ()), ("pooled", "r0")):
        began = time.process_time()
        fits = vx.fit(Flu(), table, pool=pool, seed=number, **OPTIONS)
        found = fits.estimates
        scores = {
            "squared_error": np.log(found["median"] / truths) ** 2,
            "in_90": (found["q05"] < truths) & (truths < found["q95"]),
            "trusted": fits.series["status"] == "ok",
            "cpu_seconds_a_place": (time.process_time() - began) / places if number else np.nan,
        }
        rows.append(pd.DataFrame(scores).assign(fit=name, size=np.where(sizes < SMALL, "small", "large")))
        for row in fits.pooled.to_dict("records"):
            shared["centre_in_90"] = row["q05"] < np.exp(centre) < row["q95"]
            shared["spread_in_90"] = row["spread_q05"] < SPREAD < row["spread_q95"]
            shared["spread"] = row["spread_median"]
    return rows, shared


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tables", type=int, default=10)
    parser.add_argument("--places", type=int, default=30)
    given = parser.parse_args()
    warnings.simplefilter("ignore", vx.VaxjaxWarning)
    rows, shared = zip(*(one_table(number, given.places) for number in range(given.tables)), strict=True)
    means = pd.concat([part for parts in rows for part in parts]).groupby(["size", "fit"]).mean()
    print(means.assign(error_in_log_r0=means.pop("squared_error") ** 0.5).round(3))
    print(f"\nThe true spread is {SPREAD}. Means over the tables:", pd.DataFrame(shared).mean(), sep="\n")


if __name__ == "__main__":
    main()
