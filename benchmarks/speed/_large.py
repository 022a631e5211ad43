"""Time large arrays in this process alone, with vaxjax or without. Prints a line of JSON for each task.

The model is an SEIR over 100 places and 16 ages, which infect each other through two dense matrices. The
other code is 20 products of 400 by 400 matrices, which has nothing to do with vaxjax.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ._race import timed

DAYS, RISK = 365, 0.04
_random = np.random.default_rng(0)
PEOPLE = _random.uniform(2e3, 2e4, (100, 16))
CONTACTS = _random.uniform(0.2, 1.2, (16, 16))
NEARBY = 0.9 * np.eye(100) + _random.uniform(0, 0.002, (100, 100))
SEEDS = 1e-3 * PEOPLE * (np.arange(100) == 0)[:, None]


def force(risk: Any, infectious: Any) -> Any:
    return risk * (NEARBY @ (infectious / PEOPLE) @ CONTACTS.T)


def with_vaxjax() -> Callable:
    import vaxjax as vx

    class Places(vx.AbstractModel):
        risk: vx.Scalar = vx.parameter(RISK)

        def axes(self) -> Any:
            return {"place": range(100), "age": [f"{5 * group}-{5 * group + 4}" for group in range(16)]}

        def initial(self) -> Any:
            return {"S": PEOPLE - SEEDS, "E": 0 * PEOPLE, "I": SEEDS, "R": 0 * PEOPLE}

        def flows(self, t: Any, y: Any) -> Any:
            infection = vx.Flow("S", "E", force(self.risk, y["I"]), infection=True)
            return [infection, vx.Flow("E", "I", 1 / 3), vx.Flow("I", "R", 1 / 5)]

    return lambda risk, name: vx.simulate(Places(risk=risk), DAYS)[name]


def with_diffrax() -> Callable:
    import diffrax

    def slopes(t: Any, y: Any, risk: Any) -> Any:
        susceptible, exposed, infectious, _ = y
        infected = force(risk, infectious) * susceptible
        return -infected, infected - exposed / 3, exposed / 3 - infectious / 5, infectious / 5

    def solve(risk: Any, name: str) -> Any:
        first, index = (PEOPLE - SEEDS, 0 * PEOPLE, SEEDS, 0 * PEOPLE), "SEIR".index(name)
        options = {
            "saveat": diffrax.SaveAt(ts=np.arange(DAYS + 1.0)),
            "stepsize_controller": diffrax.PIDController(1e-6, 1e-6),
        }
        term = diffrax.ODETerm(slopes)
        solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, DAYS, 0.5, first, risk, **options)
        return solution.ys[index].sum(axis=(1, 2))

    return solve


def main(side: str) -> None:
    solve = {"vaxjax": with_vaxjax, "stock": with_diffrax}[side]()
    import jax

    jax.config.update("jax_enable_x64", True)
    matrix = _random.uniform(size=(400, 400)) / 200

    def products(scale: Any) -> Any:
        return jax.lax.fori_loop(0, 20, lambda _, it: it @ matrix, scale * matrix).sum()

    tasks = {
        "solve": lambda risk: solve(risk, "I"),
        "gradient": jax.grad(lambda risk: solve(risk, "R")[-1]),
        "other code": products,
    }
    for task, function in tasks.items():
        answer, seconds = timed(jax.jit(function), np.asarray(RISK), 2.0)
        print(json.dumps({"task": task, "seconds": seconds, "answer": float(answer.max())}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
