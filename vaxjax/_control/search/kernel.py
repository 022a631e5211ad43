"""The two compiled programs of a search: the terms at a policy, and their pull on it.

Everything that couples draws, limits or starts stays outside them. So one pair serves every start, limit,
multiplier and number of draws, and a draw on which the answer does not depend needs no gradient.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._batch.threads import core_count
from ..._model.model import AbstractModel
from ..._solver.outcomes import Status
from ..._solver.plan import Plan
from ..._uncertainty.posterior import Posterior, batched, with_draw
from ..problem.decisions import COST, Values, with_policy
from ..problem.terms import LazyRun, Term

# What `Term.read` gives, and the cost, at each draw. It is NaN where the solve failed.
Readings: TypeAlias = dict[str, Float[np.ndarray, "draw entry"]]
_CHUNK = 16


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
            chunks = self._chunks(_read_many, values, batched(draws), np.arange(size))
            found = {
                name: np.concatenate([np.asarray(c[name])[:n] for n, c in chunks]) for name in chunks[0][1]
            }
        return found | {COST: np.full((size, 1), values[COST])}

    def pull(self, values: Values, draws: Posterior | None, weights: Readings) -> Values:
        """The gradient by `values` of the sum of `weights` times the readings."""
        weights, total = dict(weights), {}
        direct = weights.pop(COST).sum()
        needed = np.flatnonzero(sum((weight != 0).any(axis=1) for weight in weights.values()))
        if len(needed) and draws is None:
            first = {name: weight[0] for name, weight in weights.items()}
            found = _pull_one(self._program, self._leaves, values, ({}, first))
            total = {name: np.asarray(slope) for name, slope in found.items()}
        elif len(needed) and draws is not None:
            chunks = self._chunks(_pull_many, values, (batched(draws), weights), needed)
            total = {name: sum(np.asarray(chunk[name]) for _, chunk in chunks) for name in values}
        return total | {COST: total.get(COST, 0.0) + direct}

    def _chunks(
        self, compiled: Callable, values: Values, rows: Any, index: np.ndarray
    ) -> list[tuple[int, Any]]:
        def run(part: np.ndarray) -> tuple[int, Any]:
            padded = np.resize(part, _CHUNK)
            chosen = jax.tree.map(lambda leaf: leaf[padded], rows)
            found = compiled(self._program, self._leaves, values, chosen, len(part))
            return len(part), jax.block_until_ready(found)

        # The split does not depend on the machine, so neither does the order of the sums.
        count = max(-(-len(index) // _CHUNK), min(len(index), 2))
        return in_threads(run, np.array_split(index, count))


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    if len(items) == 1:
        return [function(items[0])]
    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def tops(readings: Readings) -> dict[str, Float[np.ndarray, " draw"]]:
    return {name: reading.max(axis=1) for name, reading in readings.items()}


def _readings(
    program: _Program, leaves: Any, values: Values, draw: Mapping[str, Any]
) -> tuple[dict, LazyRun]:
    model = with_draw(with_policy(program.model.unflatten(leaves), values), draw)
    run = LazyRun(model, program.plan, values[COST])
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


@functools.partial(jax.jit, static_argnums=0)
def _read_many(program: _Program, leaves: Any, values: Values, rows: Any, count: int) -> dict:
    def one(index: Any) -> dict:
        return _read_one(program, leaves, values, jax.tree.map(lambda leaf: leaf[index], rows))

    def fill(index: Any, found: dict) -> dict:
        return {name: found[name].at[index].set(reading) for name, reading in one(index).items()}

    empty = {name: jnp.zeros((_CHUNK, *each.shape)) for name, each in jax.eval_shape(one, 0).items()}
    return jax.lax.fori_loop(0, count, fill, empty)


@functools.partial(jax.jit, static_argnums=0)
def _pull_many(program: _Program, leaves: Any, values: Values, rows: Any, count: int) -> Values:
    def add(index: Any, total: Values) -> Values:
        row = jax.tree.map(lambda leaf: leaf[index], rows)
        return jax.tree.map(jnp.add, total, _pull_one(program, leaves, values, row))

    return jax.lax.fori_loop(0, count, add, jax.tree.map(jnp.zeros_like, values))
