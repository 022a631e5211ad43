"""The two models as a user of an ODE library writes them: one array, one function. `xp` is NumPy or JAX's.

`theta` is `r0` and `initial_infected`. A large run gives the deaths reported by the end of each week, and a
small run gives its total infections.
"""

from collections.abc import Callable
from types import SimpleNamespace as Case
from typing import Any


def first_state(case: Case, theta: Any, xp: Any) -> Any:
    return xp.asarray(case.state) + theta[1] * xp.asarray(case.state_per_seed)


def small(case: Case, xp: Any) -> Callable:
    a, v, omega, kappa, gamma = (
        case.ve_infection,
        case.vaccination_rate,
        case.vaccine_waning_rate,
        case.natural_waning_rate,
        1 / case.infectious_days,
    )

    def slopes(t: Any, y: Any, theta: Any) -> Any:
        s_d, s_n, s_1, s_2, immune, i_d, i_n, i_1, i_2, r_d, r_n, r_v, _ = (y[index] for index in range(13))
        b, b_v = theta[0] * gamma * (1 - case.restriction), theta[0] * gamma * (1 - case.pass_restriction)
        on_others, on_holders = b * (i_d + i_n + i_1 + i_2), b * (i_d + i_n) + b_v * (i_1 + i_2)
        new = on_others * s_d, on_others * s_n, on_holders * s_1, on_holders * s_2
        return xp.array(
            [
                kappa * r_d - new[0],
                kappa * r_n - v * s_n - new[1],
                (1 - a) * v * (s_n + s_2) - omega * s_1 - new[2],
                omega * (immune + s_1) + kappa * r_v - v * s_2 - new[3],
                a * v * (s_n + s_2) + v * (r_n + r_v) - omega * immune,
                *(gain - gamma * infected for gain, infected in zip(new, (i_d, i_n, i_1, i_2), strict=True)),
                gamma * i_d - kappa * r_d,
                gamma * i_n - (kappa + v) * r_n,
                gamma * (i_1 + i_2) - (kappa + v) * r_v,
                sum(new),
            ]
        )

    return slopes


def large(case: Case, xp: Any, normal_cdf: Callable) -> Callable:
    contacts, table = xp.asarray(case.contacts_per_person), xp.asarray(case.daily_inputs)
    e1, e2, mu = 1 / case.latent_days, 1 / case.variant_latent_days, 1 / case.infectious_days

    def slopes(t: Any, y: Any, theta: Any) -> Any:
        s, sv, l1, i1, lv1, iv1, l2, i2, lv2, iv2, _, _ = y.reshape(12, -1)
        place = xp.clip(t - case.start - 0.5, 0, len(table) - 1.000000001)
        day = xp.floor(place).astype(int)
        inputs = table[day] + (place - day) * (table[day + 1] - table[day])
        met, doses = theta[0] * case.beta_per_r0 * (inputs[:4] @ contacts).reshape(len(s), -1), inputs[4:]
        first, second = met @ (i1 + iv1), case.variant_advantage * (met @ (i2 + iv2))
        leak1, leak2 = (1 - case.ve_infection) * first, (1 - case.variant_ve_infection) * second
        seed = case.variant_seed * xp.exp(-((t - case.variant_time) ** 2) / 2) / xp.sqrt(2 * xp.pi)
        vaccinated = s * doses / xp.sqrt(s**2 + doses**2 + 1)
        die = mu * case.ifr * (i1 + i2 + (1 - case.ve_death) * iv1 + (1 - case.variant_ve_death) * iv2)
        changes = [
            *(-(first + second) * s - vaccinated, vaccinated - (leak1 + leak2) * sv),
            *(
                first * s - e1 * l1,
                e1 * l1 - (mu + seed) * i1,
                leak1 * sv - e1 * lv1,
                e1 * lv1 - (mu + seed) * iv1,
            ),
            *(
                second * s - e2 * l2,
                e2 * l2 - mu * i2 + seed * i1,
                leak2 * sv - e2 * lv2,
                e2 * lv2 - mu * iv2 + seed * iv1,
            ),
            *(mu * (i1 + iv1 + i2 + iv2) - die, die),
        ]
        return normal_cdf(t + case.start_shift_days) * xp.concatenate(changes)

    return slopes
