"""CasADi: one RK4 step as a scalar expression graph, mapped over the steps, in its own virtual machine."""

import os
from types import SimpleNamespace as Case

import casadi as ca
import numpy as np

from . import _equations, _stages


def large_slopes(case: Case, y: ca.SX, theta: ca.SX, row: ca.SX) -> ca.SX:
    e1, e2, mu, leak1, leak2, dies1, dies2, advantage, beta = _stages.constants(case)
    s, sv, l1, i1, lv1, iv1, l2, i2, lv2, iv2, _, _ = ca.vertsplit(y, 16)
    met = sum(
        row[setting] * ca.DM(matrix.reshape(16, 16))
        for setting, matrix in enumerate(case.contacts_per_person)
    )
    first, second = theta[0] * beta * (met @ (i1 + iv1)), theta[0] * beta * advantage * (met @ (i2 + iv2))
    vaccinated, seed = s * row[6:] / ca.sqrt(s**2 + row[6:] ** 2 + 1), row[5]
    die = mu * ca.DM(case.ifr) * (i1 + i2 + dies1 * iv1 + dies2 * iv2)
    return row[4] * ca.vertcat(
        *(-(first + second) * s - vaccinated, vaccinated - (leak1 * first + leak2 * second) * sv),
        *(
            first * s - e1 * l1,
            e1 * l1 - (mu + seed) * i1,
            leak1 * first * sv - e1 * lv1,
            e1 * lv1 - (mu + seed) * iv1,
        ),
        *(
            second * s - e2 * l2,
            e2 * l2 - mu * i2 + seed * i1,
            leak2 * second * sv - e2 * lv2,
            e2 * lv2 - mu * iv2 + seed * iv1,
        ),
        *(mu * (i1 + iv1 + i2 + iv2) - die, die),
    )


def build(case: Case) -> dict:
    is_small, h, kept = case.size == "small", case.step, _stages.kept_steps(case)
    halves = np.zeros((2 * kept[-1] + 1, 1)) if is_small else _stages.by_half_step(case)
    y, theta, rows = (
        ca.SX.sym("y", len(case.state)),
        ca.SX.sym("theta", 2),
        ca.SX.sym("rows", halves.shape[1], 3),
    )
    small = _equations.small(case, Case(array=ca.vcat)) if is_small else None

    def slopes(state: ca.SX, half: int) -> ca.SX:
        return small(0, state, theta) if small else large_slopes(case, state, theta, rows[:, half])

    k1 = slopes(y, 0)
    k2 = slopes(y + h / 2 * k1, 1)
    k3 = slopes(y + h / 2 * k2, 1)
    after = ca.cse(y + h / 6 * (k1 + 2 * (k2 + k3) + slopes(y + h * k3, 2)))
    steps = ca.Function("step", [y, theta, rows], [after]).mapaccum(int(kept[-1]))
    given, table = ca.MX.sym("theta", 2), halves[(2 * np.arange(kept[-1])[:, None] + np.arange(3)).ravel()].T
    path = steps(ca.DM(case.state) + given[1] * ca.DM(case.state_per_seed), given, table)
    outputs = ca.sum1(path[-case.groups :, (kept - 1).tolist()])
    solve, gradient = (
        ca.Function("f", [given], [each]) for each in (outputs, ca.gradient(outputs[-1], given))
    )
    batch = ca.Function("f", [given], [outputs[-1]]).map(case.points, "thread", len(os.sched_getaffinity(0)))
    return {
        "solve": lambda theta: solve(theta).full().ravel(),
        "gradient": lambda theta: gradient(theta).full().ravel(),
        "sweep": lambda thetas: batch(thetas.T).full().ravel(),
    }
