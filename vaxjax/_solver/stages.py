"""The compiled stages of a run, solving and reading, and the gaps by which it is checked."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._compiler.fingerprint import once_a_call
from .._compiler.program_cache import kept
from .._model.model import AbstractModel, chatter_of, resolved
from .._model.rule import rules_of
from .._model.structure import structure
from .curved_solution import CurvedSolution
from .grid import Grid
from .long_steps import Curve, Gaps
from .outcomes import (
    FACTUAL,
    models_to_solve,
    negligible,
    read_outcomes,
    status_of,
)
from .packing import Packing
from .plan import Plan, StandIn
from .reviews import as_it_went
from .solution import Solution
from .solve import carried_over, solve

# Under tracing, numbers less accurate than this become NaN.
USELESS = 0.01


class Task(NamedTuple):
    """A model, the outcomes wanted of it, and a first state. Without `daily`, only the outcomes are."""

    model: AbstractModel
    names: tuple[str, ...]
    initial: dict[str, Any] | None
    daily: bool = True

    def models(self) -> dict[str, AbstractModel]:
        return {FACTUAL: self.model} | models_to_solve(self.model, self.names)


class Solved(NamedTuple):
    """`daily` holds each state on each day. `own_gap` is the check that long steps bring with them."""

    solution: Solution
    daily: dict[str, Any]
    status: Any
    own_gap: Any


@once_a_call
def _prelude_of(model: AbstractModel) -> tuple[AbstractModel, int] | None:
    return model.prelude()


def solve_on(model: AbstractModel, initial: Any, plan: Plan, grid: Plan | None = None) -> Solved:
    """Solve in the program compiled for `plan`, with its step or the longer one of `grid`."""
    # Solved apart, a prelude and what follows it each share their program with the counterfactuals.
    if initial is None and (prelude := _prelude_of(model)) is not None:
        earlier, last_day = prelude
        its_plan = dataclasses.replace(plan, start=earlier.start_day, end=last_day, long_steps=False)
        initial = carried_over(solve_on(earlier, None, its_plan, grid).solution)
    parts, model = structure(model), resolved(model)
    stand_in = None if grid is None else grid.stand_in
    fields, long_steps, daily, status, own_gap, levels = _solved(model, initial, stand_in, plan)
    fields |= {"model": as_it_went(model, levels), "grid": Grid(*fields["grid"])}
    fields |= {"parts": parts, "plan": plan, "_solve": solve}
    if long_steps:
        fields |= {"curve": Curve(*long_steps[0]), "gaps": Gaps(*long_steps[1])}
    # Equinox's checks on construction would take as long as the solve.
    solution = object.__new__(CurvedSolution if long_steps else Solution)
    vars(solution).update(fields)
    return Solved(solution, daily, status, own_gap)


@kept
def _solved(model: AbstractModel, initial: Any, stand_in: StandIn | None, plan: Plan) -> tuple:
    found = solve(model, plan, initial=initial, stand_in=stand_in)
    arrays = ("first_states", "final_states", "states", "leaving", "arriving", "still")
    long_steps, own_gap = (), None
    if isinstance(found, CurvedSolution):
        long_steps, own_gap = (
            (tuple(found.curve), tuple(found.gaps)),
            worst_gap(found, found.final_states, found.gaps),
        )
    return (
        {name: getattr(found, name) for name in arrays} | {"grid": tuple(found.grid)},
        long_steps,
        jax.vmap(lambda t: found.state(t).with_stages())(plan.days),
        status_of(found),
        own_gap,
        {name: getattr(found.model, name).values for name in rules_of(model)},
    )


@eqx.filter_jit
def read(model: AbstractModel, names: tuple[str, ...], solutions: dict[str, Solution], daily: bool) -> tuple:
    """The series, the outcomes, and the reasons for null ones."""
    factual = solutions[FACTUAL]
    series = {name: factual._whole(name, factual.plan.days) for name in factual.parts.series if daily}
    outcomes, reasons = read_outcomes(model, names, solutions)
    # Text can leave a kept program only as a key.
    as_keys = {name: {text: None} for name, text in reasons.items()}
    return series, outcomes, as_keys


def as_reasons(as_keys: Mapping[str, Mapping[str, None]]) -> tuple[tuple[str, str], ...]:
    return tuple((name, text) for name, texts in as_keys.items() for text in texts)


def useless_error(model: AbstractModel, tolerance: float) -> float:
    """The error above which a run is thrown away. Chatter shakes small compartments, but spares totals."""
    return max(USELESS if chatter_of(model) is None else 10 * USELESS, tolerance)


def state_gap(solution: Solution, fine: Mapping[str, Any], coarse: Mapping[str, Any]) -> Any:
    """The `worst_gap` between two sets of histories."""
    rows = np.arange(len(next(iter(fine.values()))))
    return gap_between(solution, (fine, rows), (coarse, rows))


def gap_between(solution: Solution, fine: tuple[Mapping, Any], coarse: tuple[Mapping, Any]) -> Any:
    """As `state_gap`, with each set of histories given with the rows to compare.

    One loop reads each history once, where whole-array operations would copy it three times.
    """

    def visit(most: tuple, rows: list) -> tuple:
        one, other = (
            packing.packed({name: history[row] for name, history in side[0].items()})
            for side, row in zip((fine, coarse), rows, strict=True)
        )
        now = jax.tree.map(jnp.subtract, one, other), one
        return jax.tree.map(lambda most, it: jnp.maximum(most, jnp.abs(it)), most, now), None

    nothing = {name: jnp.zeros(history.shape[1:]) for name, history in fine[0].items()}
    packing, rows = Packing.of(nothing), [side[1].astype(np.uint32) for side in (fine, coarse)]
    most = jax.lax.scan(visit, (packing.packed(nothing),) * 2, rows)[0]
    return worst_gap(solution, nothing, Gaps(*map(packing.largest, most)))


def worst_gap(solution: Solution, names: Iterable[str], gaps: Gaps, xp: Any = jnp) -> Any:
    """The largest gap of any state, relative to its peak, or infinity. `xp` is `jax.numpy` or `numpy`."""
    first, parts = solution.first_states | solution.still, solution.parts
    people = sum(xp.asarray(first[name]).sum() for name in parts.compartments)
    floors = np.array([negligible(parts, name) for name in sorted(names)]) * people + 1e-30
    shares = gaps.gap / xp.maximum(gaps.peak, floors)
    return xp.where(xp.isnan(shares), xp.inf, shares).max()
