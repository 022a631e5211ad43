"""RK4 loops in Numba, with no allocation inside a step."""

from types import SimpleNamespace as Case

import numba
import numpy as np

from . import _stages

compiled = numba.njit(fastmath=True, nogil=True, error_model="numpy")


@compiled
def small(y: np.ndarray, r0: float, row: np.ndarray, c: np.ndarray, _: tuple, out: np.ndarray) -> None:
    a, v, omega, kappa, gamma = c[0], c[1], c[2], c[3], c[4]
    others, holders = y[5] + y[6], y[7] + y[8]
    on_others, on_holders = (
        r0 * gamma * c[5] * (others + holders),
        r0 * gamma * (c[5] * others + c[6] * holders),
    )
    new = on_others * y[0], on_others * y[1], on_holders * y[2], on_holders * y[3]
    out[0] = kappa * y[9] - new[0]
    out[1] = kappa * y[10] - v * y[1] - new[1]
    out[2] = (1 - a) * v * (y[1] + y[3]) - omega * y[2] - new[2]
    out[3] = omega * (y[4] + y[2]) + kappa * y[11] - v * y[3] - new[3]
    out[4] = a * v * (y[1] + y[3]) + v * (y[10] + y[11]) - omega * y[4]
    for index in range(4):
        out[5 + index] = new[index] - gamma * y[5 + index]
    out[9] = gamma * y[5] - kappa * y[9]
    out[10] = gamma * y[6] - (kappa + v) * y[10]
    out[11] = gamma * holders - (kappa + v) * y[11]
    out[12] = new[0] + new[1] + new[2] + new[3]


@compiled
def large(y: np.ndarray, r0: float, row: np.ndarray, c: np.ndarray, arrays: tuple, out: np.ndarray) -> None:
    met_by, ifr, first, second = arrays
    e1, e2, mu, gate, seed, n = c[0], c[1], c[2], row[4], row[5], 16
    w0, w1, w2, w3 = row[0], row[1], row[2], row[3]
    first[:], second[:] = 0.0, 0.0
    for j in range(n):
        one = r0 * c[8] * (y[3 * n + j] + y[5 * n + j])
        other = r0 * c[8] * c[7] * (y[7 * n + j] + y[9 * n + j])
        for k in range(n):
            met = w0 * met_by[0, j, k] + w1 * met_by[1, j, k] + w2 * met_by[2, j, k] + w3 * met_by[3, j, k]
            first[k] += met * one
            second[k] += met * other
    for k in range(n):
        s, sv, doses = y[k], y[n + k], row[6 + k]
        l1, i1, lv1, iv1 = y[2 * n + k], y[3 * n + k], y[4 * n + k], y[5 * n + k]
        l2, i2, lv2, iv2 = y[6 * n + k], y[7 * n + k], y[8 * n + k], y[9 * n + k]
        vaccinated = s * doses / np.sqrt(s * s + doses * doses + 1)
        die = mu * ifr[k] * (i1 + i2 + c[5] * iv1 + c[6] * iv2)
        out[k] = gate * (-(first[k] + second[k]) * s - vaccinated)
        out[n + k] = gate * (vaccinated - (c[3] * first[k] + c[4] * second[k]) * sv)
        out[2 * n + k] = gate * (first[k] * s - e1 * l1)
        out[3 * n + k] = gate * (e1 * l1 - (mu + seed) * i1)
        out[4 * n + k] = gate * (c[3] * first[k] * sv - e1 * lv1)
        out[5 * n + k] = gate * (e1 * lv1 - (mu + seed) * iv1)
        out[6 * n + k] = gate * (second[k] * s - e2 * l2)
        out[7 * n + k] = gate * (e2 * l2 - mu * i2 + seed * i1)
        out[8 * n + k] = gate * (c[4] * second[k] * sv - e2 * lv2)
        out[9 * n + k] = gate * (e2 * lv2 - mu * iv2 + seed * iv1)
        out[10 * n + k] = gate * (mu * (i1 + iv1 + i2 + iv2) - die)
        out[11 * n + k] = gate * die


def build(case: Case) -> dict:
    is_small, h, size, groups = case.size == "small", case.step, len(case.state), case.groups
    slopes, kept, constants = small if is_small else large, _stages.kept_steps(case), _stages.constants(case)
    rows = np.zeros((2 * kept[-1] + 1, 1)) if is_small else _stages.by_half_step(case)
    met_by = (
        np.zeros((4, 1, 1))
        if is_small
        else case.contacts_per_person.reshape(4, 16, 16).transpose(0, 2, 1).copy()
    )
    given = (
        case.state,
        case.state_per_seed,
        rows,
        constants,
        met_by,
        np.zeros(1) if is_small else case.ifr,
        kept,
    )

    @compiled
    def runs(thetas: np.ndarray, given: tuple) -> np.ndarray:
        state, per_seed, rows, c, met_by, ifr, kept = given
        found, arrays = np.zeros((len(thetas), len(kept))), (met_by, ifr, np.empty(16), np.empty(16))
        slope, trial, total = np.empty(size), np.empty(size), np.empty(size)
        for run in range(len(thetas)):
            y, output = state + thetas[run, 1] * per_seed, 0
            for step in range(kept[-1]):
                for i in range(size):
                    trial[i], total[i] = y[i], y[i]
                for half, weight, ahead in (
                    (0, h / 6, h / 2),
                    (1, h / 3, h / 2),
                    (1, h / 3, h),
                    (2, h / 6, 0.0),
                ):
                    slopes(trial, thetas[run, 0], rows[2 * step + half], c, arrays, slope)
                    for i in range(size):
                        total[i] += weight * slope[i]
                        trial[i] = y[i] + ahead * slope[i]
                y, total = total, y
                if step + 1 == kept[output]:
                    found[run, output] = y[size - groups :].sum()
                    output += 1
        return found

    return {
        "solve": lambda theta: runs(theta[None], given)[0],
        "sweep": _stages.in_threads(lambda thetas: runs(thetas, given)[:, -1], 64),
    }
