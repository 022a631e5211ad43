"""Read a solve and its check, and say how far apart they are.

The gaps are found by NumPy, which takes a fraction of a millisecond. Compiling them would take seconds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._compiler.options import marked
from .._compiler.program_cache import kept
from .._model.model import AbstractModel
from .diagnosis import rate_extremes
from .long_steps import Gaps
from .outcomes import FACTUAL, outcome_error
from .solution import Solution
from .stages import Solved, as_reasons, read, worst_gap


class Compared(NamedTuple):
    """The fine side's readings, and its gaps to the coarse side: in the states, and in each of the others.

    `rates` is from `rate_extremes`.
    """

    series: dict[str, Any]
    outcomes: dict[str, Any]
    reasons: tuple[tuple[str, str], ...]
    rates: Any
    gap: float
    other_gaps: dict[str, float]


@np.errstate(invalid="ignore", over="ignore")
def compared(
    model: AbstractModel,
    names: tuple[str, ...],
    fine: dict[str, Solved],
    coarse: dict[str, Solved],
    daily: bool,
) -> Compared:
    """Without `daily`, there are no series and no rates."""
    (series, outcomes, reasons, rates), (rough_series, rough_outcomes, *_) = (
        _read(model, names, {key: it.solution for key, it in side.items()}, daily, np.asarray(side is fine))
        for side in (fine, coarse)
    )
    declared = fine[FACTUAL].solution.parts.outcomes
    gaps = {
        name: float(outcome_error(declared[name], outcomes[name], rough_outcomes[name], np))
        for name in outcomes
    }
    for name in series:
        gap, peak = _gap_and_peak(*(_finite(side[name]) for side in (series, rough_series)))
        gaps[name] = max(gaps.get(name, 0.0), gap / max(peak, 1e-30))
    worst = max(_state_gap(fine[key], coarse[key]) for key in fine)
    return Compared(series, outcomes, as_reasons(reasons), rates, worst, gaps)


@kept
def _read(
    model: AbstractModel, names: tuple[str, ...], solutions: dict[str, Solution], daily: bool, is_fine: Any
) -> tuple:
    factual, rates = solutions[FACTUAL], None
    if daily:
        nothing = jnp.zeros((2, len(factual.parts.flows)))
        rates = jax.lax.cond(marked(is_fine), lambda: rate_extremes(factual), lambda: nothing)
    return *read(model, names, solutions, daily), rates


def _state_gap(fine: Solved, coarse: Solved) -> float:
    names = sorted(fine.daily)
    pairs = [_gap_and_peak(np.asarray(fine.daily[name]), np.asarray(coarse.daily[name])) for name in names]
    gap = worst_gap(fine.solution, names, Gaps(*np.transpose(pairs)), np)
    return max(float(gap), 0.0 if fine.own_gap is None else float(fine.own_gap))


def _gap_and_peak(fine: np.ndarray, coarse: np.ndarray) -> tuple[float, float]:
    return float(np.abs(fine - coarse).max()), float(np.abs(fine).max())


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values := np.asarray(values)), values, 0)
