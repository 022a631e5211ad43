"""Stochastic runs a second beside epydemix, on one SEIR model with 16 ages.

python -m benchmarks stochastic.speed

Both make daily steps for a year, keep every compartment by day and age, and are warmed up first.
epydemix uses one core, so the goal is on CPU time.
"""

import sys
import time
from collections.abc import Callable, Mapping

import numpy as np

import vaxjax as vx

DAYS, GOAL, ROUNDS = 365, 5, 3
PEOPLE = np.linspace(8e5, 2e5, 16).round()
CONTACTS = 0.3 + 4 * np.exp(-np.abs(np.subtract.outer(np.arange(16), np.arange(16))))
BETA, ONSET, RECOVERY = 0.04, 1 / 3.7, 1 / 2.5
FIRST = {"S": PEOPLE - 20, "E": np.full(16, 10.0), "I": np.full(16, 10.0), "R": np.zeros(16)}


class SEIR(vx.AbstractModel):
    beta: vx.Scalar = vx.parameter(BETA)

    def initial(self) -> dict:
        return FIRST

    def flows(self, t: vx.Scalar, y: Mapping) -> list[vx.Flow]:
        force = self.beta * (CONTACTS * (y["I"] / PEOPLE)).sum(axis=1)
        return [
            vx.Flow("S", "E", force, infection=True),
            vx.Flow("E", "I", ONSET),
            vx.Flow("I", "R", RECOVERY),
        ]


def ours(runs: int) -> np.ndarray:
    return vx.simulate_stochastic(SEIR(), runs, DAYS, step=1, by_age=True)["R"][:, -1].sum(axis=1)


def theirs(runs: int) -> np.ndarray:
    from epydemix import EpiModel
    from epydemix.population import Population

    population = Population()
    population.add_population(PEOPLE.tolist(), [str(age) for age in range(16)])
    population.add_contact_matrix(CONTACTS)
    model = EpiModel(
        compartments=list(FIRST), parameters={"beta": BETA, "onset": ONSET, "recovery": RECOVERY}
    )
    model.set_population(population)
    model.add_transition("S", "E", "mediated", ("beta", "I"))
    model.add_transition("E", "I", "spontaneous", "onset")
    model.add_transition("I", "R", "spontaneous", "recovery")
    first = {name: people.astype(int) for name, people in FIRST.items()}
    found = model.run_simulations("2021-01-01", "2021-12-31", first, runs, rng=0)
    return found.get_stacked_compartments()["R_total"][:, -1]


def timed(simulate: Callable[[int], np.ndarray], runs: int) -> tuple[float, float, float]:
    """Runs a second by the clock and by CPU time, and the mean final size."""
    wall, cpu = time.perf_counter(), time.process_time()
    sizes = simulate(runs)
    return runs / (time.perf_counter() - wall), runs / (time.process_time() - cpu), sizes.mean()


def main() -> int:
    ours(64), theirs(2)
    rounds = [(timed(ours, 1000), timed(theirs, 50)) for _ in range(ROUNDS)]
    mine, other = np.median(rounds, axis=0)
    for name, (wall, cpu, size) in (("vaxjax", mine), ("epydemix", other)):
        print(f"{name}: {wall:.0f} runs a second, {cpu:.0f} a CPU second, final size {size:,.0f}")
    by_clock, by_cpu, _ = mine / other
    print(f"Ratio: {by_clock:.1f} by the clock, and {by_cpu:.1f} by CPU time. Goal: {GOAL}")
    return int(mine[1] < GOAL * other[1] or abs(mine[2] / other[2] - 1) > 0.002)


if __name__ == "__main__":
    sys.exit(main())
