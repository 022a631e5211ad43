"""Read a solve and its check in one program, and say how far apart they are."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from .._compiler.options import marked
from .._compiler.program_cache import kept
from .._model.model import AbstractModel
from .diagnosis import is_below_zero, rate_extremes
from .outcomes import FACTUAL, outcome_error
from .stages import Solved, as_reasons, gap, read, state_gap


class Compared(NamedTuple):
    """The fine side's readings, and its gaps to the coarse side: in the states, and in each of the others.

    `overdrawn` names the models in which a compartment went below 0. `rates` is from `rate_extremes`.
    """

    series: dict[str, Any]
    outcomes: dict[str, Any]
    reasons: tuple[tuple[str, str], ...]
    rates: Any
    gap: float
    other_gaps: dict[str, float]
    overdrawn: list[str]


def compared(
    model: AbstractModel,
    names: tuple[str, ...],
    fine: dict[str, Solved],
    coarse: dict[str, Solved],
    daily: bool,
) -> Compared:
    """Without `daily`, there are no series and no rates."""
    series, outcomes, reasons, rates, verdicts = _compared(model, names, fine, coarse, daily)
    worst, *others = verdicts.tolist()
    other_gaps = dict(zip(sorted({*series, *outcomes}), others[len(fine) :], strict=True))
    overdrawn = [key for key, is_so in zip(sorted(fine), others, strict=False) if is_so]
    return Compared(series, outcomes, as_reasons(reasons), rates, worst, other_gaps, overdrawn)


@kept
def _compared(
    model: AbstractModel,
    names: tuple[str, ...],
    fine: dict[str, Solved],
    coarse: dict[str, Solved],
    daily: bool,
) -> tuple:
    sides = [
        eqx.partition({key: it.solution for key, it in side.items()}, eqx.is_array) for side in (fine, coarse)
    ]
    # A loop over the two sides compiles the readings once.
    series, outcomes, reasons = jax.lax.map(
        lambda arrays: read(model, names, eqx.combine(arrays, sides[0][1]), daily),
        jax.tree.map(lambda *both: jnp.stack(both), sides[0][0], sides[1][0]),
    )
    declared = fine[FACTUAL].solution.parts.outcomes
    gaps = {name: outcome_error(declared[name], *both) for name, both in outcomes.items()}
    for name, both in series.items():
        one, other = jnp.nan_to_num(both, posinf=0, neginf=0)
        gaps[name] = jnp.maximum(gaps.get(name, 0.0), gap(one, other, 1e-30))
    in_states = [state_gap(it.solution, it.daily, coarse[key].daily) for key, it in fine.items()]
    in_states += [it.own_gap for it in fine.values() if it.own_gap is not None]
    overdrawn = [is_below_zero(fine[key].solution, fine[key].daily) for key in sorted(fine)]
    # One array is fetched sooner than many numbers.
    verdicts = jnp.array([jnp.stack(in_states).max(), *overdrawn, *map(gaps.get, sorted(gaps))], float)
    rates = rate_extremes(fine[FACTUAL].solution) if daily else None
    return *jax.tree.map(lambda both: both[0], (series, outcomes)), reasons, rates, marked(verdicts)
