"""SciPy's `solve_ivp`. At a tight tolerance it is also the reference for every contender's error."""

from types import SimpleNamespace as Case

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from . import _equations


def solved(case: Case, theta: np.ndarray, rtol: float, max_step: float = np.inf) -> np.ndarray:
    is_small = case.size == "small"
    slopes = _equations.small(case, np) if is_small else _equations.large(case, np, ndtr)
    first, atol = _equations.first_state(case, theta, np), rtol * (1e-8 if is_small else 1)
    found = solve_ivp(
        slopes,
        (case.start, case.end),
        first,
        t_eval=case.output_times,
        args=(theta,),
        rtol=rtol,
        atol=atol,
        max_step=max_step,
    )
    return found.y[-case.groups :].sum(axis=0)


def build(case: Case) -> dict:
    def error(rtol: float) -> float:
        return np.abs(solved(case, case.theta, rtol) - case.reference).max() / case.reference.max()

    rtol = next(rtol for rtol in 10.0 ** -np.arange(4, 11) if error(rtol) <= 1e-4)
    return {"solve": lambda theta: solved(case, theta, rtol)}
