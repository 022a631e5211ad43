"""The two compiled programs of a search: the terms at a policy, and their pull on it.

Everything that couples draws, limits or starts stays outside them. So one pair serves every start, limit,
multiplier and number of draws, and a draw on which the answer does not depend needs no gradient.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._batch.execute import map_rows
from ..._model.model import AbstractModel
from ..._solver.outcomes import Status
from ..._solver.plan import Plan
from ..._uncertainty.posterior import Posterior, batched, with_draw
from ..problem.decisions import COST, SPENT, Values, with_policy
from ..problem.terms import LazyRun, Term

# What `Term.read` gives, and the cost, at each draw. It is NaN where the solve failed.
Readings: TypeAlias = dict[str, Float[np.ndarray, "draw entry"]]
_CHUNK = 64


class _Program(NamedTuple):
    model: Any
    terms: tuple[Term, ...]
    plan: Plan


class Kernel:
    def __init__(self, model: AbstractModel, terms: Iterable[Term], plan: Plan) -> None:
        leaves, tree = jax.tree.flatten(model)
        self.plan, self._program = plan, _Program(tree, tuple(terms), plan)
        self._leaves = jax.device_put(leaves)

    def read(self, values: Values, draws: Posterior | None) -> Readings:
        size, found = 1 if draws is None else len(draws), {}
        if self._program.terms and draws is None:
            found = _read_one(self._program, self._leaves, values, {})
            found = {name: np.asarray(reading)[None] for name, reading in found.items()}
        elif self._program.terms and draws is not None:
            found = self._each(_read_one, values, batched(draws))
        return found if COST in found else found | {COST: np.full((size, 1), values[SPENT])}

    def pull(self, values: Values, draws: Posterior | None, weights: Readings) -> Values:
        """The gradient by `values` of the sum of `weights` times the readings."""
        weights, total = dict(weights), {}
        # Under a rule, the cost is a term like any other.
        direct = 0.0 if any(term.name == COST for term in self._program.terms) else weights.pop(COST).sum()
        needed = np.flatnonzero(sum((weight != 0).any(axis=1) for weight in weights.values()))
        if len(needed) and draws is None:
            first = {name: weight[0] for name, weight in weights.items()}
            found = _pull_one(self._program, self._leaves, values, ({}, first))
            total = {name: np.asarray(slope) for name, slope in found.items()}
        elif len(needed) and draws is not None:
            rows = jax.tree.map(lambda leaf: leaf[needed], (batched(draws), weights))
            total = {name: slopes.sum(axis=0) for name, slopes in self._each(_pull_one, values, rows).items()}
        return total | {SPENT: total.get(SPENT, 0.0) + direct}

    def _each(self, function: Callable, values: Values, rows: Any) -> Any:
        return map_rows(function, (self._program,), (self._leaves, values), rows, _CHUNK)


def tops(readings: Readings) -> dict[str, Float[np.ndarray, " draw"]]:
    return {name: reading.max(axis=1) for name, reading in readings.items()}


def _readings(
    program: _Program, leaves: Any, values: Values, draw: Mapping[str, Any]
) -> tuple[dict, LazyRun]:
    model = with_draw(with_policy(program.model.unflatten(leaves), values), draw)
    run = LazyRun(model, program.plan, values[SPENT])
    return {term.name: term.read(run) for term in program.terms}, run


@functools.partial(jax.jit, static_argnums=0)
def _read_one(program: _Program, leaves: Any, values: Values, draw: Any) -> dict:
    found, run = _readings(program, leaves, values, draw)
    is_solved = run.status() == Status.OK.value
    return {name: jnp.where(is_solved, reading, jnp.nan) for name, reading in found.items()}


@functools.partial(jax.jit, static_argnums=0)
def _pull_one(program: _Program, leaves: Any, values: Values, row: Any) -> Values:
    draw, weights = row
    return jax.vjp(lambda values: _readings(program, leaves, values, draw)[0], values)[1](weights)[0]
