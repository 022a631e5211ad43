"""How time grows with ten times the days, the age groups and the points."""

import time
from collections.abc import Callable

import vaxjax as vx  # isort: skip
import jax
import numpy as np


def fastest(function: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return min(times[1:])


def solve_time(days: int, groups: int) -> float:
    width = 80 // groups
    ages = [*(f"{age}-{age + width - 1}" for age in range(0, 80 - width, width)), f"{80 - width}+"]
    model = jax.device_put(vx.models.TwoStrain(region=vx.load_region("example", ages=ages)))
    solve = jax.jit(
        lambda model: vx.simulate(model, days - 63, outcomes=["deaths"], check=False).outcomes["deaths"]
    )
    return fastest(lambda: solve(model))


def sweep_time(points: int) -> float:
    return fastest(
        lambda: vx.sweep(vx.models.VaccinePass(), {"r0": np.linspace(5, 7, points)}, ["infections"]), 2
    )


def growth() -> list[dict]:
    base = solve_time(273, 8)
    found = {
        "days, 273 to 2,730": solve_time(2730, 8) / base,
        "age groups, 8 to 80": solve_time(273, 80) / base,
        "points, 20,000 to 200,000": sweep_time(200_000) / sweep_time(20_000),
    }
    return [
        {"ratio": f"Time with ten times the {what}", "measured": ratio, "goal": ""}
        for what, ratio in found.items()
    ]
