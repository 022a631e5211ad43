"""Simulation-based calibration (Talts and others, 2018): are the true values' ranks uniform?

    python -m benchmarks calibration.ranks [--data-sets 200]

Parameters are drawn from the priors, and data from SciPy's solution of an SIR model with negative binomial
noise.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import vaxjax as vx

OUT = Path("results", "benchmarks")
PEOPLE, WEEKS, RANKS, BINS = 50_000, np.arange(0, 99, 7), 39, 10
LOGNORMALS = {"r0": (0.7, 0.2), "seed": (-7.5, 0.7), "infections_noise": (-2.0, 0.5)}


class SIR(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.0, low=0)
    seed: vx.Scalar = vx.parameter(0.001, low=0, high=1)

    def initial(self) -> dict:
        return {"S": PEOPLE * (1 - self.seed), "I": PEOPLE * self.seed, "R": 0.0}

    def flows(self, t: vx.Scalar, y: dict) -> list:
        return [vx.Flow("S", "I", self.r0 / 7 * y["I"] / PEOPLE, infection=True), vx.Flow("I", "R", 1 / 7)]


def one_data_set(number: int) -> dict:
    random = np.random.default_rng(number)
    truth = {name: random.lognormal(*shape) for name, shape in LOGNORMALS.items()}
    r0, seed, noise = truth.values()

    def slopes(t: float, y: np.ndarray) -> list:
        return [-r0 / 7 * y[0] * y[1], r0 / 7 * y[0] * y[1] - y[1] / 7]

    left = solve_ivp(slopes, (0, WEEKS[-1]), [1 - seed, seed], t_eval=WEEKS, rtol=1e-9, atol=1e-13).y[0]
    counts = random.negative_binomial(noise**-2, 1 / (1 - noise**2 * PEOPLE * np.diff(left)))
    fit = vx.fit(
        SIR(),
        {"day": WEEKS[:-1], "infections": counts},
        observe="infections",
        read={"cumulative": False},
        priors={name: f"lognormal{shape}" for name, shape in LOGNORMALS.items()},
        starts=2,
        chains=2,
        warmup=80,
        draws=5 * (RANKS + 1) // 2,
        seed=number,
    )
    # Every fifth draw is close to independent.
    return {name: np.sum(fit[name].ravel()[::5][:RANKS] < value) for name, value in truth.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=200)
    count = parser.parse_args().data_sets
    # These chains are short on purpose, which each fit would warn of.
    warnings.simplefilter("ignore", vx.VaxjaxWarning)
    ranks = pd.DataFrame(map(one_data_set, range(count)))
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (name, column) in zip(figure.subplots(1, 3), ranks.items(), strict=True):
        heights = np.bincount(column * BINS // (RANKS + 1), minlength=BINS)
        chance = scipy.stats.chisquare(heights).pvalue
        print(f"{name}: {heights.tolist()}, chi-squared p = {chance:.3f}")
        axes.axhspan(*scipy.stats.binom(count, 1 / BINS).interval(0.99), color="0.85", label="99% if uniform")
        axes.bar(np.arange(1, BINS + 1), heights, color="#0072B2")
        axes.set(title=f"{name} (p = {chance:.2f})", xlabel="Tenth of the ranks", ylabel="Data sets")
    figure.axes[0].legend(loc="lower left")
    OUT.mkdir(parents=True, exist_ok=True)
    ranks.to_csv(OUT / "ranks.csv", index=False)
    figure.savefig(OUT / "ranks.png")


if __name__ == "__main__":
    main()
